"""A short log of a made-up cell, and the means to write it in other ways."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from service.lab.logfiles import ReadOptions, read_log

TIME_S = np.arange(24) * 30.0
CURRENT_A = np.repeat([0.0, -2.5, 0.0, 1.25], 6)
SOC = np.round(0.8 + np.cumsum(CURRENT_A) * 30 / 9000, 5)
VOLTAGE_V = np.round(3.2 + 0.8 * SOC + 0.03 * CURRENT_A, 4)
TEMPERATURE_C = 20 + np.arange(24) / 2
STATE = np.repeat(["Rest", "CC DChg", "Rest", "CC Chg"], 6)


@dataclass(frozen=True)
class File:
    columns: dict

    def swap(self, old, new, values=None):
        """The same file with one column renamed, or replaced."""
        return replace(
            self,
            columns={
                new if name == old else name: cells if name != old or values is None else values
                for name, cells in self.columns.items()
            },
        )

    def add(self, name, values):
        return File({name: values} | self.columns)

    def without(self, *names):
        return File({name: cells for name, cells in self.columns.items() if name not in names})

    def headed(self, *names):
        return File(dict(zip(names, self.columns.values(), strict=True)))

    def rows(self):
        cells = (np.asarray(column).tolist() for column in self.columns.values())
        return [list(self.columns), *map(list, zip(*cells, strict=True))]

    def text(self, delimiter=","):
        return "".join(delimiter.join(map(str, row)) + "\n" for row in self.rows())


CLEAN = File(
    {
        "time_s": TIME_S,
        "current_a": CURRENT_A,
        "voltage_v": VOLTAGE_V,
        "temperature_c": TEMPERATURE_C,
        "soc_ref": SOC,
    }
)


def stamps(pattern, start="2024-03-31 23:55"):
    first = dt.datetime.fromisoformat(start)
    return [(first + dt.timedelta(seconds=s)).strftime(pattern) for s in TIME_S]


def insert(text, row, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[: row - 1], line + "\n", *lines[row - 1 :]])


def save(folder, content):
    content = content.text() if isinstance(content, File) else content
    path = folder / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    return read_log(save(folder, content), ReadOptions(**options))


def assert_clean(log, rows=slice(None)):
    found = [log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.reference_soc]
    expected = [column[rows] for column in CLEAN.columns.values()]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
