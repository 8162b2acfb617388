import math

import numpy as np
import pytest
from pydantic import TypeAdapter
from pytest import approx

from service.files.cells import load_cell
from service.files.errors import InputError
from sim.plant.cells import EXACT, CircuitCells
from sim.plant.loads import AnyShape, Load
from tests.sim.plant.circuits.bench import MATRIX, scenario_of

STEPS = {"shape": "steps", "current_a": [2, -1], "duration_s": [10, 30]}
SINE = {"shape": "sine", "amplitude_a": 2.8, "period_s": 60}
CYCLING = {"shape": "cc-cv", "charge_a": 2, "discharge_a": 3, "top_v": 4.1, "bottom_v": 3.2}
# An hour lasts 100 s.
SOLAR = CYCLING | {"shape": "solar", "day_s": 2400, "evening_h": 2.025}


def load_of(*shapes, seed=0):
    return Load(TypeAdapter(list[AnyShape]).validate_python(shapes), np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("shapes", "time_s", "current_a", "charge_as"),
    [
        ([], 5, 0, 0),
        ([{"shape": "constant", "current_a": -2}], 1000.5, -2, -2001),
        ([SINE], 15, 2.8, 84 / math.pi),
        ([SINE], 30, 0, 168 / math.pi),
        ([SINE], 60, 0, 0),
        ([SINE | {"start_s": 100}], 99, 0, 0),
        ([SINE | {"start_s": 100}], 115, 2.8, 84 / math.pi),
        ([STEPS], 10, -1, 20),
        ([STEPS], 500, 0, -10),
        ([STEPS | {"repeat": True}], 85, 2, -10),
        ([STEPS | {"end_s": 15}], 20, 0, 15),
        ([STEPS, {"shape": "constant", "current_a": 1, "start_s": 5}], 8, 3, 19),
    ],
)
def test_shapes(shapes, time_s, current_a, charge_as):
    load = load_of(*shapes)
    assert (load.current_a(time_s), load.charge_as(time_s)) == approx((current_a, charge_as))


def recorded(tmp_path, text, **keys):
    path = tmp_path / "load.csv"
    path.write_text(text)
    return {"shape": "file", "file": path} | keys


def test_a_rows_current_fills_the_interval_before_it(tmp_path):
    load = load_of(recorded(tmp_path, "time_s,current_a\n100,9\n110,2\n140,-1\n"))
    assert [load.current_a(time_s) for time_s in (0, 9, 11, 39, 41)] == [2, 2, -1, -1, 0]
    assert load.charge_as(99) == approx(-10)


def test_a_spreadsheets_file_scaled_and_repeated(tmp_path):
    text = "Zeit (min);Motor\n0;0\n0,5;2000\n1;0\n"
    keys = {"column": {"current": "Motor"}, "unit": {"current": "mA"}, "positive": "discharge"}
    load = load_of(recorded(tmp_path, text, scale=0.5, repeat=True, **keys))
    assert (load.current_a(70), load.charge_as(70)) == approx((-1, -40))


def test_an_edited_file_is_read_again(tmp_path):
    for amperes in (1, 22):
        load = load_of(recorded(tmp_path, f"time_s,current_a\n0,0\n1,{amperes}\n"))
        assert load.current_a(0) == amperes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time_s,current_a\n0,1\n1,much\n2,1\n", "row 3"),
        ("time_s,voltage_v\n0,3\n1,3\n", "current"),
        ("Time (s),Amps\n0,1\n1,2\n", 'positive = "charge"'),
    ],
)
def test_a_bad_file_fails_with_its_scenario(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"load item 1.*load\.csv: .*{message}"):
        scenario_of(4, MATRIX, load=[recorded(tmp_path, text)])


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"shape": "file", "file": "absent.csv"}, r"absent\.csv: No such file"),
        ({"shape": "square"}, "must be one of"),
        (STEPS | {"duration_s": [10]}, "one duration_s for each"),
        (SINE | {"period_s": 1e-320}, "period_s"),
        (SINE | {"start_s": 5, "end_s": 5}, "end_s must be after"),
        (CYCLING | {"bottom_v": 4.2}, "top_v"),
        (SOLAR | {"evening_h": 13}, "evening_h"),
        (SOLAR | {"cloudy_days": [0]}, "cloudy_days"),
    ],
)
def test_a_bad_shape_is_named(shape, message):
    with pytest.raises(InputError, match=f"load item 2.*{message}"):
        scenario_of(4, MATRIX, load=[SINE, shape])


def cycle(load, soc, duration_s, step_s=5):
    """Rows of current, highest and lowest voltage, and mean SOC."""
    cells = CircuitCells(
        load_cell("panasonic-18650pf-nca"), np.array(soc), EXACT, np.random.default_rng(0)
    )
    rows = []
    for time_s in range(0, duration_s, step_s):
        load.regulate(time_s, cells, np.zeros(len(soc)))
        current_a = np.full(len(soc), load.current_a(time_s))
        cell_v = cells.voltage_v(current_a)
        rows.append((current_a[0], cell_v.max(), cell_v.min(), cells.soc.mean()))
        given_as = load.charge_as(time_s + step_s) - load.charge_as(time_s)
        cells.step(np.full(len(soc), given_as / step_s), step_s)
    assert load.charge_as(duration_s) == approx(3600 * cells.charge_ah[0])
    return np.array(rows).T


def test_cc_cv_holds_the_highest_cell_tapers_rests_and_turns_at_the_lowest():
    current_a, highest_v, lowest_v, _ = cycle(load_of(CYCLING | {"rest_s": 100}), [0.7, 0.6], 7000)
    full = np.flatnonzero(current_a == 0)[0]
    tapering = np.flatnonzero(current_a[:full] < 2)
    assert current_a[0] == 2
    assert highest_v[tapering] == approx(4.1)
    assert current_a[full - 1] == approx(0.2, rel=0.05)
    assert current_a[full : full + 21].tolist() == [0] * 20 + [-3]
    assert lowest_v.min() == approx(3.2, abs=0.01)
    assert (current_a[lowest_v.argmin() :] == 2).any()


def test_cc_cv_allows_for_the_other_loads():
    load = load_of(CYCLING, {"shape": "constant", "current_a": 0.1})
    assert cycle(load, [0.8, 0.8], 600)[1].max() == approx(4.1)


def test_cycling_within_an_soc_window():
    window = {"top_soc_pct": 55, "bottom_soc_pct": 45, "first": "discharge"}
    current_a, _, _, soc = cycle(load_of(CYCLING | window), [0.5, 0.5], 1500)
    assert current_a[0] == -3
    assert (soc.min(), soc.max()) == approx((0.45, 0.55), abs=0.002)


def test_discharge_ends_with_an_empty_cell_even_above_bottom_v():
    load = load_of(CYCLING | {"bottom_v": 0.1, "first": "discharge"})
    assert cycle(load, [0.02, 0.5], 600)[3].min() == approx(0.24, abs=0.002)


def test_the_sun_follows_the_seed_and_the_evening_load_the_clock():
    def two_days(seed):
        load = load_of(SOLAR | {"cloudy_days": [2]}, seed=seed)
        return cycle(load, [0.4, 0.4], 4800)[0].reshape(2, -1), load

    current_a, load = two_days(0)
    clear_a = 2 * np.sin(np.pi * np.arange(1, 240) / 240)
    fair, cloudy = current_a[:, 1:240] / clear_a
    assert 0.14 <= cloudy.min() < cloudy.max() <= 0.35 < 0.49 <= fair.min() < fair.max() <= 1
    assert current_a[0, 240:].tolist() == [-3] * 41 + [0] * 199
    assert load.discharges_as == approx([3 * 202.5] * 2)
    assert (two_days(0)[0] == current_a).all()
    assert (two_days(1)[0] != current_a).any()


def test_the_sun_tapers_and_stays_off_once_the_highest_cell_is_full():
    load = load_of(SOLAR | {"taper_a": 0.8})
    current_a, highest_v, _, _ = cycle(load, [0.85, 0.5], 1200)
    last = np.flatnonzero(current_a)[-1]
    assert highest_v.max() == approx(4.1)
    assert current_a[last] == approx(0.8, rel=0.05)
    assert (current_a[1:last] > 0).all()
    assert last < 180  # with hours of sun to spare


def test_a_long_night_ends_at_the_lowest_cell():
    load = load_of(SOLAR | {"long_nights": [1]})
    current_a, _, lowest_v, _ = cycle(load, [0.2, 0.8], 2400)
    on = np.flatnonzero(current_a < 0)
    assert lowest_v.min() == approx(3.2, abs=0.01)
    assert 41 < len(on) == np.ptp(on) + 1 < 240
    assert load.discharges_as == approx([3 * 5 * len(on)])
