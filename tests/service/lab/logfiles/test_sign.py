import numpy as np
import pytest

from service.files.errors import InputError
from tests.service.lab.logfiles.sample import (
    CLEAN,
    CURRENT_A,
    STATE,
    TIME_S,
    File,
    assert_clean,
    read,
)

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


def rows(heading, current_a, voltage_v):
    time_s = 60 * np.arange(len(current_a))
    return File({"time_s": time_s, heading: current_a, "voltage_v": np.round(voltage_v, 4)})


@pytest.mark.parametrize("heading", ["current_a", "I (A)"])
def test_a_taper_is_not_a_step(tmp_path, heading):
    current_a = [10] * 20 + [7, 4, 2, 1]
    voltage_v = [*np.linspace(3.6, 4.18, 20), 4.2, 4.2, 4.2, 4.2]
    assert read(tmp_path, rows(heading, current_a, voltage_v)).current_a.tolist() == current_a


@pytest.mark.parametrize(
    "name", ["nissan-leaf-2013-lmo/cccv_charge_25c", "lfp-102ah/charge_1c_40c"]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_measured_charge_that_starts_under_load(shared, tmp_path, name, sign):
    table = np.loadtxt(shared / f"data/cells/{name}.csv.gz", delimiter=",", skiprows=1).T
    file = File({"time_s": table[0], "I (A)": sign * table[1], "voltage_v": table[2]})
    assert read(tmp_path, file).current_a.tolist() == table[1].tolist()


WEAK = {
    "one step, from the first row": rows("I (A)", [0] + [2] * 9, [3.2] + [3.3] * 9),
    "a fading current": rows("I (A)", np.linspace(50, 5, 40), np.linspace(3.42, 3.35, 40)),
    "heading against trend": steady("current_a", drift_v=-0.1),
    "state against trend": steady(drift_v=0.1).add("Mode", ["Discharge"] * 24),
    "state against steps": CLEAN.add("Mode", np.roll(STATE, 12)),
    "stale rows": rows("current_a", [0] * 4 + [2] * 20, [3.7] * 4 + [*np.linspace(3.95, 3.8, 20)]),
}


@pytest.mark.parametrize("case", WEAK)
def test_weak_or_conflicting_evidence_asks(tmp_path, case):
    with pytest.raises(InputError, match="--positive charge or --positive discharge"):
        read(tmp_path, WEAK[case])


def test_states_that_the_voltage_denies_do_not_sign_a_current(tmp_path):
    with pytest.raises(InputError, match="--column state=none"):
        read(tmp_path, UNSIGNED.add("Mode", np.roll(STATE, 12)))
