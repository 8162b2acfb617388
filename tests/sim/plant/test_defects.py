"""Where the plant differs from what the daemon is told."""

import numpy as np
import pytest
from pytest import approx

from tests.sim.plant.circuits.bench import MATRIX, UP, Bench, scenario_of

LOAD = [{"shape": "constant", "current_a": -2}]


def bench_with(kind, tables=None, plant=None, **keys):
    fault = [{"kind": kind, "time_s": 0} | keys]
    return Bench(scenario_of(4, MATRIX, plant, fault=fault, **(tables or {})))


def test_the_plants_own_cells():
    truth = {
        "cell": "a123-26650-lfp",
        "capacity_ah": [2, 2, 2, 1],
        "resistance_scale": [1, 3, 1, 1],
        "ambient_c": [25, 25, 5, 25],
        "spread": {"capacity_pct": 20, "resistance_pct": 0},
    }
    scenario = scenario_of(4, MATRIX, truth)
    cells = Bench(scenario).pack.cells
    assert cells.ocv_v == approx(3.29, abs=0.02)
    assert cells.capacity_ah.tolist() == [2, 2, 2, 1]
    assert cells.r0_ohm[[1, 3]] / cells.r0_ohm[0] == approx([3, 2])
    assert cells.temperature_c == approx([25, 25, 5, 25], abs=0.01)
    assert scenario.daemon_config().design.capacity_ah == approx(2.9, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "size", "error_mv"),
    [
        ("reading-offset", -40, [0, -40, 0, 0]),
        ("reading-drift", 3600, [0, 1.2, 0, 0]),
        ("tap-shift", 100, [0, 100, -100, 0]),
        ("busbar", 5, [0, -10, 0, 0]),
    ],
)
def test_a_reading_is_off(kind, size, error_mv):
    bench = bench_with(kind, {"load": LOAD}, target=2, size=size)
    bench.wait(1)
    read_v = bench.pack.sensed_v(1.2)
    assert 1000 * (read_v - bench.pack.cells.voltage_v(np.full(4, -2))) == approx(error_mv)


def test_a_frozen_reading_ignores_the_load():
    bench = bench_with("reading-frozen", {"load": [LOAD[0] | {"start_s": 1}]}, target=2)
    before_v = bench.pack.sensed_v(0.2)
    bench.wait(1)
    assert (before_v - bench.pack.sensed_v(1.2) > 0.01).tolist() == [True, False, True, True]


def test_shifted_cells_wrap_round():
    pack = bench_with("cells-shifted", plant={"soc_pct": [20, 40, 60, 80]}, size=1).pack
    assert pack.sensed_v(0.2) == approx(pack.cells.ocv_v[[1, 2, 3, 0]])


def test_a_leak_drains_one_cell():
    cells = bench_with("leak", target=3, size=0.5).pack.cells
    assert 3600 * (0.5 - cells.soc) * cells.capacity_ah == approx([0, 0, 0.1, 0], abs=1e-6)


def test_a_backwards_sensor():
    tables = {"load": LOAD, "current_sensor": {"kind": "hall", "gpio": 1}}
    plant = bench_with("current-gain", tables, size=-1).plant
    assert plant.hall_v(0.2) == approx(2.5 + 2 * 0.04, abs=0.001)


@pytest.mark.parametrize(
    ("kind", "keys", "sign"), [("board-weak", {"size": 0.25}, -0.25), ("board-reversed", {}, 1)]
)
def test_a_board_does_not_do_as_it_is_told(kind, keys, sign):
    cell_a = bench_with(kind, **keys).currents({0: (UP, 2.0, 2)}, 3.6).cell_a
    assert cell_a[1] - cell_a[0] == approx(2 * sign, rel=0.21 if sign > 0 else 1e-6)
