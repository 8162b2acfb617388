"""Charge is counted on a bus that is noisy or busy, and a bus that is too small shows."""

import numpy as np
import pytest

from service.daemon.check.bus_load import bus_load
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.large_pack import adjacent

CIRCUITS = [
    *("demo-12s", "full-bridge-12s", "relay-matrix-20s", "tree-8s", "adjacent-8s"),
    *("buck-boost-16s", "multi-inductor-4s"),
]


def noisy(scenario):
    """With exact current sensors, so that the only error is the daemon's."""
    loss = Injection(kind="can-loss", time_s=0, size=0.05)
    return scenario.varied(faults=[loss]).changed("test", plant={"tolerance_pct": 0})


def miscount(rig, duration_s):
    """The worst cell's error as a share of the charge that it really moved, and the faults."""
    equalizer = rig.plant.pack.equalizer
    drain, true_as, counted_as = equalizer.drain, [], []

    def watched_drain(time_s):
        true_as.append(drain(time_s))
        return true_as[-1].copy()

    def count(rig):
        counted_as.append(rig.snapshot.reading.measurement.balancing.cell_as)

    equalizer.drain = watched_drain
    rig.run(duration_s, count)
    faults = {fault["code"] for fault in rig.result().faults}
    rig.plant.inject(Injection(kind="current-sensor-lost", time_s=duration_s))  # ends the work
    rig.run(duration_s + 6 * rig.plant.scenario.control.lease_s, count)
    moved_as = np.abs(true_as).sum(axis=0)
    error_as = np.abs(np.sum(counted_as, axis=0) - np.sum(true_as, axis=0))
    return (error_as[moved_as > 0] / moved_as[moved_as > 0]).max(), faults


def test_charge_is_counted_with_one_frame_in_twenty_lost():
    error, faults = miscount(Rig(noisy(load_scenario("full-bridge-12s"))), 60)
    assert error < 0.005 and not faults


@pytest.mark.slow
@pytest.mark.parametrize("name", CIRCUITS)
def test_every_circuit_on_a_noisy_bus(name):
    """Which frames are lost is chance, and a cell that is hardly moved feels each one."""
    runs = [miscount(Rig(noisy(load_scenario(name)), seed), 200) for seed in (2, 3, 4)]
    errors, faults = zip(*runs, strict=True)
    assert np.median(errors) < 0.005 and max(errors) < 0.007 and not any(faults)


def test_a_stuck_board_is_caught_on_a_noisy_bus():
    stuck = Injection(kind="board-stuck", time_s=5)
    rig = Rig(noisy(load_scenario("tree-8s")).varied(faults=[stuck]))
    rig.run(6.1)
    assert [fault.code for fault in rig.snapshot.faults] == ["board-stuck"]


def test_a_long_cycle_loses_nothing():
    rig = Rig(adjacent(48, cycle_s=1, lease_s=3))
    error, faults = miscount(rig, 12)
    assert error < 0.005 and not faults


def test_a_socket_read_only_once_a_cycle_overflows_and_says_so():
    rig = Rig(adjacent(48, cycle_s=1, lease_s=3))
    rig.plant.can.draining = False
    error, faults = miscount(rig, 20)
    assert faults == {"can-overflow"}
    assert error < 0.05  # though half of the reports are lost


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "cycle_s"), [(96, 0.2), (201, 1), (54, 0.05)])
def test_a_pack_that_check_passes_fits_the_bus(cells, cycle_s):
    scenario = adjacent(cells, cycle_s, max(0.5, 3 * cycle_s))
    assert bus_load(scenario) <= 0.7
    error, faults = miscount(Rig(scenario), 30 * max(cycle_s, 0.2))
    assert error < 0.005 and not faults


def test_a_pack_that_check_fails_does_not():
    scenario = adjacent(48, bitrate=50_000)
    rig = Rig(scenario)
    rig.run(5)
    assert bus_load(scenario) > 2
    assert "board-silent" in {fault["code"] for fault in rig.result().faults}
