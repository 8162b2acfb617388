"""Surveys of real packs. The data's own notes say which cell is at fault, and who says so."""

import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import read_pack_log
from service.lab.survey.advice import advice
from service.lab.survey.answers import answers
from service.lab.survey.result import survey

pytestmark = pytest.mark.slow


@pytest.fixture
def surveyed(shared):
    def surveyed(*names, told=(None, None)):
        log = read_pack_log([next((shared / "data").glob(f"{name}.*.gz")) for name in names])
        return survey(log, told[0] and load_cell(told[0]), told[1])

    return surveyed


def named(found):
    return [(finding.code, finding.cell) for finding in found.findings]


def test_the_shorted_cell_of_a_car_leaks(surveyed):
    assert named(surveyed("packs/car-89s-short/sixteen_weeks")) == [("cell-leaking", 83)]


def test_the_resistive_cell_of_a_car_is_named_and_its_end_is_an_emergency(surveyed):
    found = surveyed("packs/car-88s-resistive/twelve_weeks")
    assert named(found)[len(found.alarms) :] == [("cell-resistance", 64)]
    assert {"overtemperature", "undervoltage", "overvoltage"} <= dict(named(found)).keys()
    assert "24 min before the log ends" in advice(found)[0].reasons[0]


@pytest.mark.parametrize("told", [(None, None), ("a123-26650-lfp", 90), ("a123-26650-lfp", 100)])
@pytest.mark.parametrize(
    ("names", "gave_ah"),
    [(["every-reading"], 83), (["loaded-readings"], 1.1 * 83), (["charge", "discharge"], 83)],
)
def test_the_cell_that_limits_four_is_named_and_none_is_called_shorted(
    surveyed, names, gave_ah, told
):
    found = surveyed(*(f"bms-exports/overkill-4s-lfp-{name}" for name in names), told=told)
    assert set(named(found)) <= {("cell-weak", 4)}
    assert "Cell 4 limits it" in answers(found)["Stranded"]
    assert found.usable_ah == pytest.approx(gave_ah, rel=0.05)


@pytest.mark.parametrize("told", [(None, None), ("lg-m50-nmc", 18)])
def test_the_racing_packs_bad_cell_comes_first(surveyed, told):
    found = surveyed("bms-exports/orion-84s-bad-joints", told=told)
    assert named(found)[0] == ("cell-resistance", 43) and len(found.findings) <= 7
    assert found.resistance_ohm[42] > 5 * np.median(found.resistance_ohm)
    assert named(surveyed("bms-exports/orion-84s-cell-at-zero", told=told)) == [("open-wire", 43)]


@pytest.mark.parametrize("told", [(None, None), ("nissan-leaf-2013-lmo", 66)])
@pytest.mark.parametrize("name", ["wider-rows", "charge-in-a-gap", "charge-in-a-gap-tidied"])
def test_a_short_drive_of_a_sound_car_gives_no_capacity_and_names_no_cell(surveyed, name, told):
    found = surveyed(f"bms-exports/leafspy-96s-{name}", told=told)
    assert len(found.trusted) == 96 and not found.findings
    assert answers(found)["Capacity"] == "This log cannot give the capacity."
