"""The files given to a fit, each as a log."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles import Log, ReadOptions, read_log, read_ocv_table

_MIN_POINTS = 5
_TABLE_ROWS = 401


def read_sources(paths: Sequence[Path], options: ReadOptions | None = None) -> Iterator[Log]:
    """Each is named after its file, and after its folder too if two files have one name."""
    names = [path.name for path in paths]
    for path in dict.fromkeys(paths):
        name = path.name if names.count(path.name) == 1 else str(path)
        if (table := read_ocv_table(path, options)) is None:
            yield replace(read_log(path, options), name=name)
        else:
            yield table_as_log(name, *table)


def table_as_log(name: str, soc: Floats, ocv_v: Floats) -> Log:
    """An OCV table is a log of a cell at rest, through a smooth curve that adds no bumps."""
    if len(soc) < _MIN_POINTS:
        raise InputError(
            f"{name}: {len(soc)} points are too few for an OCV table; give at least {_MIN_POINTS}"
        )
    dense = np.linspace(soc[0], soc[-1], _TABLE_ROWS)
    time_s = np.arange(_TABLE_ROWS, dtype=float)
    voltage_v = PchipInterpolator(soc, ocv_v)(dense)
    return Log(name, time_s, np.zeros(_TABLE_ROWS), voltage_v, reference_soc=dense)
