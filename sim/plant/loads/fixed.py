"""Shapes that flow whatever the cells do."""

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.arrays import Floats
from service.files.errors import InputError
from service.files.paths import SettingsPath
from service.lab.logfiles import ReadOptions, read_load
from sim.plant.loads.shape import Amperes, Seconds, Shape, Source

# The log reader's remedies name the flags of `replay`.
FLAGS_AS_KEYS = ' (in [[load]] a flag is a key, like positive = "charge" or unit.current = "mA")'


class Constant(Shape):
    shape: Literal["constant"]
    current_a: Amperes

    def source(self) -> Source:
        return _Staircase([0.0, 1.0], [self.current_a], repeat=True)


class Sine(Shape):
    shape: Literal["sine"]
    amplitude_a: Amperes
    period_s: Seconds

    def source(self) -> Source:
        return self

    def current_a(self, time_s: float) -> float:
        return self.amplitude_a * math.sin(math.tau * time_s / self.period_s)

    def charge_as(self, time_s: float) -> float:
        swing_as = self.amplitude_a * self.period_s / math.tau
        return swing_as * (1 - math.cos(math.tau * time_s / self.period_s))


class Steps(Shape):
    shape: Literal["steps"]
    current_a: tuple[Amperes, ...] = Field(min_length=1)
    duration_s: tuple[Seconds, ...]
    repeat: bool = False

    @model_validator(mode="after")
    def _one_duration_each(self) -> Self:
        if len(self.current_a) != len(self.duration_s):
            raise ValueError("give one duration_s for each current_a")
        return self

    def source(self) -> Source:
        return _Staircase([0, *itertools.accumulate(self.duration_s)], self.current_a, self.repeat)


class Recorded(Shape, ReadOptions):
    """As in any log, a row's current fills the interval that ends at that row."""

    shape: Literal["file"]
    file: SettingsPath
    scale: float = Field(default=1.0, gt=0, le=10_000)
    repeat: bool = False

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        try:
            self._rows()
        except OSError as error:
            raise ValueError(f"{self.file}: {error.strerror}; check the path") from None
        except InputError as error:
            raise ValueError(f"{error}{FLAGS_AS_KEYS if ' --' in str(error) else ''}") from None
        return self

    def source(self) -> Source:
        time_s, current_a = self._rows()
        return _Staircase(time_s.tolist(), (self.scale * current_a[1:]).tolist(), self.repeat)

    def _rows(self) -> tuple[Floats, Floats]:
        status = self.file.stat()
        options = self.model_dump_json(include=set(ReadOptions.model_fields))
        return _read_once(self.file, options, (status.st_mtime_ns, status.st_size))


@functools.lru_cache(maxsize=8)
def _read_once(file: Path, options: str, version: tuple[int, int]) -> tuple[Floats, Floats]:
    """Each variant of a scenario is validated anew, and the reader's notes should come once."""
    return read_load(file, ReadOptions.model_validate_json(options))


class _Staircase:
    def __init__(self, edges_s: Sequence[float], current_a: Sequence[float], repeat: bool) -> None:
        self._edges_s, self._current_a, self._repeat = edges_s, [*current_a, 0.0], repeat
        self._before_as: list[float] = [0.0, *np.cumsum(np.diff(edges_s) * current_a).tolist()]

    def current_a(self, time_s: float) -> float:
        return self._current_a[self._place(time_s)[1]]

    def charge_as(self, time_s: float) -> float:
        rounds, step, into_s = self._place(time_s)
        return rounds * self._before_as[-1] + self._before_as[step] + self._current_a[step] * into_s

    def _place(self, time_s: float) -> tuple[float, int, float]:
        rounds, time_s = divmod(time_s, self._edges_s[-1]) if self._repeat else (0.0, time_s)
        step = bisect.bisect_right(self._edges_s, time_s) - 1
        return rounds, step, time_s - self._edges_s[step]
