"""Harm, by the plant's truth beside the same pack left alone."""

from typing import NamedTuple

from sim.campaign.harm import WIDER_PCT, left_alone, past_limits
from sim.runs.rig import Result, Rig

AFTER_LATCH_S = 120.0  # time for whatever else the daemon has to say


class Verdict(NamedTuple):
    result: Result
    worse_pct: float  # the peak gap, over that of the pack left alone
    past_limit: bool  # further than the load alone takes it

    @property
    def harmed(self):
        return self.worse_pct > WIDER_PCT or self.past_limit

    @property
    def stops(self):
        return [fault for fault in self.result.faults if fault["severity"] != "warning"]

    @property
    def figures(self):
        said = {
            (fault["code"], fault["cell"]): fault["time_s"] for fault in self.result.faults[::-1]
        }
        return {
            "worse": self.worse_pct,
            "peak_v": self.result.peak_cell_v,
            "in_band": self.result.soc_in_band_pct,
            "said": [f"{code} {cell or ''}@{time_s:.0f}" for (code, cell), time_s in said.items()],
        }

    def names(self, *cells):
        return any(fault["cell"] in cells for fault in self.result.faults)

    def says(self, words):
        return any(words in fault["detail"] for fault in self.result.faults)


def failings(wrong):
    return [failing for failing, found in wrong.items() if found]


def judged(scenario, seed, whole=False):
    """Unless `whole`, the plant runs on by itself soon after a fault has latched."""

    def latched(rig):
        faults = rig.snapshot.faults if rig.snapshot else ()
        return any(f.latched and rig.clock.now() > f.time_s + AFTER_LATCH_S for f in faults)

    rig = Rig(scenario, seed)
    rig.run(scenario.duration_s, None if whole else latched)
    rig.plant.settle(scenario.duration_s)
    result, alone, limits = rig.result(), left_alone(scenario, seed), scenario.design.limits
    past_limit = any(past_limits(result, alone, limits))
    return Verdict(result, result.peak_gap_pct - 100 * alone.peak_gap, past_limit)
