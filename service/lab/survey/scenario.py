"""The surveyed pack as a scenario: cycled in full, behind an equalizer that suits its size."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from drivers.arrays import Floats
from drivers.monitors.settings import MOST_DEVICES
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.files.cells import NAMED_CELLS
from service.files.errors import InputError
from service.files.outputs import sealed
from service.lab.usual_hardware import MONITOR_CELLS, channels, matrix, short

COMPRESSION = 40
CYCLES, REST_H = 3, 1.0
LOAD_C_RATE = 0.25
HEADROOM_V = 0.05
HEADER = """\
# [plant] is the pack as `cellbalance survey` found it at the end of its log. The monitors, the
# equalizer, the limits and the load are assumed: change them to your own. Capacities and times are
# divided by time_compression.

"""


@dataclass(frozen=True)
class SurveyedPack:
    """The arrays have a value for each cell, and NaN where it is unknown."""

    name: str  # of the log
    cell: str  # a preset, a family or a path, as given to --cell
    label: CellModel
    soc: Floats  # from 0 to 1, at the end of the log
    capacity_ah: Floats
    resistance_ohm: Floats
    leak_a: Floats  # every positive value becomes a leak, so give only those that are proven
    temperature_c: float  # at which the resistances hold; may be NaN


def scenario_toml(pack: SurveyedPack, folder: Path) -> str:
    """`folder` is where the scenario will be. The text is sealed, for `check_unedited`."""
    cells, cell = len(pack.soc), pack.cell
    if cells > (most := MONITOR_CELLS * MOST_DEVICES):
        raise InputError(f"--scenario: the simulator takes at most {most} cells")
    capacity_ah = _filled(pack.capacity_ah, pack.label.capacity_ah)
    mean_ah = float(capacity_ah.mean())
    model = pack.label.scaled(mean_ah)
    ambient_c = float(np.nan_to_num(pack.temperature_c, nan=ROOM_C))
    usual_ohm = model.at(np.array([0.5]), ambient_c).r0_ohm * mean_ah / capacity_ah
    load_a = short(LOAD_C_RATE * mean_ah)
    name = pack.name.encode(errors="replace").decode()
    given_v = {"min_cell_v": model.min_v, "max_cell_v": model.max_v} if cell == "other" else {}
    tables: dict[str, Any] = {
        "version": 1,
        "description": f"The pack of {name}, cycled in full",
        "duration_s": round(3600 * (CYCLES + 0.5) * 2 * (1 / LOAD_C_RATE + REST_H) / COMPRESSION),
        "pack": {
            "name": "surveyed",
            "cell": cell
            if cell in NAMED_CELLS
            else os.path.relpath(Path(cell).resolve(), folder.resolve()),
            "capacity_ah": _compressed(mean_ah),
            "time_compression": COMPRESSION,
        },
        "monitor": {
            "chip": "ltc6811",
            "channels": channels(cells),
            "thermistors": [1],
        },
        "equalizer": matrix(cells, COMPRESSION * _compressed(mean_ah)),
        "limits": {
            "charge_a": short(mean_ah),
            "discharge_a": short(mean_ah),
            "stale_s": 1.5,
            **given_v,
        },
        "control": {"cycle_s": 0.5, "lease_s": 2.5},  # the slowest that suits every circuit
        "plant": {
            "soc_pct": (100 * _filled(pack.soc, 0.5).clip(0, 1)).round(2).tolist(),
            "capacity_ah": [_compressed(ah) for ah in capacity_ah],
            "resistance_scale": np.clip(_filled(pack.resistance_ohm / usual_ohm, 1.0), 0.01, 100)
            .round(3)
            .tolist(),
            "report_period_s": 0.5,
            "spread": {"resistance_pct": 0},
        },
        "load": [
            {
                "shape": "cc-cv",
                "charge_a": load_a,
                "discharge_a": load_a,
                "top_v": round(model.max_v - 2 * HEADROOM_V, 2),
                "bottom_v": round(max(model.min_v + 4 * HEADROOM_V, 0.76 * model.max_v), 2),
                "rest_s": 3600 * REST_H / COMPRESSION,
            }
        ],
        "fault": [
            {"kind": "leak", "time_s": 0, "target": n, "size": short(min(leak_a, 100))}
            for n, leak_a in enumerate(pack.leak_a, 1)
            if leak_a > 0
        ],
    }
    return sealed(HEADER + tomli_w.dumps(tables))


def _filled(values: Floats, usual: float) -> Floats:
    """A cell that is unknown is taken for the median cell; if all are, for `usual`."""
    known = values[np.isfinite(values)]
    return np.nan_to_num(values, nan=float(np.median(known)) if len(known) else usual)


def _compressed(capacity_ah: float) -> float:
    return max(float(f"{capacity_ah / COMPRESSION:.5g}"), 0.001)
