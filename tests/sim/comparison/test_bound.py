"""Cells of 1, 2, 2 and 3 Ah, so 1 % of the mean is 0.02 Ah, under a load of 2 A.

The voltage limits are out of reach, so each cell runs from full to empty.
"""

import numpy as np
import pytest
from pytest import approx

from sim.comparison.bound import bounds_pct
from sim.plant.plant import Plant
from tests.sim.plant.circuits.bench import DOWN, MATRIX, PASSIVE, TREE, Bench, scenario_of

UNEQUAL = {"capacity_ah": [1, 2, 2, 3]}
LOAD = {"shape": "cc-cv", "charge_a": 2, "discharge_a": 2, "top_v": 5, "bottom_v": 1}
WEAK = MATRIX | {"charge_a": 0.4, "discharge_a": 0.01}


def bounds(equalizer, *loads, plant=UNEQUAL, count=1):
    return bounds_pct(Plant(scenario_of(4, equalizer, plant, load=loads), 0), count)


@pytest.mark.parametrize(
    ("equalizer", "keys", "expected_ah"),
    [
        (PASSIVE, {}, 1.0),  # the smallest cell
        (MATRIX | {"charge_a": 10}, {}, 2.0),  # the mean cell
        (TREE | {"peak_a": 20}, {}, 2.0),
        # Fed 0.4 A, of which it gives a quarter itself, the smallest cell loses 1.7 A.
        (WEAK, {}, 2 / 1.7),
        (WEAK, {"rest_s": 1800}, 2 * 1.15 / 1.7),  # and it gains 0.15 Ah at rest
        # Each Ah lowers the mean SOC by (1/1 + 1/2 + 1/2 + 1/3) / 4.
        (PASSIVE, {"top_soc_pct": 80, "bottom_soc_pct": 45}, 0.35 * 12 / 7),
    ],
)
def test_by_hand(equalizer, keys, expected_ah):
    (bound_pct,) = bounds(equalizer, LOAD | keys)
    assert 50 * expected_ah <= bound_pct <= 50 * expected_ah + 0.1


def test_a_night_gives_no_more_than_the_home_asks():
    home = LOAD | {"shape": "solar", "evening_h": 0.25, "long_nights": [2]}
    assert bounds(PASSIVE, home, count=3) == approx([25, 50, 25], abs=0.1)


def test_no_bound_beside_other_loads_or_for_a_charger_that_stops_below_the_load():
    assert bounds(MATRIX, LOAD, {"shape": "constant", "current_a": 1}) is None
    assert bounds(PASSIVE, LOAD | {"top_v": 3.9, "bottom_v": 3.89}) is None


def test_the_best_play_on_the_plant_comes_close_and_stays_under():
    """From the charger's voltage to the load's, feeding the small cell all the way."""
    load = LOAD | {"top_v": 4.1, "bottom_v": 3.3, "taper_a": 0.02}
    plant = {"capacity_ah": [0.01, 0.02, 0.02, 0.03], "soc_pct": [90] * 4}
    pack = {"cell": "panasonic-18650pf-nca", "time_compression": 1000}
    scenario = scenario_of(4, WEAK, plant, load=[load], pack=pack)
    (bound_pct,) = bounds_pct(Plant(scenario, 0), 1)
    bench = Bench(scenario)
    while not bench.pack.load.discharges_as:
        if bench.pack.load.current_a(bench.plant.time_s) < 0:
            bench.command({0: (DOWN, 0.4, 1)})
        bench.wait(0.05)
    given_pct = bench.pack.load.discharges_as[0] / 36 / np.mean(plant["capacity_ah"])
    assert 0.9 * bound_pct < given_pct < bound_pct
