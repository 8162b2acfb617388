"""Surveys of real packs. The data's own notes say which cell is at fault, and who says so."""

import pytest

from service.files.cells import load_cell
from service.lab.logfiles import read_pack_log
from service.lab.logfiles.options import ReadOptions
from service.lab.survey.answers import answers
from service.lab.survey.emergencies import EMERGENCIES
from service.lab.survey.result import survey

pytestmark = pytest.mark.slow


@pytest.fixture
def surveyed(shared):
    def surveyed(name, capacity_ah, cell="lg-m50-nmc", **options):
        log = read_pack_log(shared / "data" / f"{name}.csv.gz", ReadOptions(**options))
        return survey(log, load_cell(cell).scaled(capacity_ah))

    return surveyed


def named(found):
    return [(finding.code, finding.cell) for finding in found.findings]


def others(found, cell):
    return {finding.cell for finding in found.findings} - {cell}


def test_the_shorted_cell_of_a_car_leaks(surveyed):
    found = surveyed("packs/car-89s-short/sixteen_weeks", 115)
    assert ("cell-leaking", 83) in named(found) and len(others(found, 83)) <= 2


def test_the_resistive_cell_of_a_car_is_named_and_its_end_is_an_emergency(surveyed):
    found = surveyed("packs/car-88s-resistive/twelve_weeks", 135)
    assert [f for f in named(found) if f[0] not in EMERGENCIES] == [("cell-resistance", 64)]
    assert {"overtemperature", "undervoltage", "overvoltage"} <= dict(named(found)).keys()
    assert "24 min before the log ends" in answers(found)["Emergency"]


@pytest.mark.parametrize(
    ("rows", "rated_ah"), [("every-reading", 90), ("loaded-readings", 90), ("loaded-readings", 100)]
)
def test_the_cell_that_limits_four_is_named_and_none_is_called_shorted(surveyed, rows, rated_ah):
    found = surveyed(f"bms-exports/overkill-4s-lfp-{rows}", rated_ah, "a123-26650-lfp")
    assert set(named(found)) <= {("cell-weak", 4)}
    assert "Cell 4 limits it" in answers(found)["Stranded"]


@pytest.mark.parametrize(
    ("name", "options"), [("bad-joints", {}), ("cell-at-zero", {"positive": "discharge"})]
)
def test_the_racing_packs_bad_cell_comes_first(surveyed, name, options):
    found = surveyed(f"bms-exports/orion-84s-{name}", 18, **options)
    assert found.findings[0].cell == 43 and len(others(found, 43)) <= 6
