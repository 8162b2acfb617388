"""One seed of the packs that are not alone; `make harm` runs five, and the month."""

import pytest

from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig, simulate
from tests.harm.company import FOLDER, company_pack
from tests.harm.restarts import killed_run
from tests.harm.verdict import failings
from tests.sampling import LONG

slow = pytest.mark.slow


def case(name, faults=(), **tables):
    return load_scenario(str(FOLDER / f"{name}.toml")).varied(faults=faults).changed(name, **tables)


@pytest.mark.parametrize(
    "name",
    [
        "loose-wire-4s",
        pytest.param("bms-bleeds-12s", marks=slow),
        pytest.param("bms-active-12s", marks=slow),
        pytest.param("bms-supply-12s", marks=slow),
        pytest.param("replaced-cell-12s", marks=slow),
        pytest.param("off-daily-16s", marks=slow),
        pytest.param("bms-active-16s", marks=[slow, LONG]),
        pytest.param("a-month-16s", marks=[slow, LONG]),
    ],
)
def test_it_lives_with_its_company(name):
    wrong, figures = company_pack(name, seed=0)
    assert not failings(wrong), figures


@slow
def test_a_short_beside_an_active_bms_is_named():
    short = Injection(kind="leak", time_s=300, target=4, size=2)
    said = simulate(case("bms-active-12s", [short]), duration_s=3000).faults
    assert [(f["code"], f["cell"]) for f in said if f["severity"] != "warning"] == [
        ("cell-draining", 4)
    ]


@slow
def test_a_strong_balancer_on_the_knee_is_not_taken_for_capacity():
    bms = {"balancer": "active", "balance_a": 4, "start_v": 3.0}
    result = simulate(case("bms-active-16s", plant={"bms": bms}), 7, duration_s=4000)
    assert result.soc_in_band_pct > 90
    assert {f["cell"] for f in result.faults if f["code"] == "cell-weak"} <= {6}


@pytest.mark.parametrize("soc_pct", [54, 95])
def test_a_cell_that_changed_while_the_pi_was_off_is_said_and_acted_on(soc_pct):
    off = Injection(kind="power-off", time_s=20, end_s=30)
    new = Injection(kind="cell-replaced", time_s=25, target=5, size=soc_pct)
    even = case("bms-bleeds-12s", [off, new], plant={"soc_pct": [60] * 12, "bms": {}})
    rig = Rig(even)
    rig.run(120)
    assert [(f.code, f.cell) for f in rig.snapshot.faults] == [("cell-changed", 5)]
    assert rig.result().final_gap_pct < abs(soc_pct - 60) - 0.03


@pytest.mark.parametrize("number", [1, *(pytest.param(n, marks=slow) for n in range(2, 9))])
def test_a_killed_daemon_comes_back_no_surer(number):
    wrong, figures = killed_run(number)
    assert not failings(wrong), figures


def test_a_reading_that_went_wrong_while_the_pi_was_off_takes_no_cell_past_its_limit():
    cuts = [Injection(kind="power-off", time_s=10, end_s=15, every_s=100)]
    low = Injection(kind="reading-offset", time_s=12, target=5, size=-200)
    scenario = load_scenario("demo-12s").varied(soc_pct=[93] * 12, faults=[*cuts, low])
    result = simulate(scenario, duration_s=300)
    assert ("cell-changed", 5) in {(fault["code"], fault["cell"]) for fault in result.faults}
    assert result.peak_cell_v < scenario.design.limits.max_cell_v
