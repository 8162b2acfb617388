"""Made-up logs in the layouts of cyclers and BMSs, and other files of each kind."""

from pathlib import Path

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, read_log, read_pack_log
from tests.service.lab.logfiles.sample import CLEAN, assert_clean, read, save, stamps

EXPORTS = Path(__file__).with_name("exports")
PULSE_A = [0, 0, 1.5, 1.5, 1.5, 0]
PULSE_V = [3.7, 3.7, 3.75, 3.755, 3.76, 3.712]


def text(name):
    return (EXPORTS / f"{name}.csv").read_text()


@pytest.mark.parametrize(
    ("name", "row_s", "above_v"),
    [
        ("status-disabled", 10, 0),
        ("zero-temperature", 10, 0),
        ("digit-headings", 10, 0),
        ("numbered-cells", 10, 0),
        ("orion", 10, 0.005),  # the average cell
        ("home-assistant", 10, 0),
        ("victron-vrm", 60, 0),
    ],
)
def test_export_needs_no_flag(name, row_s, above_v):
    log = read_log(EXPORTS / f"{name}.csv")
    assert log.time_s.tolist() == [row_s * row for row in range(6)]
    assert log.current_a.tolist() == PULSE_A
    assert log.voltage_v - above_v == pytest.approx(PULSE_V)


@pytest.mark.parametrize(
    ("heading", "state"),
    [
        ("status", "Disconnected"),
        ("status", "discharge enabled"),
        ("mode", "D"),
        ("balancer_status", "discharging"),
        ("Discharge MOS state", "discharge"),
    ],
)
def test_text_that_only_looks_like_a_charge_state(tmp_path, heading, state):
    content = text("status-disabled").replace("disabled", state).replace("balancer_status", heading)
    assert read(tmp_path, content).current_a.tolist() == PULSE_A


def test_stale_first_row_asks_for_the_sign():
    with pytest.raises(InputError, match=r"disagree .* --positive"):
        read_log(EXPORTS / "stale-first-row.csv")
    log = read_log(EXPORTS / "stale-first-row.csv", ReadOptions(positive="discharge"))
    assert log.current_a[1:] == pytest.approx(-0.7)


def test_unused_temperature_inputs(tmp_path):
    log = read_log(EXPORTS / "zero-temperature.csv")
    assert log.temperature_c is None
    assert "temperature is unknown" in log.notes[0]
    named = read(tmp_path, text("zero-temperature"), column={"temperature": 4})
    assert named.temperature_c.tolist() == [0] * 6
    assert_clean(read(tmp_path, CLEAN.add("Cell temperature (F)", ["0.00"] * 24)))


def test_digit_headings_above_a_row_of_units(tmp_path):
    file = CLEAN.headed("Time", "Current", "Voltage", "Temp", "SOC").add("1C", [1] * 24)
    first, rest = file.add("2nd probe", [5] * 24).text().split("\n", 1)
    assert_clean(read(tmp_path, f"Time,9:00,Current,2,Voltage,3.7\n{first}\n,,s,A,V,C,\n{rest}"))


def test_nested_rows():
    log = read_log(EXPORTS / "neware-layered.csv")
    assert (log.time_s.tolist(), log.current_a.tolist()) == ([0, 10, 20, 30], PULSE_A[:4])
    assert log.voltage_v.tolist() == PULSE_V[:4]


def test_nested_records_take_the_sign_of_their_step(tmp_path):
    more = ",3,3,CC DChg,00:00:10,0,0\n,,5,00:00:10,00:00:40,2.0,3.640,2026-01-05 12:00:40\n"
    log = read(tmp_path, text("neware-layered") + more + "2,0.1,0.1\n")
    assert log.current_a.tolist() == [0, 0, 1.5, 1.5, -2]


@pytest.mark.parametrize(
    "pattern",
    [
        "%a %b %d %H:%M:%S CEST %Y",
        "%a %b %e %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%a %b %d %Y %H:%M:%S GMT-0500 (Eastern Standard Time)",
        "%Y-%m-%d %H:%M:%S PST",
        "%a %d.%m.%Y %H:%M:%S",
    ],
)
def test_dates_with_names(tmp_path, pattern):
    assert_clean(read(tmp_path, CLEAN.swap("time_s", "Time", stamps(pattern)).text(";")))


def test_named_zone_that_changes(tmp_path):
    winter = stamps("%a %b %d %T EST %Y", "2025-03-09 01:55")[:10]
    summer = stamps("%a %b %d %T EDT %Y", "2025-03-09 02:55")[10:]
    assert_clean(read(tmp_path, CLEAN.swap("time_s", "Time", winter + summer)))
    abroad = [stamp.replace("EDT", "JST") for stamp in summer]
    with pytest.raises(InputError, match=r"row 12.* another time zone"):
        read(tmp_path, CLEAN.swap("time_s", "Time", winter + abroad))


def test_the_battery_is_preferred_to_other_devices(tmp_path):
    extra = ["Solar Charger [279]", "Current", "A", *"987654"]
    lines = (line.split(",", 1) for line in text("victron-vrm").splitlines())
    content = "".join(f"{a},{cell},{b}\n" for (a, b), cell in zip(lines, extra, strict=True))
    assert read(tmp_path, content).current_a.tolist() == PULSE_A


def history(*changes):
    lines = (
        f"sensor.jk_bms_{name},{value},2025-02-07T21:{int(s // 60):02}:{s % 60:06.3f}Z\n"
        for name, series in changes
        for s, value in series.items()
    )
    return "entity_id,state,last_changed\n" + "".join(lines)


def test_history_holds_each_value_until_it_changes(tmp_path):
    content = history(
        ("cell_voltage_2", {0.02: 3.31, 1200.02: 3.35, 1220.02: "unavailable", 1230.02: 3.32}),
        ("cell_voltage_1", {0.01: 3.3, 1200.01: 3.34, 1210.01: 3.341, 1230.01: 3.31}),
        ("current", {0: 0, 1200: 20, 1230: 0}),
        ("balancing_current", {0: 0.5}),
        ("total_voltage", {0: 6.61}),
        ("max_cell_voltage", {0: 3.31}),
    )
    log = read_pack_log(save(tmp_path, content))
    assert log.time_s == pytest.approx([0, 1190, 1200, 1210, 1220.02, 1230], abs=0.02)
    assert log.current_a.tolist() == [0, 0, 20, 20, 20, 0]
    np.testing.assert_array_equal(log.cell_v[:, 0], [3.3, 3.3, 3.34, 3.341, 3.341, 3.31])
    np.testing.assert_array_equal(log.cell_v[:, 1], [3.31, 3.31, 3.35, 3.35, np.nan, 3.32])
    assert not log.gaps


def test_history_has_a_gap_while_the_current_is_unavailable(tmp_path):
    current = {0: 0, 10: 5, 20: 5.1, 30: 0, 40: "unavailable", 940: 0, 950: 5, 960: 0}
    voltage = {s: 3.3 + 0.01 * a for s, a in current.items() if s != 40}
    log = read(tmp_path, history(("current", current), ("cell_voltage_1", voltage)))
    assert [(gap.start_s, gap.end_s) for gap in log.gaps] == [(30, 940)]


def test_pack_voltage_beside_every_cells():
    pack = read_pack_log(EXPORTS / "bms-all-cells.csv")
    assert pack.cell_v == pytest.approx(np.transpose([PULSE_V, np.add(PULSE_V, 0.01)]))
    assert pack.current_a.tolist() == PULSE_A
    with pytest.raises(InputError, match=r"2 cells.* --column voltage=.*cellbalance survey"):
        read_log(EXPORTS / "bms-all-cells.csv")
    one = read_log(EXPORTS / "bms-all-cells.csv", ReadOptions(column={"voltage": "cell_1_v"}))
    assert one.voltage_v.tolist() == PULSE_V


def test_pack_voltage_is_known_by_its_size(tmp_path):
    beside_one = text("home-assistant") + "sensor.bms_voltage,52.1,2025-02-07T21:19:32.000Z\n"
    assert read(tmp_path, beside_one).voltage_v.tolist() == PULSE_V
    titanate = (
        text("bms-all-cells").replace("pack_", "").replace(",7.", ",5.").replace(",3.", ",2.")
    )
    with pytest.raises(InputError, match="2 cells"):
        read(tmp_path, titanate)
