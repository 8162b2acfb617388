"""The evidence that a cell is slowly losing charge. Charge is in SOC."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere
from service.core import tuning
from service.core.diagnosis.charge_balance import Comparison


@dataclass(slots=True)
class Leaks:
    """By cell."""

    since_s: Floats  # earlier states say nothing of the cell as it is now
    proofs: Floats
    proven: Floats  # the least SOC an hour, by the best proof
    proven_soc: Floats  # what that proof showed to be lost
    likeliest: Floats  # SOC an hour

    @classmethod
    def blank(cls, cells: int) -> "Leaks":
        none = np.zeros(cells)
        return cls(none, none, none, none, none)

    @property
    def found(self) -> Bools:
        return self.proofs >= tuning.REPEATS

    @property
    def supplying(self) -> Bools:
        """Neighbours that lose together feed the BMS. No short or false reading does that."""
        found = self.found
        beside: Bools = np.r_[False, found[:-1]] | np.r_[found[1:], False]
        return found & beside

    @property
    def with_its_module(self) -> Bools:
        """In a long string, the cells that have a neighbour which loses half as fast or more."""
        rate = np.pad(self.likeliest * (self.proofs > 0), 1)
        modular = len(self.proofs) >= 3 * tuning.FEW_CELLS
        return np.asarray(modular & (np.maximum(rate[:-2], rate[2:]) > self.likeliest / 2))

    def follow(self, compared: Comparison, gained: Floats, hours: Floats, current: Bools) -> None:
        current = current & (compared.since_s[:, None] >= self.since_s)
        if not (anywhere(gained) or anywhere(self.proofs)):
            return
        most = np.where(
            current, (compared.peers.high - compared.own.low).max(axis=0) / hours, np.inf
        )
        likeliest = np.maximum(-compared.gained, -gained) / hours
        lost = -gained * (current & (gained < 0) & (likeliest > tuning.SLOW_LEAK))
        best = lost.argmax(axis=0), np.arange(lost.shape[1])
        better = lost[best] > self.proven_soc
        self.proofs = self.proofs + (lost[best] > 0)
        self.proven = np.where(better, (lost / hours)[best], self.proven)
        self.likeliest = np.where(better, likeliest[best], self.likeliest)
        self.proven_soc = np.maximum(self.proven_soc, lost[best])
        # A leak goes on. One that has ended, or was a slip of one reading, is forgotten.
        # That takes half as long as it took to prove, since a BMS may make it up for a while.
        due = self.proven * hours > np.maximum(tuning.PROVEN_SOC, self.proven_soc / 2)
        ended = (most < self.proven / 2) & due & (self.proofs > 0)
        self.since_s = np.maximum(self.since_s, (ended * compared.since_s[:, None]).max(axis=0))
        self.forget(np.count_nonzero(ended, axis=0) > 0)

    def forget(self, cells: Bools) -> None:
        self.proofs, self.proven_soc = self.proofs * ~cells, self.proven_soc * ~cells
