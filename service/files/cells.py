"""The cell file: a `CellDocument` as JSON, a row to a line."""

import json
import re
from functools import cache
from itertools import count
from pathlib import Path

from pydantic import ValidationError

from service.core.cells.document import VERSION, CellDocument
from service.core.cells.families import FAMILIES, family
from service.core.cells.model import CellModel
from service.files.errors import InputError
from service.files.outputs import replacing

_PRESET_DIRECTORY = Path(__file__).with_name("presets")
PRESETS = tuple(sorted(path.stem for path in _PRESET_DIRECTORY.glob("*.json")))
NAMED_CELLS = (*FAMILIES, *PRESETS)

_MAX_BYTES = 5_000_000  # a fitted file has about 20 kB


def load_cell(
    name_or_path: str | Path, min_v: float | None = None, max_v: float | None = None
) -> CellModel:
    """A family or a preset by its name, or a cell file. The family `other` needs the limits."""
    if name_or_path in FAMILIES:
        return family(str(name_or_path), min_v, max_v)
    if name_or_path in PRESETS:
        return _preset(str(name_or_path))
    return _read(Path(name_or_path))


def cell_text(model: CellModel) -> str:
    text = CellDocument.of(model).model_dump_json(indent=2)
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)
    return f"{text}\n"


def save_cell(model: CellModel, path: Path) -> Path | None:
    """JSON has no place for a seal, so another file of that name is kept. Returns where."""
    content, kept = cell_text(model).encode(), None
    with replacing(path) as file:
        file.write(content)
        if path.is_file() and (earlier := path.read_bytes()) not in (b"", content):
            names = (path.with_name(f"{path.name}.old{number}") for number in count(1))
            with replacing(kept := next(name for name in names if not name.exists())) as copy:
                copy.write(earlier)
    return kept


@cache
def _preset(name: str) -> CellModel:
    return _read(_PRESET_DIRECTORY / f"{name}.json")


def _read(path: Path) -> CellModel:
    remedy = (
        f"name a family or a preset ({', '.join(NAMED_CELLS)}), or a file from `cellbalance fit`"
    )
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: is past the limit of {_MAX_BYTES // 10**6} MB; {remedy}")
        data = json.loads(content)
        version = data.get("version") if isinstance(data, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"{path}: is a cell file of version {version!r}, and this program reads version "
                f"{VERSION}; upgrade cellbalance, or fit the cell again"
            )
        return CellDocument.model_validate(data).cell()
    except OSError as error:
        raise InputError(f"{path}: cannot read the cell ({error.strerror}); {remedy}") from error
    except ValidationError as error:
        # A misspelt key explains the missing one.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "literal_error":
            problem += f", not {json.dumps(first['input']):.40}"
        where = f"{path}: {key}" if key else path
        raise InputError(f"{where}: {problem}. Correct it, or {remedy}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}). Correct it, or {remedy}") from error
