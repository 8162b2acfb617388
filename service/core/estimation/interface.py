"""What goes into the estimator and what comes out. SOC runs from 0 to 1 here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.core import tuning


@dataclass(frozen=True, slots=True)
class Sample:
    """One interval, and the voltages at its end. Current is positive when charging."""

    interval_s: float  # as the cells have lived it; see `Design`
    mean_pack_a: float  # NaN while the sensor is lost
    mean_balance_a: Floats  # per cell, as the equalizer measured it
    pack_a: float  # at the moment of the voltages; NaN while the sensor is lost
    balance_a: Floats  # likewise
    cell_v: Floats  # NaN where there is no reading to trust
    temperature_c: Floats  # per cell; NaN where unknown
    unseen_a: float = 0.0  # RMS of a current that may flow through the pack beside `pack_a`


class Change(NamedTuple):
    """Over the last restart, against the median cell. It is 0 where none is proven."""

    soc: Floats
    capacity: Floats  # as a share


@dataclass(frozen=True)
class Health:
    """How each cell differs from the others. A new one comes with each correction."""

    size: Floats  # its capacity over its label
    capacity_sigma: Floats  # as a share of the capacity, against the pack's mean
    pack_capacity_sigma: float  # the same, of that mean
    covariance: Floats  # of relative SOC with the relative SOC gained per unit of the pack's
    resistance: Floats  # over the model's at this SOC and temperature
    resistance_sigma: Floats
    leak: Floats  # SOC lost in an hour
    leak_sigma: Floats
    innovation_v: Floats  # its last voltage less what was expected of it; NaN if it had none
    innovation_sigma_v: Floats
    outlier: Bools  # that innovation failed its gate
    bias_bound: Floats  # the largest SOC error from a fault that is not ruled out; see `signatures`
    inconsistent: bool  # the voltages deny the level of the whole pack
    correction: int = 0  # counts them, to tell a new one from the last
    knee_soc: float = 0.0  # of a learnt curve, whose 0 % may lie well below or above the true one
    change: Change | None = None
    hidden_v: Floats | float = 0.0  # by which a cell may be above its reading; negative if below
    polarisation: Floats | float = 1.0  # like `resistance`, of the RC pairs
    order: Floats | None = None  # which cells are proven to lead; see `Ranking.apart`


@dataclass(frozen=True, slots=True)
class Estimate:
    """Per cell. SOC is NaN until a cell has had a voltage or a prior."""

    soc: Floats
    sigma: Floats
    relative_sigma: Floats  # of a cell's distance from the pack's mean; shared errors cancel
    capacity_ah: Floats
    resistance_ohm: Floats
    current_offset_a: float
    health: Health

    def bound(self, random: Floats | None = None) -> Floats:
        """A cell's error bound against the other cells. Only what lies beyond it is proven.

        `random` is the allowance for the filter's own errors, if not the usual two sigma.
        """
        random = tuning.BOUND_SIGMAS * self.relative_sigma if random is None else random
        return random + self.health.bias_bound

    @property
    def error_bound(self) -> Floats:
        """The same against the pack's mean, which the other cells' biases move too. As recorded."""
        bias = self.health.bias_bound
        return self.bound() + (float(bias.sum()) - bias) / len(bias)

    def relative_sigma_after(self, moved: float) -> Floats:
        """What `relative_sigma` comes to once the load has moved the pack by this much SOC."""
        spread = moved * self.health.capacity_sigma
        variance = self.relative_sigma**2 + 2 * moved * self.health.covariance + spread**2
        return np.sqrt(np.maximum(variance, 0.0))
