"""Config tables for a pack whose hardware is yet to be chosen, sized to its cells."""

import math
from typing import Any

from drivers.ltc3300 import CHIP_CELLS

MONITOR_CELLS = 2 * CHIP_CELLS
MATRIX_CELLS, MATRIX_C_RATE, MOST_MATRIX_A = 16, 1 / 50, 30
BLEED_C_RATE, MOST_BLEED_OHM = 1 / 400, 33


def channels(cells: int) -> list[list[int]]:
    """On the fewest monitors. An LTC3300-1 wants each half's highest inputs; others do not mind."""
    monitors, wired = math.ceil(cells / MONITOR_CELLS), []
    for monitor in range(monitors):
        count = cells // monitors + (monitor < cells % monitors)
        halves = (count // 2, count - count // 2) if count > CHIP_CELLS else (count,)
        tops = CHIP_CELLS, MONITOR_CELLS
        used = [top - n for top, size in zip(tops, halves, strict=False) for n in range(size)]
        wired.append(sorted(used))
    return wired


def resistors(cells: int, capacity_ah: float, max_cell_v: float) -> dict[str, Any]:
    """The common 33 ohms, or less where those would take months. All may be on at once."""
    ohm = min(short(max_cell_v / (BLEED_C_RATE * capacity_ah)), MOST_BLEED_OHM)
    heat_w = math.ceil(cells * max_cell_v**2 / ohm)
    return {"circuit": "passive", "resistance_ohm": ohm, "heat_w": heat_w}


def matrix(cells: int, capacity_ah: float) -> dict[str, Any]:
    current_a = short(min(MATRIX_C_RATE * capacity_ah, MOST_MATRIX_A))
    return {
        "circuit": "switch-matrix",
        "charge_a": current_a,
        "discharge_a": current_a,
        "module_cells": math.ceil(cells / math.ceil(cells / MATRIX_CELLS)),
    }


def short(value: float) -> float:
    return float(f"{value:.2g}")
