"""The account of charge given, as it stood at the two ends of a discharge. Only reports use it.

Charge that is moved during a discharge lengthens it, yet leaves no trace in the cells once it is
over. What balancing achieved can therefore be told only from the account at both ends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from drivers.arrays import Floats
from service.core import tuning
from service.core.balancing.usage import UsageMemory

DIGITS = 5  # of a share of the label


class Ends(NamedTuple):
    top: Floats  # when the charge before it ended
    bottom: Floats


class SavedLedger(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    way: int
    accounts: dict[str, list[float]]


@dataclass(slots=True)
class Ledger:
    way: int = 0  # of the present leg: 1 up, -1 down, and 0 while the pack is not in use
    furthest: Floats | None = None  # the account when the load took this leg furthest
    top: Floats | None = None  # and when the last charge ended
    last_top: Floats | None = None  # these two are of the last whole discharge
    last_bottom: Floats | None = None
    rested_s: float = 0.0

    def follow(self, usage: UsageMemory, given: Floats, interval_s: float) -> None:
        self.rested_s = 0.0 if usage.load_a else self.rested_s + interval_s
        leg = usage.leg
        if self.rested_s > tuning.MEMORY_S / 2:  # as when the balancer takes it to be out of use
            self.way, self.top, self.last_top, self.last_bottom = 0, None, None, None
        elif leg.way and leg.way != self.way:
            if leg.way < 0:
                self.top = self.furthest
            elif self.way:
                self.last_top, self.last_bottom = self.top, self.furthest
            self.way = leg.way
        onward = usage.load_a * self.way > 0 and usage.position == leg.extreme
        if onward or self.furthest is None or not (self.way or usage.load_a):
            self.furthest = given

    def ends(self, given: Floats) -> Ends:
        """Of the last whole discharge, or else of the first so far, or else both as of now."""
        if self.last_top is not None and self.last_bottom is not None:
            return Ends(self.last_top, self.last_bottom)
        if self.top is not None and self.furthest is not None:
            return Ends(self.top, self.furthest)
        return Ends(given, given)

    def saved(self) -> SavedLedger:
        held = {name: getattr(self, name) for name in _ACCOUNTS}
        accounts = {k: v.round(DIGITS).tolist() for k, v in held.items() if v is not None}
        return SavedLedger(way=self.way, accounts=accounts)

    def resume(self, saved: SavedLedger, cells: int) -> None:
        self.way = int(np.sign(saved.way))
        for name in _ACCOUNTS:
            if len(values := saved.accounts.get(name, ())) == cells:
                setattr(self, name, np.array(values))


_ACCOUNTS = "furthest", "top", "last_top", "last_bottom"
