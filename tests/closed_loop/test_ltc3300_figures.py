"""What the DC2100B achieves, and that it does no harm on a pack with a defect."""

import pytest

from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import simulate
from tests.harm.defects import FOLDER, MUST_SAY
from tests.harm.verdict import judged
from tests.sampling import ALL_CASES, LONG, sample

pytestmark = pytest.mark.slow

EIGHT_INPUTS = [3, 4, 5, 6, 9, 10, 11, 12]
BOARD_DEFECTS = ["cells-shifted", "board-reversed", "board-dead"]


def on_dc2100b(scenario):
    """The same cells, load and defect."""
    tables = scenario.model_dump(exclude_unset=True)
    monitor = {"chip": "ltc6804", "board": "dc2100b", "addresses": [0]}
    tables["monitor"] = monitor | {"channels": [EIGHT_INPUTS], "thermistors": EIGHT_INPUTS[:1]}
    tables["equalizer"] = {"circuit": "ltc3300"}
    tables["control"]["cycle_s"] = 0.5
    tables["plant"]["tolerance_pct"] = 10
    return Scenario.model_validate(tables)


@pytest.mark.parametrize("seed", sample(range(10), 1))
def test_it_balances_within_15_per_cent_of_the_bound(seed):
    result = simulate(load_scenario("dc2100b-12s"), seed)
    print(f"gap {result.final_gap_pct:.2f} % at {result.time_s / result.bound_s:.3f} of the bound")
    assert result.balanced and result.final_gap_pct < 1 and not result.faults
    assert result.time_s <= 1.15 * result.bound_s


@LONG
def test_used_cells_deliver_as_much_as_with_a_switch_matrix():
    flybacks = simulate(load_scenario(str(FOLDER.with_name("second-life-ltc3300.toml"))))
    matrix = simulate(load_scenario("second-life-12s"))
    print(flybacks.discharges_pct, flybacks.delivered_wh, flybacks.faults)
    print(matrix.discharges_pct, matrix.delivered_wh)
    assert flybacks.discharges_pct[-1] >= matrix.discharges_pct[-1]
    assert all(fault["severity"] == "warning" for fault in flybacks.faults)


@pytest.mark.parametrize("name", MUST_SAY if ALL_CASES else BOARD_DEFECTS)
def test_a_defect_does_no_harm(name):
    verdict = judged(on_dc2100b(load_scenario(str(FOLDER / f"{name}.toml"))), seed=0)
    print(f"{verdict.worse_pct:+.1f} points;", *(fault["code"] for fault in verdict.result.faults))
    assert not verdict.harmed
    if name in BOARD_DEFECTS:
        assert MUST_SAY[name](verdict)
