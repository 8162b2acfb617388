"""`cellbalance check`: its rules on simulated time, and the command against served plants."""

import asyncio
import re

import pytest
from click.testing import CliRunner
from crccheck.crc import Crc8SaeJ1850

from drivers.canbus.link import CanFrame
from drivers.clock import SimulatedClock
from drivers.enable_line import EnableLineSettings, NoEnableLine
from service.cli import main
from service.daemon.check import Level, bus_load, host, review
from service.daemon.check.can_bus import probe_can
from service.daemon.check.monitors import probe_spi
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from sim.runs.wires import links_to
from sim.server.config import served_config
from tests.extras import EVERY_SCENARIO
from tests.large_pack import adjacent
from tests.processes import free_port, wait_for

MATRIX = load_scenario("relay-matrix-20s")
TEN = [1, 2, 3, 4, 5, 7, 8, 9, 10, 11]
HALL = {"kind": "hall", "gpio": 2}


def probed(scenario, *, plant=None, clock=None, **believed):
    """`believed` is where the config differs from the pack."""
    plant, clock = plant or Plant(scenario, 0), clock or SimulatedClock()
    config = scenario.daemon_config().changed("test", **believed)
    links = links_to(plant, clock)
    links.can.send = lambda frames: pytest.fail("the probe spoke on CAN")
    verdicts = asyncio.run(probe_spi(config, links.spi, clock))
    return verdicts + asyncio.run(probe_can(config, links.can, clock))


def said(verdicts, level=Level.WRONG):
    chosen = [verdict for verdict in verdicts if verdict.level is level]
    assert all(verdict.remedy or level is Level.OK for verdict in chosen)
    return "\n".join(f"{verdict.found} -> {verdict.remedy}" for verdict in chosen)


def broken(scenario, kind, target=None):
    return scenario.varied(faults=[Injection(kind=kind, time_s=0, target=target)])


@pytest.mark.parametrize("name", EVERY_SCENARIO)
def test_a_sound_pack_passes_and_no_current_flows(name):
    plant = Plant(load_scenario(name), 0)
    verdicts = probed(plant.scenario, plant=plant)
    assert {verdict.level for verdict in verdicts} == {Level.OK}
    assert {"monitors", "cells", "CAN", "current"} <= {verdict.subject for verdict in verdicts}
    assert plant.pack.equalizer.last_active_s is None


def test_every_reading_is_listed_so_that_a_meter_can_find_an_offset():
    plant = Plant(broken(MATRIX, "reading-offset", 13), 0)
    lines = re.findall(r"from cell (\d+): (.*) V", said(probed(MATRIX, plant=plant), Level.OK))
    assert [first for first, _ in lines] == ["1", "11"]
    read_v = [float(volts) for _, line in lines for volts in line.split()]
    error_v = read_v - plant.pack.cells.voltage_v(plant.pack.cell_a(plant.time_s))
    assert error_v == pytest.approx([0] * 12 + [-0.04] + [0] * 7, abs=0.002)


@pytest.mark.parametrize(
    ("kind", "target", "words"),
    [
        ("spi-cut", 1, r"no device answers -> check power.*"),
        ("spi-cut", 2, r"chain ends after device 1 -> check the cable.*"),
        ("open-wire", 5, r"tap 5 open -> mend.*"),
        ("open-wire", 0, r"tap 0 open -> mend.*"),
        ("board-silent", None, r"no board answering at address 0 -> check its supply.*"),
        ("current-sensor-lost", None, r"no current sensor: frame 0x521 never came.*"),
        ("can-cut", None, r"no board answering.*\nno current sensor.*"),
        ("overvoltage", 7, r"above max_cell_v, 4.2 V: cell 7 at 4.[23]\d\d V.*"),
        ("undervoltage", 20, r"below min_cell_v, 2.5 V: cell 20 at 2.[34]\d\d V.*"),
        ("overtemperature", 12, r"above max_c, 55 °C: device 2 GPIO 1 at 65 °C.*"),
    ],
)
def test_each_fault_is_named_and_nothing_else(kind, target, words):
    assert re.fullmatch(words, said(probed(broken(MATRIX, kind, target))))


@pytest.mark.parametrize(
    ("believed", "words"),
    [
        ({"monitor": {"channels": [TEN] * 3}}, "chain ends after device 2"),
        ({"monitor": {"channels": [TEN]}}, "the chain goes on after device 1"),
        ({"monitor": {"channels": [[*TEN, 12], TEN]}}, "take an unused input out"),
        ({"monitor": {"thermistors": [1, 3]}}, "open or shorted: device 1 GPIO 3, device 2 GPIO 3"),
        ({"limits": {"min_c": 30}}, "below min_c, 30 °C: device 1 GPIO 1 at 25 °C"),
        ({"pack": {"cell": "a123-26650-lfp"}}, "is pack.cell the right chemistry?"),
        ({"equalizer": {"first_board": 3}}, "at address 3 -> correct equalizer.first_board"),
        (
            {"equalizer": {"module_cells": 10, "converters_per_board": 2}},
            "board 0 has too few converters: 1, and the config needs 2",
        ),
        ({"current_sensor": {"kind": "lem-cab"}}, 'set kind = "ivt-s"'),
        ({"current_sensor": {"kind": "lem-cab", "can_id": 0x521}}, "frame 0x521 arrives, but"),
        ({"current_sensor": {"byte_order": "little"}}, "check current_sensor.byte_order"),
    ],
)
def test_a_config_that_does_not_match_the_pack(believed, words):
    scenario = MATRIX.changed("test", plant={"current_offset_a": 0.1})
    assert words in said(probed(scenario, **believed))


def test_a_hall_sensor_is_read_through_the_monitor():
    scenario = MATRIX.changed("test", current_sensor=HALL)
    assert re.search(r"hall reads [-+]0\.0", said(probed(scenario), Level.OK))
    assert "GPIO 2 of device 1" in said(probed(broken(scenario, "current-sensor-lost")))
    assert "check current_sensor.zero_v" in said(probed(scenario, current_sensor={"zero_v": 2}))


def test_a_dead_input_is_not_blamed_on_the_chemistry():
    plant = Plant(MATRIX, 0)
    plant.pack.sensing.forced_v[3] = 0.2
    assert "no cell on the input: cell 4 at 0.2" in said(probed(MATRIX, plant=plant))


def test_noise_is_only_a_warning():
    verdicts = probed(broken(MATRIX, "spi-noise"))
    assert "a noisy link" in said(verdicts, Level.WARNING)
    assert not said(verdicts)


def test_a_board_that_runs_unasked_is_reported():
    rig = Rig(MATRIX)
    rig.run(60, stop=lambda rig: rig.plant.pack.equalizer.last_active_s is not None)
    rig.plant.inject(Injection(kind="board-stuck", time_s=rig.plant.time_s))
    verdicts = probed(MATRIX, plant=rig.plant, clock=rig.clock)
    assert "board 0 is running converter 0" in said(verdicts)


@pytest.mark.parametrize(
    ("status", "words"),
    [("02 00 00 00 00 00 41", "speaks protocol 2"), ("01 00 00 00 01 00 82", "over temperature")],
)
def test_what_a_board_says_of_itself(status, words):
    data = bytes.fromhex(status)
    plant = Plant(MATRIX, 0)
    frame = CanFrame(0x180, data + Crc8SaeJ1850.calcbytes(b"\x80\x01" + data))
    plant.speak = lambda time_s: [frame]
    assert words in said(probed(MATRIX, plant=plant))


def test_missing_safeguards_are_warnings():
    bare = MATRIX.daemon_config().changed("test", monitor={"thermistors": []})
    warnings = said(review(bare), Level.WARNING)
    assert re.fullmatch("no thermistors.*\nno enable line.*\nno state file.*", warnings)
    full = MATRIX.daemon_config().changed(
        "test", enable_line={"line": 17}, state={"file": "s"}, web={}
    )
    assert not said(review(full), Level.WARNING)
    passive = load_scenario("passive-12s").daemon_config()
    assert "enable" not in said(review(passive), Level.WARNING)


def test_secrets_that_cannot_be_used_are_warnings_and_are_not_shown(tmp_path):
    (tmp_path / "token").write_text("hunter2")
    mqtt = {"username": "me", "password_file": tmp_path / "absent"}
    config = MATRIX.daemon_config().changed(
        "test", mqtt=mqtt, web={"token_file": tmp_path / "token"}
    )
    warnings = said(review(config), Level.WARNING)
    assert "web.token_file" in warnings
    assert "password_file" in warnings
    assert "hunter2" not in warnings


def adapter_warnings(tmp_path, monkeypatch, config, frames=512, device="1-1.2:1.0"):
    monkeypatch.setattr(bus_load, "INTERFACES", tmp_path)
    (tmp_path / "can0").mkdir()
    (tmp_path / "can0/tx_queue_len").write_text(f"{frames}\n")
    (tmp_path / "can0/device").symlink_to(f"../{device}")
    return said(bus_load.probe_adapter(config), Level.WARNING)


@pytest.mark.parametrize(
    ("cells", "frames", "warned"), [(9, 10, True), (9, 256, False), (9, 0, False), (300, 256, True)]
)
def test_a_short_transmit_queue(tmp_path, monkeypatch, cells, frames, warned):
    warnings = adapter_warnings(tmp_path, monkeypatch, adjacent(cells), frames)
    assert ("txqueuelen 512" in warnings) == warned


@pytest.mark.parametrize("device", ["spi0.1", "spi1.0", "spi10.0", "1-1.2:1.0"])
def test_an_adapter_on_the_monitors_controller(tmp_path, monkeypatch, device):
    warnings = adapter_warnings(tmp_path, monkeypatch, MATRIX, device=device)
    assert ("can0 shares SPI0" in warnings) == (device == "spi0.1")


# Frames a second: 100 of the sensor, 10 for each board and converter, and 2 a cycle for each
# converter. 500 kbit/s carries 4,000.
@pytest.mark.parametrize(
    ("cells", "keys", "level", "words"),
    [
        (97, {}, Level.OK, "96 converters can take 52 % of 500 kbit/s"),
        (161, {}, Level.WARNING, "85 %"),
        (161, {"bitrate": 1_000_000}, Level.OK, "42 % of 1000 kbit/s"),
        (161, {"report_period_s": 0.2}, Level.OK, "64 %"),
        (81, {"cycle_s": 0.05}, Level.WRONG, "104 %"),
        (576, {}, Level.WRONG, "299 %"),
    ],
)
def test_the_bus_load(cells, keys, level, words):
    (verdict,) = [v for v in review(adjacent(cells, **keys)) if v.subject == "CAN"]
    assert verdict.level is level and words in verdict.found


@pytest.mark.parametrize("persists", "YN")
def test_a_kernel_that_leaves_outputs_high(tmp_path, monkeypatch, persists):
    monkeypatch.setattr(host, "MODULES", tmp_path)
    monkeypatch.setattr(host, "open_enable_line", lambda settings: NoEnableLine())
    (folder := tmp_path / "pinctrl_bcm2835/parameters").mkdir(parents=True)
    (folder / "persist_gpio_outputs").write_text(f"{persists}\n")
    warnings = said(host.probe_enable_line(EnableLineSettings(line=17)), Level.WARNING)
    assert ("strict_gpiod" in warnings) == (persists == "Y")


def check(*args):
    return CliRunner().invoke(main, ["check", *map(str, args)], catch_exceptions=False)


@pytest.fixture
def blank_pi(tmp_path):
    """A config whose devices do not exist."""
    text = served_config(MATRIX, 1, 2, free_port())
    text = text.replace("tcp://127.0.0.1:1", f"{tmp_path}/spidev0.0")
    text = text.replace("socketcand://127.0.0.1:2/can0", "socketcan://absent0")
    path = tmp_path / "config.toml"
    path.write_text(f'{text}\n[enable_line]\nchip = "{tmp_path}/gpiochip0"\nline = 17\n')
    return path


def test_a_blank_pi_is_told_all_that_it_lacks_at_once(blank_pi):
    result = check(blank_pi)
    assert result.exit_code == 1
    for words in ("SPI is not enabled", "no CAN interface absent0", "line 17", "3 problems"):
        assert words in result.stdout


def test_offline_touches_no_hardware(blank_pi):
    result = check(blank_pi, "--offline")
    assert result.exit_code == 0
    assert "20 cells of 2.7 Ah on 2 x ltc6811" in result.stdout


def test_a_bad_config_exits_2(blank_pi):
    blank_pi.write_text(blank_pi.read_text().replace("thermistors", "thermistor"))
    result = check(blank_pi)
    assert result.exit_code == 2
    assert "config.toml: monitor.thermistor: unknown key" in result.stderr


def test_a_bus_that_another_process_holds_is_left_alone(blank_pi):
    with blank_pi.with_name("spidev0.0").open("w"):
        result = check(blank_pi)
    assert result.exit_code == 1
    assert "nothing was probed" in result.stdout
    assert "absent0" not in result.stdout


def test_a_served_plant_passes_and_stays_off(served):
    plant = served("relay-matrix-20s")
    result = check(plant.config)
    assert result.exit_code == 0, result.output
    assert "1 board idle and ready" in result.stdout
    checked_s = plant.truth()["time_s"]
    wait_for(lambda: plant.truth()["time_s"] > checked_s)
    assert plant.truth()["last_active_s"] is None


@pytest.mark.slow
def test_a_served_plant_with_three_faults(served):
    faults = [f"--fault={kind}@0" for kind in ("open-wire", "board-silent", "current-sensor-lost")]
    result = check(served("relay-matrix-20s", *faults).config)
    assert result.exit_code == 1
    for words in ("tap 10 open", "no board answering", "no current sensor", "3 problems"):
        assert words in result.stdout
