"""All that the filter has learnt."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from drivers.arrays import Bools, Floats
from service.core.estimation.batch import Batch
from service.core.estimation.belief import Belief
from service.core.estimation.interface import Estimate
from service.core.estimation.load_bias import LoadBias
from service.core.estimation.parting import Parting
from service.core.estimation.ranking import Ranking
from service.core.estimation.resumption import HiddenOffset, Resumption
from service.core.estimation.states import SavedDrift
from service.core.estimation.surprises import Surprises

UNNOTICED_SOC = 0.008  # by which cells on a steep curve can part without a surprise


class Published(NamedTuple):
    estimate: Estimate  # at the end of the last window
    gain: Floats  # nominal capacity over true
    rc_ohm: Floats


@dataclass(slots=True)
class FilterMemory:
    """Each correction makes a new one, and none changes after that. Times are the cell's own."""

    belief: Belief
    matched: bool  # no load has yet had the chance to show otherwise
    known: Bools  # the cells that have an SOC
    unread: Bools  # those that have had no voltage since the start
    surprised: Bools
    unexplained: Floats  # SOC that a first voltage may have meant
    dosed: Floats  # the charge moved while the cells count as matched
    batch: Batch
    surprises: Surprises
    bias: LoadBias
    hidden: HiddenOffset
    parting: Parting = field(default_factory=Parting)
    drift: SavedDrift = field(default_factory=SavedDrift)
    ranking: Ranking = field(default_factory=Ranking)
    swing: float = 0.0  # the load's part of `dosed`
    widest_swing: float = 0.0
    doubted_s: float = math.inf  # a prior has earned no patience
    refuted_s_ago: float = math.inf
    refutations: int = 0  # how often voltage has overturned any believed SOC
    corrections: int = 0
    summary: Published | None = None
    resumption: Resumption | None = None

    @property
    def published(self) -> Published:
        assert self.summary
        return self.summary

    @property
    def unnoticed_gain(self) -> float:
        """Cells any more unequal would have been out of line by now."""
        return UNNOTICED_SOC / (self.widest_swing + 1e-9)

    def successor(self) -> "FilterMemory":
        """A copy for the next correction to work on. It shares the arrays."""
        return replace(
            self,
            batch=replace(self.batch),
            surprises=replace(self.surprises),
            bias=replace(self.bias),
            hidden=replace(self.hidden),
            parting=replace(self.parting),
            drift=replace(self.drift),
        )

    def __deepcopy__(self, memo: object) -> "FilterMemory":
        return self  # the belief may be many megabytes
