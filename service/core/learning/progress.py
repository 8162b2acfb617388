"""What is known of the pack's cell, and what would show more, in the owner's words."""

from typing import NamedTuple

from service.core import tuning
from service.core.cells.model import CellModel


class Progress(NamedTuple):
    model: CellModel  # in use
    held: tuple[float, float] | None  # the SOCs between which it has fitted the pack
    learns: bool

    @property
    def shown(self) -> tuple[float, float] | None:
        """The SOCs between which the pack has borne the curve out."""
        if coverage := self.model.coverage:
            return (coverage.low_soc, coverage.high_soc) if coverage.span else None
        return self.held and (max(self.held[0], 0.0), min(self.held[1], 1.0))

    @property
    def proven(self) -> bool:
        return self.held is not None and self.held[1] - self.held[0] > tuning.PROVING_SOC

    @property
    def words(self) -> str:
        return f"{self._known()} {self._wanted()}".rstrip()

    def _known(self) -> str:
        if self.model.guessed:
            return "Only the chemistry is known so far."
        if not self.shown:
            return f"The cell is taken to be {self.model.name}, which the pack has yet to bear out."
        between = "from {:.0%} to {:.0%} SOC".format(*self.shown).replace("%", " %")
        if self.model.learnt:
            return f"The cell has been learnt from the pack, {between}."
        return f"The pack has matched {self.model.name} {between}."

    def _wanted(self) -> str:
        if not self.learns:
            return "Nothing more can be learnt without a current sensor."
        if not self.shown and self.model.has_plateau:
            return "On this flat curve, learning waits for a full charge or a deep discharge."
        if not self.shown:
            return "Learning waits for a longer charge or discharge."
        ends = ["a full charge"] * (self.shown[1] < tuning.FULL_SOC)
        ends += ["a deep discharge"] * (self.shown[0] > tuning.EMPTY_SOC)
        return f"The rest waits for {' and '.join(ends)}." if ends else ""
