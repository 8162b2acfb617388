"""Paths in a settings file are relative to that file, not to wherever the program was started."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return (folder / path.expanduser()).absolute()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is no user's home; write the path in full") from None


SettingsPath = Annotated[Path, AfterValidator(beside_file)]
