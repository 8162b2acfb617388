import numpy as np
import pytest

from service.errors import InputError
from tests.service.logs.sample import CLEAN, CURRENT_A, STATE, TIME_S, File, assert_clean, read

UNSIGNED = CLEAN.swap("current_a", "I (A)", np.abs(CURRENT_A))


def steady(heading="I (A)", drift_v=0.0):
    voltage_v = np.linspace(3.3, 3.3 + drift_v, 24)
    return File({"time_s": TIME_S, heading: np.full(24, 2.0), "voltage_v": voltage_v})


@pytest.mark.parametrize("sign", [1, -1])
def test_voltage_steps_decide(tmp_path, sign):
    log = read(tmp_path, CLEAN.swap("current_a", "I (A)", sign * CURRENT_A))
    assert_clean(log)
    assert "response to current steps" in log.notes[0]
    assert ("reversed" in log.notes[0]) == (sign < 0)


@pytest.mark.parametrize(("drift_v", "current_a"), [(0.1, 2), (-0.1, -2)])
def test_voltage_trend_decides_a_steady_current(tmp_path, drift_v, current_a):
    assert read(tmp_path, steady(drift_v=drift_v)).current_a[0] == current_a


@pytest.mark.parametrize(
    ("state", "current_a"), [("C", 2), ("CHA", 2), ("Charging", 2), ("D", -2), ("Discharge", -2)]
)
def test_state_column_decides(tmp_path, state, current_a):
    assert read(tmp_path, steady().add("Mode", [state] * 24)).current_a[0] == current_a


@pytest.mark.parametrize(("heading", "current_a"), [("current_a", 2), ("Discharge current", -2)])
def test_heading_decides_when_nothing_else_does(tmp_path, heading, current_a):
    assert read(tmp_path, steady(heading)).current_a[0] == current_a


def test_no_evidence_needs_the_option(tmp_path):
    with pytest.raises(InputError, match="--positive charge or --positive discharge"):
        read(tmp_path, steady())
    assert read(tmp_path, steady(), positive="discharge").current_a[0] == -2


def test_option_wins_over_the_evidence_and_says_so(tmp_path):
    log = read(tmp_path, CLEAN, positive="discharge")
    assert log.current_a.tolist() == (-CURRENT_A).tolist()
    assert "against the voltage's response" in log.notes[0]


def test_unsigned_current_takes_its_sign_from_the_state(tmp_path):
    assert_clean(read(tmp_path, UNSIGNED.add("Step Type", STATE)))


def test_unsigned_current_without_a_state_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"never negative.* --column state="):
        read(tmp_path, UNSIGNED)
