"""Packs that give the planner little to go on, beside the same packs left alone."""

from pathlib import Path

import numpy as np
import pytest

from sim.campaign.harm import left_alone
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import simulate
from tests.harm.cycling import alone_pct

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parents[1] / "scenarios"
IN_BAND_PCT, SAME_PCT = 90, 0.2


def pack(name, duration_s=None, load=None, **keys):
    scenario = load_scenario(str(FOLDER / f"{name}.toml") if "/" in name else name)
    tables = scenario.model_dump(exclude_unset=True)
    tables |= {table: tables[table] | changed for table, changed in keys.items()}
    tables["load"] = [tables["load"][0] | (load or {})]
    return Scenario.model_validate(tables | {"duration_s": duration_s or scenario.duration_s})


def sound_run(scenario, seed=0):
    result = simulate(scenario, seed, scenario.duration_s)
    assert result.soc_in_band_pct >= IN_BAND_PCT
    assert all(fault["severity"] == "warning" for fault in result.faults)
    return result


def narrowed_pct(scenario):
    return 100 * np.ptp(left_alone(scenario, 0).cells.soc) - sound_run(scenario).final_gap_pct


@pytest.mark.parametrize("resistance", [0.2, 1])
def test_a_pack_that_is_on_only_while_it_charges_is_balanced(resistance):
    scenario = pack("company/only-on-charge-12s", plant={"resistance_scale": resistance})
    assert narrowed_pct(scenario) >= 0.4


def test_a_cell_that_only_has_less_resistance_is_not_taken_for_low():
    plant = {"soc_pct": [30] * 12, "resistance_scale": [1] * 11 + [0.6]}
    assert sound_run(pack("company/only-on-charge-12s", plant=plant)).moved_ah == 0


def test_cells_that_stay_on_the_plateau_while_others_fill_are_fed():
    assert narrowed_pct(pack("company/far-behind-4s", duration_s=7200)) >= 0.5


def test_a_stronger_converter_delivers_no_less_past_a_loose_joint():
    packs = [
        pack("company/loose-joint-8s", equalizer={"charge_a": amps, "discharge_a": amps})
        for amps in (1, 3, 5)
    ]
    given_pct = [np.mean(sound_run(scenario).discharges_pct[-2:]) for scenario in packs]
    assert given_pct[0] > alone_pct(packs[0], 0)[-1] + 10
    assert np.diff(given_pct).min() >= -SAME_PCT


def test_a_cold_end_that_is_first_read_under_load_is_not_misplaced():
    plant = {
        "soc_pct": [77] * 12,
        "capacity_ah": 1.25,
        "ambient_c": np.linspace(6, 23, 12).tolist(),
    }
    load = {"first": "discharge", "discharge_a": 2.25}
    scenario = pack("second-life-12s", 1450, load, plant=plant)
    result = sound_run(scenario)
    assert result.soc_rmse_pct < 2
    assert result.discharges_pct[0] >= alone_pct(scenario, 0)[0] - SAME_PCT


@pytest.mark.parametrize(("name", "lost_pct"), [("small-and-high-4s", 1), ("small-and-low-4s", 0)])
def test_a_lasting_fault_finds_a_small_cell_drained_by_no_more_than_a_rest_allowed(name, lost_pct):
    scenario = pack(f"planning/{name}")
    result = simulate(scenario, 0, scenario.duration_s)
    assert result.moved_ah > 0 and result.faults
    assert result.discharges_pct[0] >= alone_pct(scenario, 0)[0] - lost_pct
