"""How this pack is used: which way it is going, where it turns, and how fast it gets there.

Positions and rates are in shares of the mean capacity, counted from the load's current. SOC
estimates would do, but their corrections would look like turns.
"""

import math
import statistics
from dataclasses import dataclass, field

from pydantic import BaseModel, ConfigDict, Field

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, mean_of, smallest
from service.core import tuning
from service.core.balancing.cutoffs import Terminals
from service.core.balancing.payback import Payback, owed
from service.core.cells.model import CellModel
from service.core.estimation.interface import Estimate, Sample


class Turn(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    level: float  # the mean SOC
    cell_soc: float  # at which a usual cell shows the voltage of the one nearest that end
    load_a: float = 0.0  # as it ended


class History(BaseModel):
    """The part that outlasts a restart. Rates are per second of the clock, while current flows."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    tops: tuple[Turn, ...] = ()
    bottoms: tuple[Turn, ...] = ()
    charge_rate: float = Field(default=0.0, ge=0)
    discharge_rate: float = Field(default=0.0, ge=0)


@dataclass(frozen=True, slots=True)
class Outlook:
    """What to expect of the load."""

    charging: bool  # the way that it goes, or will go next
    top_soc: float  # the fullest cell's, when a charge ends
    top_untried: bool  # no charge has ended yet, so that is only as far as it is safe to look
    bottom_soc: float  # the emptiest cell's, if a discharge goes on until one is empty
    low_level: float | None  # the mean SOC at which discharges end; None if they go that deep
    charge_rate: float
    discharge_rate: float
    idle_s: float  # for how long a rest may be expected to go on
    load_a: float
    model: CellModel | None
    top_a: float  # the currents at which a voltage ends a charge and a discharge; else 0
    bottom_a: float
    owed: Floats | None = None  # SOC, to each cell, until the first discharge is over


@dataclass(slots=True)
class Swing:
    """Follows the position to its extremes, and turns once it has come back far enough."""

    way: int = 0  # 1 rising, -1 falling
    extreme: float = 0.0

    def follow(self, position: float, least: float) -> bool:
        """Whether it has just turned."""
        away = position - self.extreme
        if away * self.way > 0:
            self.extreme = position
        elif abs(away) > least:
            turned, self.way, self.extreme = bool(self.way), 1 if away > 0 else -1, position
            return turned
        return False


@dataclass(slots=True)
class UsageMemory:
    history: History = field(default_factory=History)
    idle_s: float = math.inf  # these two are as the cells live
    since_full_s: float = math.inf
    rested_s: float = 0.0
    load_a: float = 0.0
    position: float = 0.0
    highest: float = 0.0
    heading: Swing = field(default_factory=Swing)
    leg: Swing = field(default_factory=Swing)
    turn: tuple[float, float] | None = None  # at the leg's extreme
    moved: list[float] = field(default_factory=lambda: [0.0, 0.0])  # down and up, fading
    moving_s: list[float] = field(default_factory=lambda: [0.0, 0.0])
    discharged: bool = False  # a discharge has ended, in a rest or a reversal however short
    furthest_soc: float | None = None  # of any cell in this leg, while the equalizer ran
    turn_a: float = 0.0  # the load as it took the pack to the leg's extreme
    shown: Floats | float = 0.0  # what each cell's resistance adds to its SOC, under that load
    correction: int = -1  # from which that was worked out
    lowest: float = 0.0
    payback: Payback = field(default_factory=Payback)


class Usage:
    def __init__(self) -> None:
        self.memory = UsageMemory()
        self._model: CellModel | None = None

    @property
    def has_turned(self) -> bool:
        return bool(self.memory.history.tops or self.memory.history.bottoms)

    @property
    def cycles(self) -> bool:
        """One discharge is enough, as equal SOC at its end would part unequal cells at the top."""
        return self.has_turned or self.memory.discharged

    def way(self, soc: Floats) -> int:
        """1 if the pack is rising or will most likely rise, -1 if it falls, and else 0."""
        below_half = 0.5 - mean_of(soc)
        likely = self.memory.load_a or below_half * (abs(below_half) > tuning.TELLING_SOC)
        return (likely > 0) - (likely < 0)

    @property
    def first_descent(self) -> bool:
        """Whether a load is taking the pack lower than it has been, and none has turned yet."""
        memory = self.memory
        if memory.history.bottoms or memory.load_a > 0 or memory.idle_s > tuning.SPELL_S:
            return False
        # A load that swings may come back a little lower each time.
        deeper = memory.lowest < -tuning.FINE_SOC / 2 - tuning.MINOR_SHARE * memory.highest
        return deeper and memory.position < memory.lowest + tuning.PLACED_SOC

    def topping_up(self, soc: Floats) -> bool:
        return self.memory.load_a > 0 and largest(soc) > tuning.TAPER_SOC

    def running_out(self, soc: Floats, outlook: Outlook) -> bool:
        left = smallest(soc + self.memory.shown) - outlook.bottom_soc
        return self.memory.load_a < 0 and left < tuning.END_SOC

    def follow(
        self, sample: Sample, interval_s: float, estimate: Estimate, given: Floats, model: CellModel
    ) -> None:
        """`interval_s` is the sample's by the clock, which the converters work by."""
        memory, self._model = self.memory, model
        load_a, balance_a = sample.mean_pack_a, sample.mean_balance_a
        soc = estimate.soc
        level = mean_of(soc)
        if not math.isfinite(load_a + level):
            return
        load_a -= estimate.current_offset_a
        rate = load_a / (3600 * mean_of(estimate.capacity_ah))
        full, lived_s = largest(soc) > 1 - tuning.END_SOC, sample.interval_s
        memory.since_full_s = 0.0 if full else memory.since_full_s + lived_s
        if model.at_rest(load_a):
            memory.load_a, memory.rested_s = 0.0, memory.rested_s + interval_s
            memory.idle_s += lived_s
        else:
            memory.load_a, memory.rested_s, memory.idle_s = load_a, 0.0, 0.0
            step, up = abs(rate) * interval_s, int(rate > 0)
            kept = math.exp(-step)
            memory.moved[up] = kept * memory.moved[up] + step
            memory.moving_s[up] = kept * memory.moving_s[up] + interval_s
        memory.position += rate * interval_s
        memory.highest = max(memory.highest, memory.position)
        memory.lowest = min(memory.lowest, memory.position)
        memory.heading.follow(memory.position, tuning.PLACED_SOC)
        if memory.leg.follow(memory.position, tuning.LEG_SOC):
            if memory.turn:
                level_then, cell_soc = memory.turn
                self._remember(Turn(level=level_then, cell_soc=cell_soc, load_a=memory.turn_a))
            memory.furthest_soc, memory.turn_a, memory.shown = None, 0.0, 0.0
        self._follow_terminals(abs(rate) * interval_s, estimate, model)
        if memory.leg.way < 0 and (not memory.load_a or memory.heading.way > 0):
            memory.discharged = True
        if memory.leg.way and anywhere(balance_a):
            memory.furthest_soc = self._furthest_soc(soc)
        if abs(memory.position - memory.leg.extreme) < tuning.FINE_SOC:
            memory.turn = level, self._furthest_soc(soc)
        if memory.history.bottoms or (memory.heading.way > 0 and self.topping_up(soc)):
            memory.payback.end()
        elif memory.heading.way < 0 and memory.load_a < 0:
            memory.payback.begin_if_owed(estimate, given)

    def _follow_terminals(self, step: float, estimate: Estimate, model: CellModel) -> None:
        memory, soc, health = self.memory, estimate.soc, estimate.health
        if memory.position == memory.leg.extreme and memory.load_a * memory.leg.way > 0:
            # The last sample may hold only a part of the last current.
            fading_a = memory.turn_a * math.exp(-step / tuning.FINE_SOC)
            memory.turn_a = max(memory.load_a, fading_a, key=abs)
        if memory.turn_a and health.correction != memory.correction:
            memory.correction = health.correction
            memory.shown = Terminals(model, health, memory.turn_a).shown_soc(soc) - soc

    def rescale(self, before: Estimate, after: Estimate) -> None:
        """A new cell model has another scale of SOC, and the turns move with it."""
        memory, was, now = self.memory, mean_of(before.soc), mean_of(after.soc)
        stretch = mean_of(before.capacity_ah) / mean_of(after.capacity_ah)
        if not math.isfinite(was + now):
            return

        def moved(soc: float) -> float:
            return min(max(now + (soc - was) * stretch, 0.0), 1.0)

        ends = {
            end: tuple(
                Turn(level=moved(t.level), cell_soc=moved(t.cell_soc), load_a=t.load_a)
                for t in turns
            )
            for end, turns in (("tops", memory.history.tops), ("bottoms", memory.history.bottoms))
        }
        memory.history = memory.history.model_copy(update=ends)
        memory.turn = memory.turn and (moved(memory.turn[0]), moved(memory.turn[1]))
        memory.furthest_soc = memory.furthest_soc and moved(memory.furthest_soc)

    def _furthest_soc(self, soc: Floats) -> float:
        """A rest may correct how far a cell went, but the equalizer must not hide it."""
        kept, soc = self.memory.furthest_soc, soc + self.memory.shown
        further, now = (max, largest(soc)) if self.memory.leg.way > 0 else (min, smallest(soc))
        return now if kept is None else further(now, kept)

    def outlook(self, estimate: Estimate, given: Floats, returns_charge: bool = True) -> Outlook:
        memory = self.memory
        history, most, least = memory.history, largest(estimate.soc), smallest(estimate.soc)
        # Lining up for a top that never comes would only part the cells.
        untried = min(most + memory.highest - memory.position + tuning.SWING_SOC, 1.0)
        top_soc = max([turn.cell_soc for turn in history.tops], default=untried)
        empty = max(tuning.EMPTY_SOC, estimate.health.knee_soc)
        emptied = [turn for turn in history.bottoms if turn.cell_soc < empty]
        bottom_soc = statistics.median([turn.cell_soc for turn in emptied] or [tuning.KNEE_SOC])
        bottom_a = statistics.median([turn.load_a for turn in emptied] or [0.0])
        top_a = min([t.load_a for t in history.tops if t.cell_soc > tuning.FULL_SOC], default=0.0)
        charging = memory.heading.way > 0 or (not memory.heading.way and memory.load_a >= 0)
        down, up = self._rates()
        # Only a shallow pack gains by lining up all of its top, and nothing is burnt on a guess.
        guided = history.bottoms or returns_charge
        low_level = self._low_level(estimate.soc, empty) if guided else None
        paying = memory.payback.stage == "paying" or self.first_descent
        return Outlook(
            charging=charging,
            top_soc=max(top_soc, most),
            top_untried=not history.tops,
            bottom_soc=min(bottom_soc, least),
            low_level=low_level,
            charge_rate=up or down or 1e-9,
            discharge_rate=down or up or 1e-9,
            idle_s=memory.rested_s * (least > bottom_soc + tuning.PLACED_SOC),
            load_a=memory.load_a,
            model=self._model,
            top_a=top_a,
            bottom_a=bottom_a if low_level is None else 0.0,
            owed=owed(estimate, given) if paying and low_level is not None else None,
        )

    def _low_level(self, soc: Floats, empty: float) -> float | None:
        """One deep discharge makes no habit. One that passes the usual depth may go all the way."""
        memory = self.memory
        deep = [turn.cell_soc < empty for turn in memory.history.bottoms]
        lows = [turn.level for turn in memory.history.bottoms if turn.cell_soc >= empty]
        if 2 * sum(deep[-3:]) > len(deep[-3:]) or (deep and not lows):
            return None
        level, low = mean_of(soc), min(lows, default=tuning.USUAL_LOW)
        deeper = level < low - tuning.SWING_SOC or self._furthest_soc(soc) < empty
        return None if deeper and memory.leg.way < 0 else min(low, level)

    def _rates(self) -> tuple[float, float]:
        memory = self.memory
        saved = memory.history.discharge_rate, memory.history.charge_rate
        down, up = (
            moved / moving_s if moving_s and (moved > tuning.LEG_SOC or not before) else before
            for moved, moving_s, before in zip(memory.moved, memory.moving_s, saved, strict=True)
        )
        return down, up

    def _remember(self, turn: Turn) -> None:
        memory = self.memory
        end = "tops" if memory.leg.way < 0 else "bottoms"
        turns = (*getattr(memory.history, end), turn)[-tuning.REMEMBERED_TURNS :]
        down, up = self._rates()
        update = {end: turns, "charge_rate": up, "discharge_rate": down}
        memory.history = memory.history.model_copy(update=update)
