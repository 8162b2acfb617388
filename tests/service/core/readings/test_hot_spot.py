import numpy as np
import pytest

from service.core.readings.hot_spot import HotSpot
from sim.plant.faults import Injection
from sim.plant.loads import Constant
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.service.core.estimation.pack import NCA
from tests.service.core.safety.readings import reading


def misleads(hot_spot, heat, load_a=2.0, faulted=True):
    """One more minute, under a limit of 55 °C."""
    minute = reading(heat=np.atleast_1d(heat), load_a=load_a, interval_s=60.0)
    return hot_spot.misleads(minute, NCA, 55.0, faulted)


@pytest.mark.parametrize(
    ("heat", "load_a", "misled"),
    [
        (54, 2, False),
        (65, 2, True),
        (65, -2, True),
        (65, 0.05, False),
        ([25, np.nan, 65], 2, True),
        ([], 2, False),
    ],
)
def test_only_loaded_voltages_of_an_overheated_pack_mislead(heat, load_a, misled):
    assert misleads(HotSpot(), heat, load_a) == misled


def test_they_count_again_a_quarter_of_an_hour_after_the_cooling_ends():
    hot_spot = HotSpot()
    assert all(misleads(hot_spot, heat) for heat in np.linspace(65, 20, 91))
    assert 12 <= [misleads(hot_spot, 20) for _ in range(30)].index(False) <= 15


def test_one_stray_reading_spoils_only_itself():
    hot_spot = HotSpot()
    assert [misleads(hot_spot, heat, faulted=False) for heat in (90, 25)] == [True, False]


def test_a_pack_that_cools_from_within_its_limits_is_read_throughout():
    hot_spot = HotSpot()
    assert not any(misleads(hot_spot, heat) for heat in np.linspace(54, 20, 69))


@pytest.mark.parametrize(("load_a", "resumes"), [(0.0, True), (-3.0, False)])
def test_balancing_resumes_after_the_fault_only_if_voltages_can_be_trusted(load_a, resumes):
    heat = Injection(kind="overtemperature", time_s=2, end_s=4, target=2)
    scenario = load_scenario("multi-inductor-4s").changed("hot", pack={"time_compression": 10})
    load = Constant(shape="constant", current_a=load_a)
    rig = Rig(scenario.model_copy(update={"fault": (heat,), "load": (load,)}), seed=0)
    rig.run(130)
    snapshot = rig.snapshot
    assert not snapshot.faults and snapshot.levels.any() == resumes
    assert ("cool" in snapshot.intent.reason) != resumes
