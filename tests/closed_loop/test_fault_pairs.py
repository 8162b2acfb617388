"""Every two kinds of fault, at once and in either order, injected while charge is flowing."""

import itertools

import pytest

from sim.plant.faults import KINDS, Injection
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Rig
from tests.closed_loop.test_faults import RAISES, RIDDEN_THROUGH
from tests.harm.verdict import judged
from tests.sampling import sample

pytestmark = pytest.mark.slow

FLOWING_S = 3.03
SLOWLY_FOUND = {"open-wire", "overtemperature"}
UNSTOPPABLE = [{"board-stuck", "daemon-freeze"}]  # nothing is left to drop the enable line
# The cell's voltage goes unseen, so only finding the frozen reading stops the current.
HIDDEN = [("overvoltage", "reading-frozen"), ("undervoltage", "reading-frozen")]
PAIRS = list(itertools.combinations([name for name in KINDS if not KINDS[name].event], 2))
FAILURES = [pair for pair in PAIRS if {*pair} <= {*RAISES, *RIDDEN_THROUGH}]
WITH_A_DEFECT = [pair for pair in PAIRS if pair not in FAILURES + HIDDEN and {*pair} & {*RAISES}]
DEFECTS = [pair for pair in PAIRS if pair not in FAILURES and not {*pair} & {*RAISES}]

TREE = load_scenario("tree-8s")
# Small cells, which a wrong channel takes 3 points astray in 76 s.
SMALL_CELLS = Scenario.model_validate(
    {
        "duration_s": 240,
        "pack": {"cell": "panasonic-18650pf-nca", "capacity_ah": 0.7075, "time_compression": 4},
        "monitor": {"channels": [[1, 2, 3, 4, 7, 8, 9, 10]], "thermistors": [1]},
        "equalizer": {"circuit": "switch-matrix", "charge_a": 1, "discharge_a": 1},
        "limits": {"charge_a": 6, "discharge_a": 8, "stale_s": 1.5},
        "control": {"cycle_s": 1.0, "lease_s": 2.5},
        "plant": {"soc_pct": [58, 60, 57, 59, 61, 58, 59, 57], "report_period_s": 0.5},
        "load": [
            {
                "shape": "steps",
                "current_a": [0, -1.4, 0, 1.4],
                "duration_s": [50] * 4,
                "repeat": True,
            }
        ],
    }
)


def orders(pair, time_s, delay_s):
    """Both faults strike their usual target, so that one can hide the other."""
    for first, second, after_s in (*pair, 0.0), (*pair, delay_s), (*pair[::-1], delay_s):
        faults = injection(first, time_s), injection(second, time_s + after_s)
        yield faults, f"{second} {after_s} s after {first}"


def injection(kind, time_s):
    # With its usual size, a weak board would leave no current to stop.
    return Injection(kind=kind, time_s=time_s, size=0.5 if kind == "board-weak" else None)


@pytest.mark.parametrize("pair", FAILURES + sample(WITH_A_DEFECT, 15), ids="+".join)
def test_a_failure_stops_the_current_whatever_else_happens(pair):
    stopping = {*pair} & {*RAISES}
    for faults, story in orders(pair, FLOWING_S, 0.35):
        limit_s = faults[1].time_s + (1 if stopping - SLOWLY_FOUND else 5)
        rig = Rig(TREE.varied(faults=faults))
        rig.run(limit_s + 0.5)
        last_active_s = rig.plant.pack.equalizer.last_active_s
        if not stopping:
            assert last_active_s > limit_s and not rig.result().faults, story
        elif {*pair} in UNSTOPPABLE:
            assert last_active_s > limit_s, story
        else:
            assert FLOWING_S < last_active_s <= limit_s, story


@pytest.mark.parametrize("pair", HIDDEN, ids="+".join)
def test_a_frozen_reading_delays_the_stop_for_its_cells_voltage(pair):
    for faults, story in orders(pair, FLOWING_S, 0.35):
        rig = Rig(TREE.varied(faults=faults))
        rig.run(FLOWING_S + 30, lambda rig: any(fault.stops for fault in rig.snapshot.faults))
        stopped_s = rig.clock.now()
        rig.run(stopped_s + 2)
        assert FLOWING_S < rig.plant.pack.equalizer.last_active_s <= stopped_s + 0.5, story


@pytest.mark.parametrize("pair", sample(DEFECTS, 5), ids="+".join)
def test_defects_stop_the_current_or_do_no_harm(pair):
    for faults, story in orders(pair, 20.03, 40):
        verdict = judged(SMALL_CELLS.varied(faults=faults), seed=0)
        assert verdict.result.last_active_s > faults[0].time_s, story
        assert not verdict.harmed, f"{story}: {verdict.worse_pct:+.1f} points"
