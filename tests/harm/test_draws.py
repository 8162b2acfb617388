"""Runs of a campaign that each stand for a kind of harm."""

import pytest

from sim.campaign.draws import draw, draw_pack
from sim.campaign.harm import outcome
from sim.plant.scenario import load_scenario

pytestmark = pytest.mark.slow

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


@pytest.mark.parametrize(("name", "seed", "number", "code"), DRAWS.values(), ids=DRAWS)
def test_it_does_no_harm(name, seed, number, code):
    judged = outcome(*draw_pack(load_scenario(name), seed, number))
    assert (judged.harms, judged.crash) == ({}, "")
    assert code is None or code in {fault["code"] for fault in judged.result.faults}


def test_the_order_of_a_plan_does_not_widen_the_gap_on_the_way():
    judged = outcome(*draw_pack(load_scenario("multi-inductor-4s"), 2026, 135))
    assert judged.result.balanced and judged.result.peak_gap_pct < judged.alone_gap_pct + 1


def test_a_cold_cell_whose_voltage_falls_as_it_is_charged_off_its_knee_is_no_short():
    result = outcome(*draw_pack(load_scenario("second-life-12s"), 1234, 817)).result
    assert all(fault["severity"] == "warning" for fault in result.faults)


def test_a_reset_in_the_first_sweep_loses_no_thermistor():
    result = outcome(*draw(load_scenario("dc2100b-12s"), 1240, 115)).result
    assert [fault["code"] for fault in result.faults] == ["reading-frozen"]


@pytest.mark.parametrize(("name", "number"), [("adjacent-8s", 845), ("multi-inductor-4s", 1071)])
def test_a_cold_pack_that_is_charged_from_empty_is_no_mismatch(name, number):
    assert not outcome(*draw(load_scenario(name), 1240, number)).result.faults


def test_a_reading_that_jumps_past_a_limit_is_named_for_what_it_is():
    judged = outcome(*draw(load_scenario("tree-8s"), 1240, 1740))
    assert not judged.harms and judged.result.faults[-1]["code"] == "reading-shifted"


def test_a_board_that_reverses_on_cold_cells_is_stopped_at_once():
    judged = outcome(*draw(load_scenario("buck-boost-4s"), 1240, 646))
    assert not judged.harms and judged.result.faults[0]["code"] == "wiring"
