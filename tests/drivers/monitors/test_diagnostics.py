import numpy as np
import pytest

from drivers.monitors import open_monitor
from drivers.monitors.interface import Finding, Problem
from drivers.monitors.settings import MonitorSettings
from tests.drivers.monitors.bench import LAYOUTS, Bench, full


def open_wires(*taps):
    return tuple(Finding(Problem.OPEN_WIRE, f"tap {tap} open") for tap in taps)


def unknown_cells(scan):
    return set((np.flatnonzero(np.isnan(scan.cell_v)) + 1).tolist())


@pytest.mark.parametrize("layout", LAYOUTS)
async def test_every_tap_is_found_open_and_then_found_mended(layout):
    bench = Bench(layout, thermistors=[])
    cells = bench.settings.cells
    await bench.run(1, cycle_s=1)
    for tap in range(cells + 1):
        bench.chips.open_taps.add(tap)
        scans = await bench.run(4, cycle_s=1)
        assert [scan.findings for scan in scans[1:]] == [open_wires(tap)] * 3
        assert unknown_cells(scans[-1]) == {tap, tap + 1} - {0, cells + 1}
        bench.chips.open_taps.clear()
        scan = (await bench.run(3, cycle_s=1))[-1]
        assert bench.is_true(scan)
        assert not scan.findings


@pytest.mark.parametrize("cycle_s", [0.1, 0.89, 1.0])
async def test_a_tap_that_does_not_drift_is_found_within_three_seconds(cycle_s, monkeypatch):
    monkeypatch.setattr("sim.plant.chips.pins.DRIFT_V", 0.0)
    bench = Bench()
    await bench.monitor.scan()
    opened_s = bench.clock.now()
    bench.chips.open_taps.add(5)
    found = next(scan for scan in await bench.run(4, cycle_s) if scan.findings)
    assert found.findings == open_wires(5)
    assert found.time_s - opened_s < 2.9


@pytest.mark.parametrize("layout", ["ltc6803", "ltc6811"])
async def test_a_drifting_tap_is_found_before_its_cells_are_far_out(layout):
    bench = Bench(layout)
    await bench.run(0.2)
    bench.chips.open_taps.add(5)
    scans = await bench.run(4, cycle_s=0.1)
    assert max(np.nanmax(abs(scan.cell_v - bench.pack.volts)) for scan in scans) < 0.03


@pytest.mark.parametrize("tap", [0, 1, 12])
@pytest.mark.parametrize(
    ("layout", "filter_nf"), [("ltc6803", 10), ("ltc6803", 220), ("ltc6811", 10), ("ltc6811", 1000)]
)
async def test_a_tap_open_from_the_start_is_found_in_the_first_scan(layout, filter_nf, tap):
    bench = Bench(layout, filter_nf=filter_nf)
    bench.chips.open_taps.add(tap)
    scan = await bench.monitor.scan()
    assert scan.findings == open_wires(tap)
    assert scan.diagnosed
    assert unknown_cells(scan) == {tap, tap + 1} - {0}


@pytest.mark.parametrize("cell_v", [2.2, 3.3])
@pytest.mark.parametrize("tap", range(7))
async def test_a_cell_that_an_open_tap_reverses_does_not_fail_the_sum_test(tap, cell_v):
    bench = Bench(channels=full(6))
    bench.pack.volts = np.full(6, cell_v)
    bench.chips.open_taps.add(tap)
    assert {scan.findings for scan in await bench.run(20, cycle_s=1)} == {open_wires(tap)}


async def test_cells_on_other_inputs_than_declared_fail_the_sum_test():
    bench = Bench(channels=[[1, 2, 3, 4, 7, 8, 9, 10]])
    believed = MonitorSettings(chip="ltc6811", channels=full(8))
    findings = (await open_monitor(believed, bench.link, bench.clock).scan()).findings
    assert any(finding.detail.endswith("check monitor.channels") for finding in findings)


@pytest.mark.parametrize("layout", ["ltc6803", "ltc6811"])
async def test_an_unplugged_connector_is_found_at_once_and_blanks_all_its_cells(layout):
    bench = Bench(layout)
    bench.chips.open_taps = {3, 4, 5, 6}
    scans = await bench.run(6, cycle_s=1)
    assert all(set() < set(scan.findings) <= set(open_wires(*range(3, 7))) for scan in scans)
    assert unknown_cells(scans[-1]) == {3, 4, 5, 6, 7}


@pytest.mark.parametrize("layout", ["ltc6803", "ltc6811"])
async def test_an_open_tap_stands_through_bit_errors(layout):
    bench = Bench(layout)
    bench.chips.open_taps.add(9)
    bench.chips.bit_error_rate = 1e-3
    assert {scan.findings for scan in await bench.run(80, cycle_s=1)} == {open_wires(9)}


@pytest.mark.parametrize("layout", ["ltc6803", "ltc6804", "ltc6811"])
async def test_balancing_current_in_the_sense_leads_is_no_fault(layout):
    """It comes and goes at a period that also lands in the middle of tests."""
    bench = Bench(layout)
    step_v = np.zeros(bench.settings.cells)
    step_v[3:6] = -0.125, 0.25, -0.125
    bench.pack.cell_v = lambda time_s: bench.pack.volts + step_v * (time_s // 0.317 % 2)
    scans = await bench.run(30)
    assert not any(scan.findings or unknown_cells(scan) for scan in scans)


@pytest.mark.parametrize("layout", LAYOUTS)
async def test_steps_of_250_mv_between_scans_are_no_fault(layout):
    bench, rng = Bench(layout), np.random.default_rng(3)
    rest_v = bench.pack.volts
    for _ in range(40):
        bench.pack.volts = rest_v + 0.25 * rng.integers(-1, 2, len(rest_v))
        (scan,) = await bench.run(0.8, cycle_s=0.8)
        assert bench.is_true(scan)
        assert not scan.findings


FAULTS = [
    ("ltc6811", "reference_v", 3.012, "reference over 10 mV from 3 V"),
    ("ltc6813", "reference_v", 3.015, "reference over 14 mV from 3 V"),
    ("ltc6804", "reference_v", 2.98, "reference over 15 mV from 3 V"),
    ("ltc6803", "reference_v", 2.0, "reference outside 2.1 to 2.9 V"),
    ("ltc6812", "analog_supply_v", 4.4, "analog supply outside 4.5 to 5.5 V"),
    ("ltc6811", "digital_supply_v", 3.7, "digital supply outside 2.7 to 3.6 V"),
    ("ltc6811-2", "multiplexer_works", False, "multiplexer test failed"),
    ("ltc6803", "multiplexer_works", False, "multiplexer test failed"),
    ("ltc6803", "stuck_bits", 1, "wrong test pattern in the cell results"),
    ("ltc6813", "stuck_bits", 1, "wrong test pattern in the cell results"),
    ("ltc6813", "stuck_bits", 2, "wrong test pattern in the GPIO results"),
    ("ltc6804", "stuck_bits", 2, "wrong test pattern in the status results"),
    ("ltc6811", "overlap_error_v", 0.02, "two converters disagree about one cell"),
    ("ltc6812", "overlap_error_v", -0.02, "two converters disagree about one cell"),
    ("ltc6804", "sum_error_v", 1, "cells do not add up to the stack voltage"),
    ("ltc6813", "sum_error_v", -1, "cells do not add up to the stack voltage"),
    ("ltc6803", "die_c", 102, "die above 100 °C"),
    ("ltc6811", "die_c", 101, "die above 100 °C"),
    ("ltc6813", "die_c", 101, "die above 100 °C"),
]


@pytest.mark.parametrize(("layout", "field", "value", "complaint"), FAULTS)
async def test_a_sick_chip_is_named_until_it_recovers(layout, field, value, complaint):
    bench = Bench(layout, thermistors=[])
    health = bench.chips.devices[1].health
    await bench.run(1, cycle_s=1)
    sound = getattr(health, field)
    setattr(health, field, value)
    findings = (await bench.run(15, cycle_s=1))[-1].findings
    assert any(finding.detail.startswith(f"device 2: {complaint}") for finding in findings)
    problem = Problem.DIE_HOT if field == "die_c" else Problem.SELF_TEST
    assert {finding.problem for finding in findings} == {problem}
    setattr(health, field, sound)
    assert not (await bench.run(15, cycle_s=1))[-1].findings


async def test_an_ltc6813_reference_may_reach_3014_mv():
    bench = Bench("ltc6813")
    bench.chips.devices[0].health.reference_v = 3.014
    assert not (await bench.monitor.scan()).findings


async def test_open_top_inputs_spare_only_their_own_device_the_sum_test():
    bench = Bench("ltc6813", channels=[*full(18), *full(11)], top_inputs="open")
    assert all(bench.is_true(scan) and not scan.findings for scan in await bench.run(15, 1))
    bench.chips.devices[0].health.sum_error_v = 1
    [finding] = (await bench.run(15, 1))[-1].findings
    assert finding.detail.startswith("device 1: cells do not add up")


async def test_open_top_inputs_that_were_not_declared_name_the_key():
    bench = Bench("ltc6813", channels=full(14), top_inputs="open")
    believed = bench.settings.model_copy(update={"top_inputs": "tied"})
    [finding] = (await open_monitor(believed, bench.link, bench.clock).scan()).findings
    assert finding.detail.endswith("check monitor.channels and top_inputs")


async def test_self_tests_keep_their_turn_when_every_scan_tests_the_wires():
    bench = Bench()
    await bench.run(2, cycle_s=2)
    bench.chips.devices[0].health.die_c = 120
    assert (await bench.run(30, cycle_s=2))[-1].findings[0].problem is Problem.DIE_HOT


async def test_a_fault_code_is_not_a_voltage():
    bench = Bench()
    device = bench.chips.devices[0]
    finish = device.finish

    def finish_with_redundancy_fault():
        finish()
        if device.codes[4] != 0xFFFF:
            device.codes[4] = 0xFF08

    device.finish = finish_with_redundancy_fault
    scan = await bench.monitor.scan()
    assert unknown_cells(scan) == {5}
    assert Finding(Problem.SELF_TEST, "no valid result for cells [5]") in scan.findings
