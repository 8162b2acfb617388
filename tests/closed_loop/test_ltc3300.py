"""The daemon on emulated DC2100B boards."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from drivers.monitors.ltc681x import Ltc681x
from service.core.jobs import InlineJobs
from service.core.readings.calibration import Calibration
from service.daemon.assembly import build_loop
from service.daemon.check import Level
from service.daemon.check.monitors import probe_spi
from service.files.errors import InputError
from service.telemetry.state import Loop, state_of
from sim.plant.circuits.flybacks import Flybacks
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig, simulate
from tests.replays import replay_recording
from tests.service.records.bench import Bench, links_to

DC2100B = load_scenario("dc2100b-12s")
# One thermistor spares the wait for a sweep of twelve.
QUICK = DC2100B.changed("test", monitor={"thermistors": [1]}, plant={"soc_known": True})
STACKED = QUICK.changed(
    "test",
    monitor={"channels": [list(range(1, 13)), [4, 5, 6, 9, 10, 11, 12]], "addresses": [0, 5]},
    plant={"soc_pct": [*DC2100B.plant.soc_pct, 50, 64, 53, 46, 67, 56, 62]},
)
AT_S = 8.03


def faulted(kind, scenario=QUICK, time_s=AT_S, **more):
    return scenario.varied(faults=[Injection(kind=kind, time_s=time_s, **more)])


def stacks(rig):
    return list(rig.plant.pack.equalizer.boards.values())


def true_a(rig):
    return rig.plant.pack.equalizer.currents(rig.plant.time_s).cell_a


def codes(rig):
    return {fault["code"] for fault in rig.result().faults}


@pytest.mark.parametrize(
    ("kind", "raised", "within_s"),
    [
        ("spi-cut", {"spi-link"}, 2.5),
        ("daemon-freeze", set(), 2.5),
        ("board-silent", {"board-silent"}, 2.5),
        ("overvoltage", {"overvoltage"}, 0.5),
        ("can-cut", {"current-sensor-lost"}, 1.0),
    ],
)
def test_the_slowest_watchdog_stops_it_with_no_enable_line(kind, raised, within_s):
    rig = Rig(faulted(kind).changed("test", plant={"enable_line": False}))
    for chip in stacks(rig)[0].chips:
        chip.watchdog_s = 2.25
    rig.run(AT_S + 4)
    assert AT_S < rig.result().last_active_s <= AT_S + within_s
    assert codes(rig) == raised


def test_the_quickest_watchdog_never_ends_at_the_longest_cycle():
    slow = {"control": {"cycle_s": 0.5, "lease_s": 1}, "limits": {"stale_s": 1}}
    rig, lapses = Rig(QUICK.changed("test", **slow)), []
    for chip in stacks(rig)[0].chips:
        chip.watchdog_s = 0.75
    rig.run(20, lambda rig: lapses.append(rig.snapshot.reading.measurement.balancing.lapses))
    assert true_a(rig).any() and not any(lapses) and not codes(rig)


def test_measuring_without_deciding_does_not_feed_the_watchdog():
    rig = Rig(QUICK)
    rig.run(AT_S)

    async def only_measure():
        for _ in range(15):
            await rig.loop.hardware.measure()
            await rig.clock.sleep_until(rig.clock.now() + 0.2)

    assert true_a(rig).any()
    asyncio.run(only_measure())
    assert AT_S < rig.result().last_active_s < AT_S + 2.5


@pytest.mark.parametrize("restart", [False, True])
def test_the_word_is_cleared_at_the_end_and_at_the_next_start(restart):
    rig = Rig(QUICK)
    rig.run(AT_S)
    assert true_a(rig).any()
    if restart:
        rig.loop = build_loop(rig.config, links_to(rig.plant, rig.clock), InlineJobs())
    asyncio.run(rig.loop.cycle() if restart else rig.loop.hardware.stop())
    assert not true_a(rig).any()
    assert [chip.held for chip in stacks(rig)[0].chips] == [(0,) * 6] * 2


def test_the_enable_line_stops_a_stuck_board():
    result = simulate(faulted("board-stuck"), duration_s=AT_S + 6)
    assert "board-stuck" in {fault["code"] for fault in result.faults}
    assert AT_S < result.last_active_s < AT_S + 2


def test_balancers_that_ignore_commands_are_left_to_their_watchdog():
    rig = Rig(QUICK.changed("test", plant={"enable_line": False}))
    rig.run(AT_S)
    [stack] = stacks(rig)
    shift = stack.shift
    stack.shift = lambda byte, time_s: shift(0xAC if byte in (0xAE, 0xAF) else byte, time_s)
    rig.run(AT_S + 8)
    assert "board-stuck" in codes(rig)
    assert AT_S < rig.result().last_active_s < AT_S + 5


def test_a_lost_execute_cannot_leave_a_balancer_running_the_old_way():
    rig = Rig(QUICK)
    hardware, circuit = rig.loop.hardware, QUICK.design.circuit
    rating, (discharge, charge, *_) = circuit.rating(np.full(12, 3.7)), np.eye(24)
    asyncio.run(hardware.command(discharge, rating, enable=True))
    assert true_a(rig)[0] < -3
    [stack], lost = stacks(rig), iter([0xFF] * 2)
    shift = stack.shift
    stack.shift = lambda byte, time_s: shift(next(lost, byte) if byte == 0xAF else byte, time_s)
    asyncio.run(hardware.command(charge, rating, enable=True))
    assert true_a(rig)[0] > 3


def test_a_chip_that_trips_is_named():
    rig = Rig(STACKED)
    rig.run(AT_S)
    stacks(rig)[1].chips[1].too_hot = True
    rig.run(AT_S + 1)
    [fault] = rig.snapshot.faults
    assert fault.detail == "the upper LTC3300 of monitor 2 reports a die above 155 °C"
    assert not true_a(rig).any()


@pytest.mark.parametrize("kind", ["spi-noise", "chip-reset", "daemon-freeze"])
def test_it_rides_through_and_reports_what_ran_at_each_sample(kind, monkeypatch):
    scenario = faulted(kind, STACKED, end_s=AT_S + (10 if kind == "spi-noise" else 3))
    rig = Rig(scenario.changed("test", plant={"tolerance_pct": 0}))
    measure, pairs = Ltc681x.measure, []

    async def sample(chip):
        result = await measure(chip)
        pairs.append([true_a(rig)])
        return result

    monkeypatch.setattr(Ltc681x, "measure", sample)
    rig.loop.listeners.append(lambda s: pairs[-1].append(s.reading.measurement.balancing))
    start_soc = rig.plant.pack.cells.soc.copy()
    rig.run(20)
    assert true_a(rig).any() and codes(rig) <= {"daemon-stalled"}
    for real_a, balancing in pairs:
        assert balancing.cell_a == pytest.approx(real_a, abs=0.3)
    cells = rig.plant.pack.cells
    counted_as = sum(balancing.cell_as for _, balancing in pairs)
    # One cycle is not yet counted, and a watchdog's time is known to 0.75 s.
    slack_s = 0.3 + 0.75 * (kind == "daemon-freeze")
    moved_as = 3600 * cells.capacity_ah * (cells.soc - start_soc)
    assert counted_as == pytest.approx(moved_as, abs=6 * slack_s)


@pytest.mark.parametrize(
    ("scenario", "lead_mohm", "within"), [(STACKED, 10, 0.01), (QUICK, 0, 0.025)]
)
def test_each_channels_current_is_learnt(scenario, lead_mohm, within, monkeypatch):
    errors, build = [], Flybacks.__init__

    def noting_errors(self, stacks, parts, monitor, real_over_rated):
        errors.append(real_over_rated.ravel())
        build(self, stacks, parts, monitor, real_over_rated)

    monkeypatch.setattr(Flybacks, "__init__", noting_errors)
    rig = Rig(scenario.changed("test", plant={"lead_mohm": lead_mohm}), seed=7)
    rig.run(60)
    measurement = rig.snapshot.reading.measurement
    [true_gain] = errors
    on = (measurement.balancing.channel_a > 0) & (np.arange(len(true_gain)) < 24)
    assert true_gain[on].std() > 0.04
    assert (rig.controller.memory().calibration.gain / true_gain)[on].std() < within
    assert not codes(rig)


def test_readings_that_fit_no_circuit_teach_nothing(monkeypatch):
    observe = Calibration.observe

    def on_other_cells(calibration, now):
        scan = replace(now.scan, cell_v=np.roll(now.scan.cell_v, 3))
        return observe(calibration, replace(now, scan=scan))

    monkeypatch.setattr(Calibration, "observe", on_other_cells)
    rig = Rig(QUICK)
    rig.run(30)
    learnt = rig.controller.memory().calibration
    assert learnt.passes.max() >= 3 and (learnt.gain == 1).all()


def test_the_dashboard_gets_each_flow_with_its_secondary_and_each_cells_temperature():
    ambient_c = list(range(20, 32))
    rig = Rig(DC2100B.changed("test", plant={"ambient_c": ambient_c, "soc_known": True}))
    rig.run(14)
    state = state_of(rig.snapshot, "pack", rig.config.design, Loop.model_construct())
    paths = {(flow.source, flow.sink) for flow in state.flows}
    assert {((3, 3), (1, 12)), ((9, 9), (7, 12))} & paths
    assert {max(path, key=np.ptp) for path in paths} == {(1, 12), (7, 12)}
    assert state.temperature_c == pytest.approx(ambient_c, abs=0.3)


def test_a_recording_replays_exactly_from_a_keyframe_in_mid_calibration(tmp_path, monkeypatch):
    monkeypatch.setattr("service.records.recorder.STRETCH_S", 5.0)
    monkeypatch.setattr("service.records.recorder.BEFORE_S", 8.0)
    bench = Bench(tmp_path, STACKED, faults=[("spi-noise", 20), ("spi-cut", 24)])
    with bench.recording():
        bench.run(26)
    replay = replay_recording(bench.recordings[-1])
    assert (replay.inexact, replay.differences) == ("", [])
    assert replay.recording.cycles[0].time_s > AT_S


@pytest.mark.parametrize(
    ("kind", "found"),
    [
        ("board-silent", "no LTC3300 answers behind device 2"),
        ("overtemperature", "above max_c, 55 °C: device 1 thermistor 1 at 65 °C"),
    ],
)
def test_check_names_what_is_wrong(kind, found):
    rig = Rig(faulted(kind, STACKED, 0, target=2 if kind == "board-silent" else 1))
    links = links_to(rig.plant, rig.clock)
    verdicts = asyncio.run(probe_spi(rig.config, links.spi, rig.clock))
    assert [verdict.found for verdict in verdicts if verdict.level is not Level.OK] == [found]


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"control": {"cycle_s": 1, "lease_s": 2}}, "equalizer: ltc3300 needs control.cycle_s"),
        ({"current_sensor": {"kind": "hall", "gpio": 1}}, "a dc2100b has no GPIO free"),
        ({"monitor": {"channels": [list(range(1, 12))]}}, "correct monitor.channels"),
    ],
)
def test_a_config_that_cannot_work_is_refused(tables, complaint):
    with pytest.raises(InputError, match=complaint):
        DC2100B.daemon_config().changed("test", **tables)
