"""Runs of a campaign that each stand for a kind of harm."""

import numpy as np
import pytest

from sim.campaign.diagnoses import false_alarms
from sim.campaign.draws import draw, draw_pack
from sim.campaign.harm import outcome
from sim.plant.scenario import load_scenario

GAIN_PCT, OFF_PCT = 0.3, 15
DRAWS = {
    "an offset that looks like a knee": ("aged-lfp-16s", 2026, 32, "reading-shifted"),
    "the same under a stepping load": ("buck-boost-4s", 2026, 734, "reading-shifted"),
    "a board that turns round in mid-run": ("buck-boost-4s", 2026, 982, "wiring"),
    "a reversed board on a cold, full pack": ("buck-boost-4s", 2026, 1534, "wiring"),
    "cells first read under a tapering charge": ("dc2100b-12s", 2026, 1123, None),
    "cells first read under a light load": ("multi-inductor-4s", 2026, 879, None),
    "a cold end in one long charge": ("adjacent-8s", 2026, 1517, None),
    "a reading that drifts across the plateau": ("aged-lfp-16s", 1224, 256, None),
    "a rise on a knee, under a growing current": ("buck-boost-4s", 1224, 318, None),
    "a frozen reading beside an untried channel": ("buck-boost-4s", 11, 118, "reading-frozen"),
    "a drift that holds a cell on the top knee": ("aged-lfp-16s", 1225, 1368, "reading-shifted"),
    "a drift that passes for a larger cell": ("multi-inductor-4s", 21, 999, None),
    "a cold, empty pack first read under charge": ("tree-8s", 1225, 1468, None),
    "the same, with a gap in the current": ("dc2100b-12s", 2026, 355, None),
    "a weak cell first read under load": ("second-life-12s", 1225, 841, "cell-weak"),
    "unequal cells at the end of their first discharge": ("tree-8s", 2026, 124, None),
    "a loose joint first read under load": ("multi-inductor-4s", 21, 2183, "cell-resistance"),
    "a vague cell that a plan drains in passing": ("adjacent-8s", 21, 2293, None),
    "an offset that ends under the equalizer": ("adjacent-8s", 1225, 845, "reading-shifted"),
    "a small cell that starts high, and is drained at rest": ("tree-8s", 21, 4524, "cell-weak"),
    "resistors, and a first charge of unequal cells": ("passive-used-12s", 1227, 186, "cell-weak"),
    "a cell fed past the charger's voltage": ("adjacent-8s", 1227, 325, None),
    "a plan that sends charge there and back": ("adjacent-8s", 1228, 1109, "undervoltage"),
    "cold, empty cells whose leads are learnt wrong": ("dc2100b-12s", 1229, 259, "reading-frozen"),
    "a link that is cut before a small cell shows": ("second-life-12s", 1230, 113, "spi-link"),
    "a hot cell first read under load": ("multi-inductor-4s", 1231, 319, "overtemperature"),
    "a run that begins in the charger's taper": ("tree-8s", 43, 476, None),
    "a reversed board on cold, empty cells": ("dc2100b-12s", 1234, 859, "wiring"),
    "a drift across the plateau, at rest": ("aged-lfp-16s", 1235, 208, None),
    "a first reading that was false": ("aged-lfp-16s", 1234, 280, "overvoltage"),
}


def assert_it_would_gain(scenario, seed):
    """Most draws offer nothing, or rightly stop. So the caution that spares one must not stop the
    work on the same cells, load and weather, without the faults and with one cell known to be off.
    """
    soc_pct = np.array(scenario.plant.soc_pct)
    low, high = soc_pct.min() - OFF_PCT, soc_pct.max() + OFF_PCT
    soc_pct[scenario.real_cells()[1].argmin()] = low if low > OFF_PCT else high
    plant = {"soc_pct": soc_pct.tolist(), "soc_known": True}
    judged = outcome(scenario.model_copy(update={"fault": ()}).changed("off", plant=plant), seed)
    assert not judged.harms and judged.gain_pct > GAIN_PCT


@pytest.mark.parametrize(("name", "seed", "number", "code"), DRAWS.values(), ids=DRAWS)
def test_it_does_no_harm(name, seed, number, code):
    scenario, plant_seed = draw_pack(load_scenario(name), seed, number)
    judged = outcome(scenario, plant_seed)
    assert (judged.harms, judged.crash, false_alarms(scenario, judged.result)) == ({}, "", [])
    assert code is None or code in {fault["code"] for fault in judged.result.faults}
    if judged.gain_pct < GAIN_PCT:
        assert_it_would_gain(scenario, plant_seed)


def test_the_order_of_a_plan_does_not_widen_the_gap_on_the_way():
    judged = outcome(*draw_pack(load_scenario("multi-inductor-4s"), 2026, 135))
    assert judged.result.balanced and judged.result.peak_gap_pct < judged.alone_gap_pct + 1
    assert judged.gain_pct > GAIN_PCT


def said(drawn):
    """What a draw raises, once it has done no harm and has shown its gain."""
    judged = outcome(*drawn)
    assert not judged.harms
    if judged.gain_pct < GAIN_PCT:
        assert_it_would_gain(*drawn)
    return judged.result.faults


def test_a_cold_cell_whose_voltage_falls_as_it_is_charged_off_its_knee_is_no_short():
    faults = said(draw_pack(load_scenario("second-life-12s"), 1234, 817))
    assert all(fault["severity"] == "warning" for fault in faults)


def test_a_reset_in_the_first_sweep_loses_no_thermistor():
    faults = said(draw(load_scenario("dc2100b-12s"), 1240, 115))
    assert [fault["code"] for fault in faults] == ["reading-frozen"]


@pytest.mark.parametrize(("name", "number"), [("adjacent-8s", 845), ("multi-inductor-4s", 1071)])
def test_a_cold_pack_that_is_charged_from_empty_is_no_mismatch(name, number):
    assert not said(draw(load_scenario(name), 1240, number))


def test_a_reading_that_jumps_past_a_limit_is_named_for_what_it_is():
    assert said(draw(load_scenario("tree-8s"), 1240, 1740))[-1]["code"] == "reading-shifted"


def test_a_board_that_reverses_on_cold_cells_is_stopped_at_once():
    assert said(draw(load_scenario("buck-boost-4s"), 1240, 646))[0]["code"] == "wiring"


def test_cells_that_relax_from_our_currents_over_a_restart_raise_no_fault():
    faults = said(draw(load_scenario("dc2100b-12s"), 2500, 491))
    assert all(fault["severity"] == "warning" for fault in faults)


def test_a_covariance_with_eigenvalues_near_zero_is_compacted():
    assert not outcome(*draw(load_scenario("dc2100b-12s"), 2501, 859)).crash


def test_a_bias_does_not_hide_that_a_small_cell_has_been_drained_enough():
    said(draw(load_scenario("second-life-12s"), 2501, 145))


@pytest.mark.parametrize("number", [309, 325])
def test_a_bms_that_balances_too_does_not_stop_the_work(number):
    faults = said(draw(load_scenario("adjacent-8s"), 2501, number))
    assert all(fault["severity"] == "warning" for fault in faults)
