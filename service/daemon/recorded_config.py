"""The config and the cell model, into a recording and out again."""

from importlib.metadata import PackageNotFoundError, version
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from service.core.cells.families import FAMILIES
from service.daemon.config import Config
from service.files.cells import PRESETS
from service.files.errors import InputError
from service.files.toml import validated
from service.records.layout import Header

# The tables that decisions depend on. No other is recorded, so no address or secret can be.
DECIDING = {
    *("version", "pack", "monitor", "current_sensor", "equalizer", "enable_line", "limits"),
    *("balancing", "estimator", "control", "bms"),
}
UNRECORDED = {"topic": "N/unrecorded", "device": ""}  # these may identify the owner's system


def release() -> str:
    try:
        return version("cellbalance")
    except PackageNotFoundError:
        return "unknown"


def header_for(config: Config) -> Header:
    """The recorder adds the reasons and the time."""
    return Header(
        release=release(),
        pack=config.pack.name,
        cells=config.wiring.cells,
        reasons=[],
        zero_unix_s=0.0,
        config=_deciding_tables(config),
        cell_file=_cell_file(config),
    )


def _deciding_tables(config: Config) -> dict[str, Any]:
    tables = config.model_dump(mode="json", include=DECIDING, exclude_unset=True)
    tables["version"] = config.version
    tables["pack"]["cell"] = Path(config.pack.cell).name
    if config.bms:
        tables["bms"] |= UNRECORDED
    return tables


def _cell_file(config: Config) -> str:
    """A preset too, as a later release may have fitted it again. A family has no file."""
    if (cell := config.pack.cell) in FAMILIES:
        return ""
    source = files("service.files") / "presets" / f"{cell}.json" if cell in PRESETS else Path(cell)
    return source.read_text("utf-8-sig")


def recorded_config(header: Header, source: Path) -> Config:
    """Raises InputError."""
    tables = {name: table for name, table in header.config.items() if name in DECIDING}
    if not isinstance(tables.get("pack"), dict):
        raise InputError(f"{source}: the recorded config has no [pack]; replay it with a config")
    with TemporaryDirectory() as folder:
        if tables["pack"].get("cell") not in FAMILIES or header.cell_file:
            cell = Path(folder) / "recorded-cell.json"
            cell.write_text(header.cell_file, "utf-8")
            tables["pack"] = tables["pack"] | {"cell": str(cell)}
        return validated(Config, tables, f"{source}: the recorded config")
