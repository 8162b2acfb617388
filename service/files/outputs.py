"""The files that are written: checked before the work starts, and replaced in one step."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

from service.files.errors import InputError

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_SEAL = "# Once you edit this file, cellbalance will not replace it. Checksum: "


def check_paths(by_flag: Mapping[str, Path | None], inputs: Sequence[Path]) -> None:
    """Refuse at once what would fail after long work, or destroy a file that the work needs."""
    taken = list(inputs)
    for flag, path in by_flag.items():
        if path is None:
            continue
        for other in taken:
            if _same_file(path, other):
                raise InputError(f"{flag} {path} would overwrite {other}; choose another name")
        if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises on a bad name)
            raise InputError(f"{flag} {path}: there is no folder {path.parent}; create it first")
        if not os.path.exists(path) and not os.access(path.parent, os.W_OK):  # noqa: PTH110
            raise InputError(f"{flag} {path}: cannot write in {path.parent}; choose another place")
        taken.append(path)


def check_suffix(flag: str, path: Path, *suffixes: str) -> None:
    """Keeps a slip from overwriting a log or a scenario."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: give a file name that ends in {suffixes[0]}")


def check_outputs(out: Path, plot: Path | None, inputs: Sequence[Path]) -> None:
    check_paths({"--out": out, "--plot": plot}, inputs)
    if plot is not None and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {plot}: end the name in one of {', '.join(_PLOT_SUFFIXES)}")
    if plot is not None and find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib; install the extra cellbalance[lab]")


def sealed(text: str) -> str:
    """With a first line, a `#` comment, by which `check_unedited` knows the text again."""
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return f"{_SEAL}{digest[:16]}\n{text}"


def check_unedited(flag: str, path: Path) -> None:
    """Refuse a file that holds anything but `sealed` text, as it was written."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a bad name)
        return
    try:
        text = path.read_text("utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{flag} {path}: {error.strerror}; choose another name") from None
    if text and text != sealed(text.partition("\n")[2]):
        raise InputError(
            f"{flag} {path}: this file was edited, or not written by this command, and would be "
            "lost; choose another name, or delete it first"
        )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """`written_whole` for a path that the user named. Raises InputError."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must stay one
            with path.open("wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".cellbalance-{os.urandom(6).hex()}")
        with written_whole(target, draft) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None


@contextmanager
def written_whole(path: Path, draft: Path, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """`path` holds the old data or the new, never a part, even after a power cut. Raises OSError.

    With a fixed name for the draft, kills leave no litter. `keep_as` takes the old file.
    """
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as:
            path.rename(keep_as)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
