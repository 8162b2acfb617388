"""Paths in a settings file are relative to that file, not to wherever the program was started."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def beside_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


SettingsPath = Annotated[Path, AfterValidator(beside_file)]
