"""Packs on which the right move is none."""

import numpy as np
import pytest

from sim.plant.faults import Injection
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Rig, simulate
from tests.service.records.bench import Bench

EVEN = load_scenario("demo-12s").varied(soc_pct=[60] * 12)


def offset(end_s=None):
    return EVEN.varied(faults=[Injection(kind="reading-offset", time_s=1, end_s=end_s, size=-30)])


def test_a_reading_that_jumps_is_named_and_not_followed():
    result = simulate(offset(), duration_s=10)
    assert [(f["code"], f["cell"]) for f in result.faults] == [("reading-shifted", 1)]
    assert result.moved_ah == 0


def test_one_that_comes_back_at_once_is_forgiven():
    result = simulate(offset(end_s=1.6), duration_s=10)
    assert not result.faults and result.moved_ah == 0


def test_resistors_do_not_bleed_a_nearly_empty_pack():
    rig = Rig(load_scenario("passive-12s").varied(soc_pct=[4] + [12] * 11))
    rig.run(20)
    assert "too empty" in rig.snapshot.intent.reason and not rig.plant.pack.equalizer.moved_as


def test_unequal_cells_are_not_lined_up_for_a_full_charge_that_never_comes():
    tables = (
        load_scenario("second-life-12s").varied(soc_pct=[50] * 12).model_dump(exclude_unset=True)
    )
    steps = {"current_a": [-8, 8], "duration_s": [80, 80], "repeat": True}
    rig = Rig(Scenario.model_validate(tables | {"load": [{"shape": "steps", **steps}]}))
    rig.run(640)
    assert np.ptp(rig.plant.pack.cells.soc) < 0.015


def test_differences_first_read_under_a_heavy_load_wait_for_it_to_change():
    tables = load_scenario("demo-12s").model_dump(exclude_unset=True)
    steps = {"shape": "steps", "current_a": [-3], "duration_s": [7]}
    rig = Rig(Scenario.model_validate(tables | {"load": [steps]}))
    rig.run(6.9)
    assert not rig.balanced and not rig.plant.pack.equalizer.moved_as
    rig.run(14)
    assert rig.plant.pack.equalizer.moved_as > 0


def test_set_soc_in_mid_run_raises_nothing(tmp_path):
    bench = Bench(tmp_path, "full-bridge-12s", pack={"capacity_ah": 1.0, "time_compression": 5})
    first = bench.true_soc.copy()
    with bench.saving():
        bench.run(45)
        undone = first - (bench.true_soc - first)
        assert bench.send("set-soc", soc_pct=(100 * undone).tolist()).ok
        bench.run(15)
        assert not bench.fault_codes


@pytest.mark.parametrize(("code", "kept"), [("current-reversed", False), ("wiring", True)])
def test_socs_that_were_miscounted_are_not_restored(tmp_path, code, kept):
    bench = Bench(tmp_path)
    with bench.saving() as controller:
        controller.other_symptoms[code] = "seen"
        bench.run(1)
    with bench.saving() as controller:
        assert all(controller.estimator.snapshot()["known"]) == kept


def test_a_compressed_pack_is_estimated_like_the_real_one():
    def estimate(factor):
        scenario = load_scenario("tree-8s")
        scenario = scenario.changed(
            "test",
            pack={"time_compression": factor, "capacity_ah": 2 / factor},
            balancing={"strategy": "none"},
            control={"cycle_s": 1 / factor, "lease_s": 3},
            limits={"stale_s": 2},
        )
        tables = scenario.model_dump(exclude_unset=True)
        load = [{"shape": "steps", "current_a": [-1], "duration_s": [1000]}]
        rig = Rig(type(scenario).model_validate(tables | {"load": load}))
        rig.run(300 / factor)
        return rig.snapshot.estimate

    real, quick = estimate(1), estimate(5)
    assert quick.soc == pytest.approx(real.soc, abs=0.002)
    assert quick.sigma == pytest.approx(real.sigma, rel=0.1)


def test_a_cell_that_is_ahead_under_a_steady_load_is_no_loose_joint():
    tables = load_scenario("second-life-12s").model_dump(exclude_unset=True)
    tables["plant"] |= {"soc_pct": [60] * 4 + [75] + [60] * 7, "capacity_ah": 1.25}
    steady = {"shape": "constant", "current_a": 12}
    assert not simulate(Scenario.model_validate(tables | {"load": [steady]}), duration_s=10).faults
