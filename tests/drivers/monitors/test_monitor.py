"""The driver against the emulated chips."""

import numpy as np
import pytest

from drivers.errors import LinkError
from drivers.monitors import open_monitor
from drivers.monitors.interface import Finding, Problem
from drivers.monitors.parts import PARTS
from tests.drivers.monitors.bench import LAYOUTS, Bench, full

every_layout = pytest.mark.parametrize("layout", LAYOUTS)
each_family = pytest.mark.parametrize("layout", ["ltc6803", "ltc6811"])


def findings(scans):
    return {finding for scan in scans for finding in scan.findings}


@every_layout
async def test_a_healthy_pack_reads_true_without_retries(layout):
    bench = Bench(layout, hall_gpio=2)
    scans = await bench.run(20, cycle_s=0.5)
    assert all(bench.is_true(scan) and scan.diagnosed and not scan.retries for scan in scans)
    assert not findings(scans)
    assert scans[-1].temperature_c == pytest.approx([20, 21], abs=0.1)
    assert scans[-1].hall_v == pytest.approx(2.345, abs=0.002)


@pytest.mark.parametrize("devices", [1, 32])
async def test_chains_wake_from_sleep_without_retries(devices):
    bench = Bench(channels=full(12, devices))
    scans = await bench.run(9, cycle_s=3)
    assert all(bench.is_true(scan) for scan in scans)
    assert not findings(scans)
    assert scans[0].retries == 0


@pytest.mark.parametrize("chip", PARTS)
async def test_the_longest_chain_is_diagnosed_in_half_a_second_of_bus_time(chip):
    bench = Bench(chip, channels=full(PARTS[chip].channels, 32))
    scan = await bench.monitor.scan()
    assert scan.diagnosed
    assert bench.is_true(scan)
    assert not scan.findings
    assert bench.clock.now() < 0.5


@every_layout
@pytest.mark.parametrize("stall_s", [5e-3, 8e-3])
async def test_a_stall_before_every_transfer_costs_no_retries(layout, stall_s):
    bench = Bench(layout, hall_gpio=2)
    transfer = bench.link.transfer

    async def stalled(frames):
        await bench.clock.sleep_until(bench.clock.now() + stall_s)
        return await transfer(frames)

    bench.link.transfer = stalled
    await bench.monitor.bleed(np.ones(bench.settings.cells, bool))
    scans = await bench.run(4, cycle_s=0.5)
    assert all(bench.is_true(scan) and not scan.retries for scan in scans)
    assert not findings(scans)


async def test_a_scan_says_when_the_cells_were_sampled():
    bench, sampled_s = Bench(hall_gpio=2), []
    await bench.run(0.2)
    bench.pack.cell_v = lambda time_s: sampled_s.append(time_s) or bench.pack.volts
    assert [(await bench.monitor.scan()).time_s] == pytest.approx(sampled_s, abs=1e-6)


async def test_no_scan_of_192_cells_fills_a_cycle_of_50_ms():
    bench = Bench(channels=full(12, 16))
    await bench.monitor.scan()
    for _ in range(400):
        start_s = bench.clock.now()
        await bench.monitor.scan()
        assert bench.clock.now() - start_s < 0.032
        await bench.clock.sleep_until(start_s + 0.0501)


async def test_retries_of_a_switch_write_count_towards_the_next_scan():
    bench = Bench()
    await bench.run(0.2)
    deliver, losses = bench.chips.exchange, iter([True])
    bench.chips.exchange = lambda mosi, time_s: deliver(
        b"\xff" * len(mosi) if mosi and next(losses, False) else mosi, time_s
    )
    await bench.monitor.bleed(np.ones(bench.settings.cells, bool))
    assert [scan.retries for scan in await bench.run(0.4)] == [1, 0]


@pytest.mark.parametrize("gpio", range(1, 10))
async def test_any_gpio_can_carry_the_hall_sensor(gpio):
    bench = Bench("ltc6813", hall_gpio=gpio, thermistors=[])
    scan = await bench.monitor.scan()
    assert scan.hall_v == pytest.approx(2.345, abs=0.001)
    assert scan.temperature_c.size == 0


def test_the_hall_sensor_cannot_share_a_pin_with_a_thermistor():
    with pytest.raises(ValueError, match=r"free ones are \[2, 3, 4, 5\]"):
        Bench(hall_gpio=1)


async def test_temperatures_are_listed_device_by_device():
    scan = await Bench("ltc6813", thermistors=[2, 6, 9]).monitor.scan()
    assert scan.temperature_c == pytest.approx([20, 20, 20, 21, 21, 21], abs=0.1)


@pytest.mark.parametrize("cycle_s", [0.05, 0.11, 0.44, 0.5, 1.0])
async def test_a_temperature_is_never_a_second_old(cycle_s):
    bench = Bench()
    bench.pack.thermistor_c = lambda time_s: np.full(2, 20 + 5 * time_s)
    for scan in await bench.run(6, cycle_s):
        assert scan.time_s + cycle_s - (scan.temperature_c[0] - 20) / 5 <= 1.0


async def ride_through_noise(bench, scans):
    bench.chips.bit_error_rate = 1e-3
    bleeding = np.arange(bench.settings.cells) % 3 == 0
    await bench.monitor.bleed(bleeding)
    retries = 0
    for count in range(scans):
        # Each scan differs from the last, so stale results would show.
        bench.pack.volts = bench.pack.volts + (0.01 if count % 2 else -0.01)
        (scan,) = await bench.run(0.9, cycle_s=0.9)
        assert bench.is_true(scan)
        assert not scan.findings
        assert scan.temperature_c[:2] == pytest.approx([20, 21], abs=0.1)
        assert (bench.chips.bleeding(bench.clock.now()) == bleeding).all()
        retries += scan.retries
    assert retries > 0


@every_layout
async def test_bit_errors_cost_only_retries(layout):
    await ride_through_noise(Bench(layout), 40)


@pytest.mark.slow
@every_layout
async def test_hours_of_bit_errors_cost_only_retries(layout):
    await ride_through_noise(Bench(layout, seed=2), 4000)


@each_family
async def test_bit_errors_on_a_long_chain_cost_only_retries(layout):
    await ride_through_noise(Bench(layout, channels=full(12, 16)), 20)


@each_family
async def test_losing_any_run_of_frames_never_gives_a_wrong_voltage(layout):
    """The first scan leaves test results in the registers, and the second must not take them."""
    for lost in range(1, 32):
        bench = Bench(layout)
        await bench.run(0.2)
        bench.pack.volts = bench.pack.volts + 0.02
        fates = iter(f"{lost:05b}")
        deliver = bench.chips.exchange
        bench.chips.exchange = lambda mosi, time_s, fates=fates, deliver=deliver: deliver(
            b"\xff" * len(mosi) if mosi and next(fates, "0") == "1" else mosi, time_s
        )
        assert bench.is_true(await bench.monitor.scan())


@pytest.mark.parametrize("lost", [1, 2, 3])
async def test_an_ltc6803_that_misses_sttmpad_repeats_no_earlier_reading(lost):
    bench = Bench("ltc6803", hall_gpio=2)
    await bench.run(1, cycle_s=1)
    bench.pack.celsius, bench.pack.hall = bench.pack.celsius + 10, 1.5
    deliver, losses = bench.chips.exchange, [b"\xff\xff"] * lost
    bench.chips.exchange = lambda mosi, time_s: deliver(
        losses.pop() if losses and mosi == bytes.fromhex("30 50") else mosi, time_s
    )
    scan = await bench.monitor.scan()
    assert scan.hall_v == pytest.approx(1.5, abs=0.003)
    assert scan.temperature_c == pytest.approx(bench.pack.celsius, abs=0.2)
    assert scan.retries == lost


@every_layout
async def test_a_reset_is_ridden_through(layout):
    bench = Bench(layout)
    await bench.run(1)
    bench.chips.reset()
    scans = await bench.run(3)
    assert all(bench.is_true(scan) for scan in scans)
    assert not findings(scans)
    assert [bool(scan.retries) for scan in scans[:2]] == [True, False]


@each_family
async def test_a_reset_at_any_moment_of_the_diagnostics_finds_nothing(layout):
    reference = Bench(layout)
    await reference.monitor.scan()
    for moment in [index for index, frame in enumerate(reference.sent) if frame][::3]:
        bench = Bench(layout)

        def exchange(mosi, time_s, bench=bench, deliver=bench.chips.exchange, moment=moment):
            if len(bench.sent) == moment:
                bench.chips.reset()
            return deliver(mosi, time_s)

        bench.chips.exchange = exchange
        scan = await bench.monitor.scan()
        assert bench.is_true(scan)
        assert not scan.findings


@pytest.mark.parametrize(
    ("layout", "reachable", "detail"),
    [
        ("ltc6811", 1, "chain ends after device 1"),
        ("ltc6803", 1, "chain ends after device 1"),
        ("ltc6811-2", 1, "no answer from address 1"),
        ("ltc6813", 0, "no device answers; check power, wiring and spi.mode"),
    ],
)
async def test_a_cut_is_located_and_mends_by_itself(layout, reachable, detail):
    bench = Bench(layout)
    await bench.run(1)
    bench.chips.cut_after = reachable
    scans = await bench.run(4)
    assert {scan.findings for scan in scans} == {(Finding(Problem.NO_ANSWER, detail),)}
    assert (np.isnan(scans[0].cell_v) == (bench.settings.device_of_cell >= reachable)).all()
    assert np.isnan(scans[-1].temperature_c).tolist() == [reachable == 0, True]
    bench.chips.cut_after = None
    scan = (await bench.run(0.4))[-1]
    assert bench.is_true(scan)
    assert not scan.findings


async def test_a_cut_chain_of_192_cells_costs_little_time():
    bench = Bench(channels=full(12, 16))
    await bench.run(1)
    bench.chips.cut_after = 5
    for limit_s in (0.06, 0.04, 0.04):
        start_s = bench.clock.now()
        await bench.monitor.scan()
        assert bench.clock.now() - start_s < limit_s


async def test_a_failed_link_is_a_finding_and_switches_follow_when_it_returns():
    bench = Bench()
    await bench.monitor.bleed(np.ones(bench.settings.cells, bool))
    await bench.run(0.4)

    def broken(mosi, time_s):
        raise LinkError("unplugged")

    working, bench.chips.exchange = bench.chips.exchange, broken
    await bench.monitor.bleed(np.zeros(bench.settings.cells, bool))
    scan = await bench.monitor.scan()
    assert scan.findings == (Finding(Problem.NO_ANSWER, "unplugged"),)
    assert np.isnan([*scan.cell_v, *scan.temperature_c]).all()
    bench.chips.exchange = working
    scan = await bench.monitor.scan()
    assert bench.is_true(scan)
    assert not np.isnan(scan.temperature_c).any()
    assert not bench.chips.bleeding(bench.clock.now()).any()


@each_family
async def test_a_device_that_forgets_its_configuration_is_named(layout):
    bench = Bench(layout)
    bench.chips.devices[1].health.keeps_configuration = False
    lost = Finding(Problem.CONFIG_LOST, "device 2 does not keep its configuration")
    assert lost in (await bench.monitor.scan()).findings
    bench.chips.devices[1].health.keeps_configuration = True
    assert not (await bench.run(20, cycle_s=1))[-1].findings


async def test_switches_that_will_not_open_are_reported_and_the_rest_stay_open():
    bench = Bench()
    await bench.monitor.bleed(np.ones(bench.settings.cells, bool))
    bench.chips.devices[1].health.keeps_configuration = False
    scan = await bench.monitor.scan()
    assert [finding.problem for finding in scan.findings] == [Problem.CONFIG_LOST]
    assert not bench.chips.bleeding(bench.clock.now())[:12].any()


@every_layout
async def test_each_switch_serves_its_own_cell(layout):
    bench = Bench(layout)
    for only in np.eye(bench.settings.cells, dtype=bool):
        await bench.monitor.bleed(only)
        assert (bench.chips.bleeding(bench.clock.now()) == only).all()


@every_layout
async def test_bleeding_pauses_for_measurements_and_dies_with_the_host(layout):
    bench = Bench(layout)
    changes_s = []
    bench.chips.on_bleed_change = changes_s.append

    def cell_v(time_s):
        if bench.chips.bleeding(time_s).any():
            return bench.pack.volts - 0.05
        assert time_s - changes_s[-1] > 1e-3
        return bench.pack.volts

    bench.pack.cell_v = cell_v
    await bench.monitor.bleed(np.ones(bench.settings.cells, bool))
    scans = await bench.run(4)
    assert all(bench.is_true(scan) and not scan.findings for scan in scans)
    sags_v = [scan.cell_v - scan.bleeding_v for scan in scans if scan.bleeding_v is not None]
    assert np.array(sags_v) == pytest.approx(np.full((2, bench.settings.cells), 0.05), abs=0.004)
    assert bench.chips.bleeding(bench.clock.now()).all()
    assert not bench.chips.bleeding(bench.clock.now() + 2.5).any()


async def test_unchanged_switches_cost_no_traffic():
    bench = Bench()
    cells = np.zeros(bench.settings.cells, bool)
    await bench.monitor.bleed(cells)
    assert not bench.sent
    cells[3] = True
    await bench.monitor.bleed(cells)
    bench.sent.clear()
    await bench.monitor.bleed(cells)
    assert not bench.sent


async def test_the_same_replies_at_the_same_times_draw_the_same_frames():
    recording, record = [], Bench()
    record.chips.bit_error_rate = 1e-3
    transfer = record.link.transfer

    async def tape(frames):
        replies = await transfer(frames)
        recording.append((frames, replies, record.clock.now()))
        return replies

    record.link.transfer = tape
    await record.run(5)

    replay = Bench(seed=9)

    class Playback:
        async def transfer(self, frames):
            recorded, replies, time_s = recording.pop(0)
            assert frames == recorded
            await replay.clock.sleep_until(time_s)
            return replies

    replay.monitor = open_monitor(replay.settings, Playback(), replay.clock)
    await replay.run(5)
    assert not recording
