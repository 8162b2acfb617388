"""The BMS, the home, ageing and power cuts, against figures worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from service.files.errors import InputError
from sim.plant.current_sensors import ivt_s_frame
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig, simulate
from tests.harm.company import FOLDER

EXACT = {"self_discharge_pct_per_month": 0, "ocv_mv": 0}
RESTING = load_scenario(str(FOLDER / "bms-bleeds-12s.toml"))


def plant_with(scenario=RESTING, faults=(), **keys):
    return Plant(scenario.varied(faults=faults).changed("test", plant={"spread": EXACT} | keys), 0)


def given_ah(bms, time_s=270):
    plant = plant_with(bms=bms, soc_pct=[50, 60, 70, 80] + [50.5] * 8)
    plant.settle(time_s)
    return plant.pack.cells.charge_ah


def test_a_bleeder_takes_from_each_cell_above_its_start_and_its_trigger():
    bleed = {"balancer": "bleed", "balance_a": 0.2, "trigger_mv": 15}
    assert given_ah(bleed) == approx([0, -0.015, -0.015, -0.015] + [0] * 8)
    assert given_ah(bleed | {"start_v": 3.9}) == approx([0, 0, 0, -0.015] + [0] * 8)


def test_an_active_balancer_gives_half_the_time_and_loses_a_tenth():
    given = given_ah({"balancer": "active", "balance_a": 0.04})
    assert given == approx([0.00135, 0, 0, -0.0015] + [0] * 8)


def test_the_supply_comes_from_the_negative_end():
    assert given_ah({"supply_a": [0.04, 0.02]}) == approx([-0.003, -0.0015] + [0] * 10)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"bms": {"balancer": "bleed"}}, "balancer and balance_a go together"),
        ({"bms": {"supply_a": [0.01] * 13}}, "13 values for 12 cells"),
    ],
)
def test_a_bms_that_cannot_be_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        plant_with(**keys)


def test_a_late_sensor_reports_the_step_that_much_later():
    load = {"shape": "constant", "current_a": 2, "start_s": 5}
    scenario = type(RESTING).model_validate(
        RESTING.model_dump(exclude_unset=True) | {"load": [load]}
    )
    plant = plant_with(scenario, current_lag_s=2, current_noise_a=0, current_offset_a=0)
    reported = [plant.speak(time_s + 0.1)[-1].data[2:] for time_s in (6, 7, 8)]
    assert reported == [ivt_s_frame(current_a, 0).data[2:] for current_a in (0, 0, 2)]


def test_cells_fade_at_their_own_rates_and_their_resistance_grows_thrice_as_fast():
    scenario = RESTING.changed("test", pack={"time_compression": 1000})
    aged, new = (plant_with(scenario, bms={}, fade_pct_per_day=rate) for rate in (1, 0))
    for plant in aged, new:
        plant.settle(86.4)
        plant.pack.cells.replace(0, 0.5, 3.0)  # looks the parameters up again
    lost = 1 - aged.pack.cells.capacity_ah[1:] / 3
    assert 0.005 < lost.min() < lost.max() < 0.015
    assert aged.pack.cells.r0_ohm[1:] / new.pack.cells.r0_ohm[1:] - 1 == approx(3 * lost, rel=0.05)


@pytest.mark.parametrize(
    "name", ["second-life-12s", pytest.param("physics-nmc-8s", marks=pytest.mark.slow)]
)
def test_a_new_cell_has_the_labels_capacity(name):
    scenario = load_scenario(name).changed("test", plant={"fade_pct_per_day": 1})
    new = Injection(kind="cell-replaced", time_s=3, target=4, size=40)
    plant = Plant(scenario.varied(faults=[new]), 0)
    plant.settle(3)
    assert plant.pack.cells.soc[3] == approx(0.4, abs=1e-3)
    assert plant.pack.cells.capacity_ah[3] == scenario.design.capacity_ah[3]


def test_a_fault_comes_again_at_its_period():
    plant = plant_with(faults=[Injection(kind="spi-noise", time_s=3, end_s=5, every_s=10)])
    active = [time_s for time_s in range(30) if (plant.advance(time_s + 0.5) or plant.active)]
    assert active == [3, 4, 13, 14, 23, 24]


@pytest.mark.parametrize("keys", [{}, {"end_s": 20}])
def test_a_fault_cannot_repeat_before_it_ends(keys):
    with pytest.raises(ValueError, match="every_s needs an end_s"):
        Injection(kind="leak", time_s=3, every_s=10, **keys)


def test_the_inverter_holds_the_pack_for_two_hours_then_floats_and_the_bms_ends_the_night():
    tables = load_scenario(str(FOLDER / "bms-active-12s.toml")).model_dump(exclude_unset=True)
    tables["load"][0].update(charge_a=40, base_a=5, peak_a=0)
    del tables["plant"]["bms"]
    plant, mean_v = Plant(type(RESTING).model_validate(tables), 0), []
    for time_s in range(0, 8700, 6):  # a minute of the cells' time
        plant.settle(time_s)
        mean_v.append(plant.pack.cells.voltage_v(plant.pack.cell_a(time_s)).mean())
    held_min = [np.count_nonzero(np.isclose(mean_v, volts, atol=1e-4)) for volts in (4.08, 4.05)]
    assert held_min[0] == approx(120, abs=5) and held_min[1] > 60
    assert plant.pack.least_cell_v == approx(3.2, abs=0.01)
    (night_as,) = plant.pack.load.discharges_as
    assert 0.6 < night_as / (3600 * 5) < 5 * 12 / 50


def test_a_power_cut_stops_the_current_and_the_new_daemon_goes_on_from_the_card(capsys):
    cut = Injection(kind="power-off", time_s=20, end_s=30)
    rig = Rig(load_scenario("demo-12s").varied(faults=[cut]))
    rig.run(29)
    first, given = rig.controller, rig.controller.account.given
    assert 19 < rig.result().last_active_s <= 20.2
    rig.run(31)
    assert rig.controller is not first
    assert rig.controller.account.given == approx(given, abs=0.1 * np.abs(given).max())
    result = simulate(rig.plant.scenario, duration_s=120)
    assert result.final_gap_pct < 1 and not result.faults
    assert not capsys.readouterr().out
