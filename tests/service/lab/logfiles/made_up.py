"""A made-up pack of five NMC cells, which is unlike the one behind the small logs in inputs/."""

import numpy as np

from service.lab.logfiles import ReadOptions, read_pack_log
from tests.service.lab.logfiles.sample import File

ROWS = 120
TIME_S = 20.0 * np.arange(ROWS)
CURRENT_A = np.repeat([0, -40, -15, 0, 22.5, 0, -40, 8, 0, -15, 22.5, 0], 10).astype(float)
_COMMON_V = 3.9 + 0.0015 * CURRENT_A + np.cumsum(CURRENT_A) * 2e-5
_NOISE_V = np.random.default_rng(1).normal(0, 0.0004, (ROWS, 5))
CELL_V = np.round(_COMMON_V[:, None] + [0, 0.012, -0.03, 0.004, 0.02] + _NOISE_V, 3)
OTHER_V = np.round(CELL_V[:, ::-1] - 0.05, 3)  # of another pack


def dates(time_s=TIME_S, start="2026-02-03T23:40:00"):
    return (np.datetime64(start) + np.round(1000 * time_s).astype("m8[ms]")).astype(str)


def cells(spelling="Cell {} (V)", cell_v=CELL_V):
    return {spelling.format(cell + 1): column for cell, column in enumerate(cell_v.T)}


def log(time=None, current_a=CURRENT_A, cell_v=CELL_V, **more):
    time = dates() if time is None else time
    return File({"Time": time, "Current (A)": current_a} | cells(cell_v=cell_v) | more)


def cut(file, rows):
    return File({name: np.asarray(column)[rows] for name, column in file.columns.items()})


def changed(values, where, to):
    values = np.array(values, dtype=object if isinstance(to, str) else None)
    values[where] = to
    return values


def read(folder, *files, names="abcdefgh", **options):
    paths = [folder / f"{name}.csv" for name in names[: len(files)]]
    for path, file in zip(paths, files, strict=True):
        path.write_text(file if isinstance(file, str) else file.text())
    return read_pack_log(paths, ReadOptions(**options))


def assert_right(found, rows=slice(None), note="", current_a=CURRENT_A, cell_v=CELL_V):
    np.testing.assert_allclose(found.time_s, TIME_S[rows] - TIME_S[rows][0], atol=1e-6)
    np.testing.assert_allclose(found.current_a, current_a[rows], atol=1e-6)
    np.testing.assert_array_equal(found.cell_v, cell_v[rows])
    assert note in " ".join(found.notes)
