import numpy as np

from service.files.cells import load_cell
from service.lab.logfiles import PackLog
from service.lab.survey.advice import advice
from service.lab.survey.emergencies import emergencies
from service.lab.survey.result import survey

NCA = load_cell("panasonic-18650pf-nca").scaled(50)


def resting():
    """An hour, at a row each 10 s."""
    cell_v, heat_c = np.full((361, 6), 3.7), np.full((361, 6), 25.0)
    return PackLog("log", 10.0 * np.arange(361), np.zeros(361), cell_v, heat_c)


def test_a_limit_that_is_passed_is_no_false_reading():
    log = resting()
    log.cell_v[300:, 1], log.cell_v[300:, 2], log.temperature_c[330:] = 2.0, 5.0, 80
    found = survey(log, NCA, 50)
    named = [(f.code, f.cell) for f in found.findings]
    assert named == [("overtemperature", None), ("undervoltage", 2), ("overvoltage", 3)]
    assert "2.000 V, first at 50 min into the log, 10 min before" in advice(found)[0].reasons[0]
    assert found.fits and np.ptp(found.end_soc) < 0.01


def test_one_wild_row_is_no_emergency():
    log = resting()
    log.cell_v[100, 1] = 4.9
    assert not emergencies(log, NCA)[0]


def test_a_cell_that_goes_blank_alone_is_lost():
    log = resting()
    log.cell_v[50:100] = np.nan
    assert not emergencies(log, NCA)[0]
    log = resting()
    log.cell_v[200:, 3] = np.nan
    assert [(f.code, f.cell) for f in emergencies(log, NCA)[0]] == [("open-wire", 4)]
