"""The ARM image on its emulated board, judged at the pins and by the power stage's currents."""

import math
import random
from statistics import fmean

import pytest

from drivers.canbus.link import CanFrame
from drivers.equalizer.messages import NO_FAULT, BoardFault, FlowState
from sim.firmware.cpu import FIRST_IRQ
from tests.firmware.cost import measure
from tests.firmware.image import ALL_OFF, CHARGE, DISCHARGE, OFF, Bench, built

pytestmark = pytest.mark.rig

RATED_MA = {CHARGE: 2750, DISCHARGE: 2350}
SIGN = {CHARGE: 1, DISCHARGE: -1}
each_way = pytest.mark.parametrize("way", RATED_MA, ids=["charge", "discharge"])


@pytest.fixture
def bench():
    bench = Bench().wait(50)
    yield bench
    assert not bench.stage.hazards


@pytest.fixture
def running(bench):
    bench.tell(CHARGE, 3, 2750, lease_ms=3000).wait(100)
    assert bench.stage.cell_a > 2.6
    return bench


def ms_until(bench, condition, most_ms=200):
    return next(ms for ms in range(1, most_ms) if bench.wait(1) and condition())


def test_no_output_is_ever_high_from_reset_until_a_command():
    bench = Bench()
    for _ in range(250):
        pins = bench.wait(1).board.pins
        assert (pins.coils, pins.charge, pins.pulses) == (0, False, ((0, 0), (0, 0)))
    _, running, faults, temperature_c, converters, version, _ = bench.status
    assert (running, faults, temperature_c, converters, version) == (set(), NO_FAULT, 25, 1, 1)
    assert (len(bench.frames), bench.mcu.clocks.hz, bench.mcu.resets) == (3, 48e6, 0)


def test_the_first_tick_differs_from_start_to_start():
    assert len({Bench(seed=seed).wait(10).status.tick for seed in range(5)}) == 5


@pytest.mark.parametrize(
    ("way", "chosen_a", "others_a"), [(CHARGE, 2.45, -0.3), (DISCHARGE, -2.25, 0.1)]
)
def test_every_cell_gets_the_currents_of_suns_table_2(bench, way, chosen_a, others_a):
    for cell in range(1, 13):
        bench.tell(way, cell, RATED_MA[way]).wait(200)
        polarity = {"P1", "P4"} if cell % 2 else {"P2", "P3"}
        assert bench.closed == {f"M{cell}", f"M{cell + 1}", *polarity}
        assert (bench.stage.cell, bench.board.pins.pwm_hz) == (cell, 30_000)
        string_a = fmean(bench.string_a[-80:])
        assert string_a == pytest.approx(others_a, rel=0.02)
        assert fmean(bench.cell_a[-80:]) + string_a == pytest.approx(chosen_a, rel=0.01)


@each_way
@pytest.mark.parametrize("cell_v", [2.6, 3.3, 4.2])
@pytest.mark.parametrize("milliamperes", [10, 100, 1000, 2300])
def test_it_regulates_with_little_overshoot_and_reports_what_flowed(way, cell_v, milliamperes):
    bench = Bench(cell_v=cell_v).wait(50).tell(way, 7, milliamperes).wait(500)
    cell_a = [SIGN[way] * ampere for ampere in bench.cell_a]
    assert fmean(cell_a[-400:]) == pytest.approx(milliamperes / 1000, rel=0.01, abs=0.003)
    assert max(cell_a) < milliamperes / 1000 + 0.12
    bench.wait(50)
    cell_as, string_as = abs(sum(bench.cell_a)) / 1000, abs(sum(bench.string_a)) / 1000
    truth = (string_as, cell_as) if way == CHARGE else (cell_as, string_as)
    drawn = sum(flow.source_a * flow.span_s for flow in bench.flows)
    given = sum(flow.sink_a * flow.span_s for flow in bench.flows)
    assert (drawn, given) == pytest.approx(truth, rel=0.01, abs=0.001)
    assert (bench.flows[-1].state, bench.off, bench.stage.hazards) == (FlowState.EXPIRED, True, {})


@pytest.mark.parametrize(
    ("order", "more", "fault"),
    [
        ((CHARGE, 3, 3026), {}, BoardFault.OVER_RATING),
        ((DISCHARGE, 3, 2586), {}, BoardFault.OVER_RATING),
        ((CHARGE, 3, 1000), {"unit": 3}, BoardFault.WRONG_UNIT),
        ((CHARGE, 13, 1000), {}, BoardFault.NO_SUCH_CHANNEL),
        ((CHARGE, 0, 1000), {}, BoardFault.NO_SUCH_CHANNEL),
    ],
)
def test_a_wrong_command_stops_it(running, order, more, fault):
    running.tell(*order, **more).wait(20)
    assert (running.off, running.status.faults) == (True, fault)


def test_the_enable_line_stops_it_and_it_does_not_restart(running):
    running.stage.enabled = False
    assert (running.wait(20).off, running.status.faults) == (True, BoardFault.DISABLED)
    running.stage.enabled = True
    assert running.wait(200).off


@pytest.mark.parametrize(("sensor_v", "shown_c"), [(1.36, 86), (0.0, math.nan), (3.3, math.nan)])
def test_heat_or_a_failed_thermometer_stops_it(running, sensor_v, shown_c):
    running.stage.forced_v[4] = sensor_v
    assert (running.wait(20).off, running.status.faults) == (True, BoardFault.OVER_TEMPERATURE)
    assert running.status.temperature_c == pytest.approx(shown_c, nan_ok=True)


@each_way
@pytest.mark.parametrize("after_ms", [0, 100])
@pytest.mark.parametrize(
    ("sensor", "volts"), [(0, 1.65), (1, 1.65), (1, 0.0), (2, 0.0), (2, 3.3), (3, 0.0), (3, 3.3)]
)
def test_a_failed_sensor_stops_it_below_4_a(bench, way, after_ms, sensor, volts):
    bench.tell(way, 5, RATED_MA[way]).wait(after_ms)
    bench.stage.forced_v[sensor] = volts
    bench.wait(150)
    assert (bench.off, bench.status.faults) == (True, BoardFault.HARDWARE)
    assert max(map(abs, bench.cell_a)) < 4


@pytest.mark.parametrize("volts", [0.0, 3.3])
def test_relays_stay_put_while_the_sensor_shows_current(running, volts):
    closed = running.closed
    running.stage.forced_v[0] = volts
    running.wait(5).tell(CHARGE, 8, 1000).wait(200)
    assert (running.stage.switching, running.closed, running.status.running) == (False, closed, {0})


def test_the_bridge_never_starts_if_a_relay_does_not_close(bench):
    bench.stage.relays.broken = 1 << 4
    bench.tell(CHARGE, 5, 2000)
    assert not any(bench.wait(1).stage.switching for _ in range(100))
    assert (bench.off, bench.status.faults) == (True, BoardFault.HARDWARE)
    assert bench.tell(CHARGE, 6, 2000).wait(100).stage.cell_a > 1.9  # nothing is latched


def test_a_stage_that_passes_no_current_is_given_up(bench):
    bench.stage.relays.broken, bench.stage.forced_v[2] = 1 << 4, 1.65  # open, but sensing a cell
    assert bench.tell(DISCHARGE, 5, 2000).wait(70).stage.switching
    bench.wait(100)
    assert (bench.off, bench.status.faults) == (True, BoardFault.HARDWARE)


def test_a_welded_relay_shorts_cells_as_the_page_warns():
    bench = Bench().wait(50).tell(CHARGE, 3, 1000).wait(100)
    bench.stage.relays.welded = 1 << 2
    assert "the relays short cells" in bench.tell(CHARGE, 5, 1000).wait(100).stage.hazards


def test_random_commands_never_do_harm(bench):
    rng, cells = random.Random(0), set()
    for _ in range(400):
        way = rng.choice([OFF, ALL_OFF] + 5 * [CHARGE, DISCHARGE])
        lease_ms = rng.choice([120, 160, 500])
        bench.tell(way, rng.randrange(14), rng.randrange(3200), lease_ms=lease_ms)
        if rng.random() < 0.2:
            bench.board.arriving.append(CanFrame(0x100, rng.randbytes(rng.randrange(9))))
        cells.add(bench.wait(rng.choice([0, 1, 5, 12, 25, 70])).stage.cell)
    assert cells >= set(range(1, 13))
    assert max(map(abs, bench.cell_a)) < 3.15
    assert bench.mcu.resets == 0


# Firmware that has gone wrong.

CRASHES = {
    "jump to nowhere": lambda mcu: mcu.cpu.jump(0x3000_0000),
    "undefined instruction": lambda mcu: (
        mcu.cpu.engine.mem_write(0x2000_3000, b"\x00\xde"),
        mcu.cpu.jump(0x2000_3000),
    ),
    "crystal fails": lambda mcu: mcu.break_crystal(),
    "stray interrupt": lambda mcu: mcu.cpu.enter(FIRST_IRQ + 7),
}


@pytest.mark.parametrize("crash", CRASHES)
def test_a_fault_handler_stops_the_bridge_and_then_opens_the_relays(running, crash):
    running.mcu.watchdog.oscillator_hz = 1  # the handler must do it alone
    CRASHES[crash](running.mcu)
    assert ms_until(running, lambda: not running.stage.switching) <= 2
    assert running.board.pins.coils
    assert ms_until(running, lambda: running.off) < 60
    assert running.mcu.resets == 0


def test_every_vector_that_is_not_used_goes_to_the_fault_handler():
    image = built()
    vectors = [image[at : at + 4] for at in range(0, 192, 4)]
    assert [n for n, vector in enumerate(vectors) if vector != vectors[3]] == [0, 1, 15, 46]


@pytest.mark.parametrize("oscillator_hz", [30_000, 50_000])
@pytest.mark.parametrize("masked", [False, True])
def test_the_watchdog_opens_the_relays_of_a_hung_loop(running, oscillator_hz, masked):
    running.mcu.watchdog.oscillator_hz = oscillator_hz
    running.mcu.cpu.jump(masked=masked)
    assert (running.wait(5).stage.switching, len(running.closed)) == (masked, 4)
    timeout_ms = 1000 * 500 * 4 / oscillator_hz
    assert 5 + ms_until(running, lambda: not running.board.pins.coils) == pytest.approx(
        timeout_ms, abs=1
    )
    assert (running.mcu.resets, running.wait(5).off) == (1, True)
    assert running.wait(300).off  # its lease was for 3 s
    assert running.tell(DISCHARGE, 4, 1000).wait(100).stage.cell_a < -0.9


def test_without_the_watchdog_a_hung_loop_keeps_its_relays_closed():
    bench = Bench(built(edits=(("stm32f072/system.c", "IWDG_KR = KEY_START;", ""),)))
    bench.wait(50).tell(CHARGE, 3, 2750).wait(100).mcu.cpu.jump()
    assert len(bench.wait(200).closed) == 4


CORE_BUGS = {
    "the relays short cells": (
        "converter.c",
        "move_relays(c, closing ? cell : c->connected_cell, closing);",
        "if (closing) move_relays(c, cell, true);",
    ),
    "the bridge switches while relays move": (
        "converter.c",
        "if (stop(c, ending, now_ms) &&",
        "if ((target->direction || stop(c, ending, now_ms)) &&",
    ),
}
NO_GUARDS = (
    ("stm32f072/outputs.c", "closed && !of_one_cell(coils, false)", "false"),
    ("stm32f072/outputs.c", "switching || relay <", "relay <"),
)


@pytest.mark.parametrize("guarded", [True, False])
@pytest.mark.parametrize("hazard", CORE_BUGS)
def test_the_outputs_guard_against_a_bug_in_the_core(hazard, guarded):
    bench = Bench(built(edits=(CORE_BUGS[hazard], *(() if guarded else NO_GUARDS))))
    bench.wait(50).tell(CHARGE, 3, 1000).wait(100).tell(CHARGE, 5, 1000).wait(150)
    if guarded:
        assert (bench.stage.hazards, bench.mcu.resets, bench.off) == ({}, 1, True)
    else:
        assert hazard in bench.stage.hazards


# The bus.


@pytest.mark.parametrize("bitrate", [125_000, 1_000_000])
def test_it_takes_its_address_and_bit_rate_from_make(bitrate):
    image = built("ADDRESS=63", f"BITRATE={bitrate}")
    assert Bench(image).wait(200).frames == []
    bench = Bench(image, bitrate=bitrate).wait(50)
    assert bench.tell(CHARGE, 1, 1000).wait(100).off
    assert bench.tell(CHARGE, 1, 1000, address=63).wait(100).stage.cell_a > 0.9
    assert {frame.id for frame in bench.frames} == {0x17F, 0x1BF}


def test_it_loses_no_command_of_a_full_bus_at_1_mbit():
    bench = Bench(built("BITRATE=1000000"), bitrate=1_000_000).wait(50)
    for count in range(401):
        bench.tell(CHARGE, 2, 1000 + count)
    assert fmean(bench.wait(150).cell_a[-50:]) == pytest.approx(1.4, rel=0.01)
    for count in range(7):
        bench.tell(CHARGE, 2, 1000 + count)
    assert bench.tell(OFF).wait(20).off


def test_reports_that_waited_out_a_dead_bus_are_dropped(running):
    running.board.connected = False
    running.wait(1000).frames.clear()
    running.board.connected = True
    assert 0.1 <= sum(flow.span_s for flow in running.wait(100).flows) <= 0.2


def test_it_fits_its_memory_and_its_millisecond():
    cost = measure(1_000_000)
    assert cost.flash_bytes < 10_000
    assert cost.static_bytes < 2048
    assert 100 < cost.stack_bytes < 0.7 * cost.stack_room_bytes
    assert 50 < cost.running_us < cost.flooded_us < 1000
