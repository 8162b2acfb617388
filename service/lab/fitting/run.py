"""A log placed on the SOC axis, and a circuit's response to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from drivers.arrays import Floats, Ints
from service.core.cells.model import CellModel

_SLOW_C_RATE = 0.15
_SLOW_WEIGHT = 0.5  # of all slow runs together, against all others
_NEAR_END = 0.05


@dataclass(frozen=True, eq=False)
class Run:
    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    soc_doubt: float  # how far `soc` may lie from the model's own scale
    capacity_ah: float

    @cached_property
    def interval_s(self) -> Floats:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @cached_property
    def moved(self) -> Floats:
        """The change of SOC over each row, by the current."""
        return self.current_a * self.interval_s / (3600 * self.capacity_ah)

    @cached_property
    def slow(self) -> bool:
        return is_slow(self.current_a, self.capacity_ah)

    @cached_property
    def share(self) -> Floats:
        """Each row's share of the run, half by time and half by charge, at any logging rate."""
        share = self.interval_s / self.interval_s.sum()
        if self.moved.any():
            share = share + np.abs(self.moved) / np.abs(self.moved).sum()
        share[0] = share[1]
        return np.asarray(share / share.sum())

    @cached_property
    def typical_c(self) -> float:
        return float(self.share @ self.temperature_c)

    def weight_among(self, runs: Sequence["Run"]) -> float:
        """Runs of a kind weigh the same, so that many slow ones do not drown one pulse test."""
        kind = _SLOW_WEIGHT if self.slow else 1.0
        return kind / sum(run.slow == self.slow for run in runs)

    def drawn_rows(self, count: int) -> Ints:
        """Rows in proportion to their share, with repeats."""
        return np.searchsorted(np.cumsum(self.share), (np.arange(count) + 0.5) / count)

    def hysteresis(self, rate: float) -> Floats:
        """The state h. A cell that starts full was last charged, and an empty one discharged."""
        kept = np.exp(-rate * np.abs(self.moved))
        drive = (1 - kept) * np.sign(self.moved)
        if self.moved.any():
            drive[0] = int(self.soc[0] > 1 - _NEAR_END) - int(self.soc[0] < _NEAR_END)
        return recur(kept, drive)

    def lagged(self, values: Floats, tau_s: float) -> Floats:
        """Values through a first-order lag that starts at rest."""
        kept = np.exp(-self.interval_s / tau_s)
        return recur(kept, (1 - kept) * values)

    def predicted_v(self, model: CellModel) -> Floats:
        circuit = model.at(self.soc, self.temperature_c)
        return (
            circuit.ocv_v
            + circuit.hysteresis_v * self.hysteresis(model.hysteresis_rate)
            + circuit.r0_ohm * self.current_a
            + self.lagged(circuit.r1_ohm * self.current_a, model.tau1_s)
            + self.lagged(circuit.r2_ohm * self.current_a, model.tau2_s)
        )


def is_slow(current_a: Floats, capacity_ah: float) -> bool:
    return bool(np.abs(current_a).max() < _SLOW_C_RATE * capacity_ah)


def recur(kept: Floats, drive: Floats) -> Floats:
    """x[k] = kept[k] x[k-1] + drive[k] down the first axis, solved as a bidiagonal system."""
    bands = np.array([np.ones_like(kept), -np.roll(kept, -1)])
    solution, _ = dtbtrs(bands, drive.reshape(len(kept), -1), uplo="L", diag="U")
    return np.asarray(solution).reshape(drive.shape)
