"""All that the filter has learnt."""

import math
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from drivers.arrays import Bools, Floats
from service.core import tuning
from service.core.estimation.batch import Batch
from service.core.estimation.belief import Belief
from service.core.estimation.capacity_bias import CapacityBias
from service.core.estimation.curve_error import CurveError
from service.core.estimation.drift_bias import DriftBias
from service.core.estimation.innovations import Innovations
from service.core.estimation.interface import Estimate
from service.core.estimation.ranking import Ranking
from service.core.estimation.resistance_bias import ResistanceBias
from service.core.estimation.resumption import HiddenOffset, Resumption
from service.core.estimation.states import DeferredNoise


class Published(NamedTuple):
    estimate: Estimate  # at the end of the last window
    gain: Floats  # nominal capacity over true
    rc_ohm: Floats


@dataclass(slots=True)
class FilterMemory:
    """Each correction makes a new one, and none changes after that."""

    belief: Belief
    matched: bool  # the cells count as alike, as no load has yet shown otherwise
    known: Bools  # the cells that have an SOC
    unread: Bools  # those that have had no voltage since the start
    outlier: Bools
    unexplained: Floats  # SOC that a first voltage may have meant
    counted: Floats  # while matched: what an error in each cell's capacity would have acted on
    innovations: Innovations
    curve_error: CurveError
    drift_bias: DriftBias
    resistance_bias: ResistanceBias
    capacity_bias: CapacityBias
    hidden: HiddenOffset
    deferred: DeferredNoise = field(default_factory=DeferredNoise)
    ranking: Ranking = field(default_factory=Ranking)
    swing: float = 0.0  # the load's part of `counted`
    widest_swing: float = 0.0
    load_a: float = 0.0  # the last window's RMS
    inconsistent_s: float = math.inf  # for which voltages have denied the level; a prior gets none
    refutations: int = 0  # how often voltage has overturned any believed SOC
    corrections: int = 0
    summary: Published | None = None
    resumption: Resumption | None = None
    batch: Batch = field(default_factory=Batch)

    @property
    def published(self) -> Published:
        assert self.summary
        return self.summary

    @property
    def unnoticed_gain(self) -> float:
        """Cells any more unequal would have been outliers by now."""
        return tuning.PLACED_SOC / (self.widest_swing + 1e-9)

    def successor(self) -> "FilterMemory":
        """A copy for the next correction to work on. It shares the arrays."""
        biases = "drift_bias", "resistance_bias", "capacity_bias", "curve_error"
        parts = "innovations", "hidden", "deferred", *biases
        return replace(self, **{part: copy(getattr(self, part)) for part in parts})

    def __deepcopy__(self, memo: object) -> "FilterMemory":
        return self  # the belief may be many megabytes
