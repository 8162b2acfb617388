"""The daemon's SOCs against the truth, over every cell and cycle."""

import math

import numpy as np

from drivers.arrays import Floats
from service.core.estimation.interface import Estimate

BATCH = 64  # cycles that go through numpy together


class Accuracy:
    def __init__(self, cells: int) -> None:
        self._count = self._in_band = self._in_bound = self._waiting = 0
        self._squares = 0.0
        self._believed, self._sigma, self._bound, self._true = np.zeros((4, BATCH, cells))

    def add(self, estimate: Estimate, soc: Floats) -> None:
        row = self._waiting
        self._believed[row], self._sigma[row], self._true[row] = estimate.soc, estimate.sigma, soc
        self._bound[row] = estimate.error_bound
        self._waiting += 1
        if self._waiting == BATCH:
            self._catch_up()

    @property
    def rmse_pct(self) -> float | None:
        self._catch_up()
        return 100 * math.sqrt(self._squares / self._count) if self._count else None

    @property
    def in_band_pct(self) -> float | None:
        self._catch_up()
        return 100 * self._in_band / self._count if self._count else None

    @property
    def in_bound_pct(self) -> float | None:
        """How often the error bound holds for a cell's distance from the pack's mean."""
        self._catch_up()
        return 100 * self._in_bound / self._count if self._count else None

    def _catch_up(self) -> None:
        """A cycle counts only if every SOC was known."""
        rows, self._waiting = self._waiting, 0
        error = self._believed[:rows] - self._true[:rows]
        squares = np.vecdot(error, error)
        known = np.isfinite(squares)
        in_band = (np.abs(error) <= 3 * self._sigma[:rows])[known]
        self._count += in_band.size
        self._in_band += int(np.count_nonzero(in_band))
        apart = np.abs(error - error.mean(axis=1, keepdims=True))
        self._in_bound += int(np.count_nonzero(apart <= self._bound[:rows]))
        self._squares = sum(squares[known].tolist(), self._squares)
