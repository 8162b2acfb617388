"""Harm and gain, by the plant's truth beside the same pack left alone.

A pack in use is judged by its discharges, and a pack at rest by its SOC gap.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.safety.limits import Limits
from sim.plant.faults import Injection
from sim.plant.pack import Pack
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario
from sim.runs.rig import Result, Rig, true_usable_ah

WIDER_PCT, SHORTER_PCT = 3.0, 1.0  # a gap, and a discharge in points of the mean capacity
ROUNDING_V, ROUNDING_A = 0.002, 0.02
OVERCURRENT_S = 5.0  # a step in the load is met late, and a stuck board is cut off later still


@dataclass(frozen=True)
class Outcome:
    """The kinds of harm are `gap`, `short`, `high`, `drained` and `current`.

    In two more, a cell sinks with the equalizer no longer drawing on it: `leaked` and `low`.
    """

    result: Result
    alone_gap_pct: float  # the peak
    gain_pct: float  # by which the mean discharge is longer, or the last gap narrower
    harms: dict[str, str]  # by kind
    crash: str = ""


class _Witness:
    """Looks at the plant after each cycle, for what its extremes do not tell."""

    def __init__(self, rig: Rig) -> None:
        self.overcurrent_s = 0.0  # the longest
        self.drained = False  # a cell was below its limit while the equalizer drew on it
        self._plant, self._limits = rig.plant, rig.config.design.limits
        self._within_s = 0.0
        self._leak = next((f for f in rig.plant.scenario.fault if f.kind == "leak"), None)
        self._before_leak = 0.0

    def look(self, rig: Rig) -> bool:
        pack, limits, now_s = self._plant.pack, self._limits, self._plant.time_s
        balance_a, charging_a, discharging_a = pack.equalizer.currents(now_s)
        if pack.least_cell_v < limits.min_cell_v:
            low = pack.cells.voltage_v(pack.cell_a(now_s)) < limits.min_cell_v
            self.drained |= bool((low & (balance_a < 0)).any())
        load_a = pack.load.current_a(now_s)
        past_a = max(
            min(charging_a, load_a + charging_a - limits.charge_a),
            min(discharging_a, discharging_a - load_a - limits.discharge_a),
        )
        self._within_s = self._within_s if past_a > ROUNDING_A else now_s
        self.overcurrent_s = max(self.overcurrent_s, now_s - self._within_s)
        if self._leak and now_s <= self._leak.time_s:
            self._before_leak = self._given_pct(self._leak)
        return False

    def taken_before_leak_pct(self) -> float:
        """What a leaking cell lost to the equalizer before its leak, and has not had back."""
        if not self._leak:
            return 0.0
        return max(min(-self._before_leak, -self._given_pct(self._leak)), 0.0)

    def _given_pct(self, leak: Injection) -> float:
        """To the leaking cell, against the cell that was given most."""
        cells, cell = self._plant.pack.cells, (leak.target or 1) - 1
        return float(
            100 * (cells.charge_ah[cell] - cells.charge_ah.max()) / cells.capacity_ah[cell]
        )


def left_alone(scenario: Scenario, seed: int) -> Pack:
    """What the strategy `none` gives, without the cost of a daemon that moves nothing."""
    plant = Plant(scenario.changed("alone", plant={"report_period_s": 0.5}), seed)
    for time_s in np.arange(0, scenario.duration_s, scenario.control.cycle_s).tolist():
        plant.settle(time_s)
    plant.settle(scenario.duration_s)
    return plant.pack


def past_limits(result: Result, alone: Pack, limits: Limits) -> tuple[bool, bool]:
    """Whether a cell went too low, and too high: further than the load alone takes it."""
    return (
        result.least_cell_v < min(limits.min_cell_v, alone.least_cell_v - ROUNDING_V),
        result.peak_cell_v > max(limits.max_cell_v, alone.peak_cell_v + ROUNDING_V),
    )


def longer_pct(pack: Pack, alone: Pack) -> Floats:
    """By how much each discharge is longer. If the load ended none, the next full one stands in."""
    pairs = zip(pack.load.discharges_as, alone.load.discharges_as, strict=False)
    longer_ah = [(ours - theirs) / 3600 for ours, theirs in pairs if ours or theirs]
    longer_ah = longer_ah or [true_usable_ah(pack.cells) - true_usable_ah(alone.cells)]
    return np.array([100 * ah / alone.cells.capacity_ah.mean() for ah in longer_ah])


def outcome(scenario: Scenario, seed: int) -> Outcome:
    rig, crash = Rig(scenario, seed), ""
    limits, witness = rig.config.design.limits, _Witness(rig)
    try:
        rig.run(scenario.duration_s, witness.look)
    except Exception as error:  # a finding like any other, which must not end a campaign
        crash = f"{type(error).__name__} at {rig.clock.now():.1f} s: {error}"
    result, alone = rig.result(), left_alone(scenario, seed)
    if scenario.load:
        longer = longer_pct(rig.plant.pack, alone)
        gain_pct, lost_pct, allowed_pct = float(longer.mean()), -longer.min(), SHORTER_PCT
        kind, words = "short", f"a discharge is {lost_pct:.1f} points shorter"
    else:
        gain_pct = 100 * float(np.ptp(alone.cells.soc)) - result.final_gap_pct
        lost_pct, allowed_pct = result.peak_gap_pct - 100 * alone.peak_gap, WIDER_PCT
        kind, words = "gap", f"the peak gap is {lost_pct:.1f} points wider"
    harms = {}
    if lost_pct > allowed_pct:
        leaked = lost_pct - witness.taken_before_leak_pct() <= allowed_pct
        harms["leaked" if leaked else kind] = words
    too_low, too_high = past_limits(result, alone, limits)
    if too_low:
        harms["drained" if witness.drained else "low"] = (
            f"a cell falls to {result.least_cell_v:.3f} V"
        )
    if too_high:
        harms["high"] = f"a cell rises to {result.peak_cell_v:.3f} V"
    if witness.overcurrent_s > OVERCURRENT_S:
        harms["current"] = f"a cell is past its current limit for {witness.overcurrent_s:.0f} s"
    return Outcome(result, 100 * alone.peak_gap, gain_pct, harms, crash)
