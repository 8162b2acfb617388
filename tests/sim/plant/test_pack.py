"""Sense leads, peaks, and the plant's books of charge and energy."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.sim.plant.circuits.bench import (
    ADJACENT,
    BUCK_BOOST,
    DOWN,
    MATRIX,
    MULTI_INDUCTOR,
    PASSIVE,
    TREE,
    UP,
    Bench,
    scenario_of,
)


def lead_drop_v(bench):
    pack, time_s = bench.pack, bench.plant.time_s
    return pack.sensed_v(time_s) - pack.cells.voltage_v(pack.cell_a(time_s))


def test_a_docked_cell_reads_low_and_its_neighbours_high():
    """2 A in each of two leads of 10 mΩ ± 20 %; the string side's 0.2 A uses the end leads."""
    bench = Bench(scenario_of(8, MATRIX, {"lead_mohm": 10}))
    bench.command({0: (UP, 2.0, 4)})
    bench.wait(0.1)
    drop_v = lead_drop_v(bench)
    assert drop_v == approx([0.002, 0, 0.02, -0.04, 0.02, 0, 0, 0.002], rel=0.21)
    assert drop_v[2] + drop_v[4] == approx(-drop_v[3])


def test_the_load_does_not_flow_in_the_sense_leads():
    bench = Bench(scenario_of(4, MATRIX, load=[{"shape": "constant", "current_a": -5}]))
    assert lead_drop_v(bench) == approx(0)
    assert (bench.pack.sensed_v(0.2) < bench.pack.cells.ocv_v - 0.05).all()


@pytest.mark.parametrize("load_a", [-2.0, 2.0])
def test_peak_is_the_load_plus_the_pulse(load_a):
    bench = Bench(scenario_of(4, TREE, load=[{"shape": "constant", "current_a": load_a}]))
    bench.command({0: (DOWN, 1.0)})
    bench.wait(0.1)
    assert bench.pack.peak_cell_a == approx(3.0)


def test_charge_moves_for_exactly_one_lease():
    bench = Bench(scenario_of(2, ADJACENT))
    bench.command({0: (UP, 1.0)})
    bench.wait(3)
    assert 3600 * bench.pack.cells.charge_ah == approx([-0.25, 0.2], rel=0.005)
    assert bench.pack.equalizer.last_active_s == approx(1.2)


def random_equalizer(name, cells, rng):
    """With the nearest cell count that the circuit allows."""
    efficiency = {"efficiency": rng.uniform(0.6, 0.98)}
    if name == "buck-boost":
        size = cells if cells < 8 else 4
        modules = cells // size
        parts = {
            "inductance_uh": [10] * size,
            "upper_inductance_uh": [40] * modules * (modules > 1),
            "mean_a": 0.5,
        }
        return size * modules, BUCK_BOOST | parts | efficiency
    modular = {
        "module_cells": int(rng.integers(4, 17)),
        "string_side": str(rng.choice(["pack", "module"])),
    }
    return cells, {
        "switch-matrix": MATRIX | modular,
        "tree": TREE | efficiency,
        "adjacent": ADJACENT | efficiency,
        "multi-inductor": MULTI_INDUCTOR | efficiency | {"peak_a": 0.5},
        "passive": PASSIVE,
    }[name]


def command_at_random(bench, rng):
    circuit = bench.circuit
    if not hasattr(circuit, "boards"):
        bench.pack.equalizer.drain(bench.plant.time_s)
        switches = rng.random(circuit.cells) < 0.5
        switches[0] = True
        bench.plant.chips.bleeding = lambda time_s: switches
        return
    levels = rng.uniform(0.1, 0.8, len(circuit.channels))
    values = circuit.setpoints(levels, circuit.rating(bench.pack.cells.ocv_v))
    chosen = [(circuit.channels[k], float(values[k])) for k in rng.permutation(len(values))]
    bench.command({c.converter: (c.direction, value, c.cell) for c, value in chosen})


@pytest.mark.parametrize(
    "name", ["switch-matrix", "buck-boost", "tree", "adjacent", "multi-inductor", "passive"]
)
@settings(max_examples=3)
@given(cells=st.integers(2, 192), seed=st.integers(0, 2**32))
@example(cells=192, seed=1)
@example(cells=3, seed=2)
def test_charge_and_energy_are_accounted_for(name, cells, seed):
    rng = np.random.default_rng(seed)
    cells, equalizer = random_equalizer(name, cells, rng)
    load_a, steps, step_s = rng.uniform(-2, 2), 6, 0.25
    plant = {"soc_pct": rng.uniform(20, 90, cells).tolist(), "spread": {}, "tolerance_pct": 2}
    load = [{"shape": "constant", "current_a": load_a, "start_s": 0.2}]
    bench = Bench(scenario_of(cells, equalizer, plant | {"dead_time_s": 0}, load=load), seed)
    pack, state, equalizer = bench.pack, bench.pack.cells, bench.pack.equalizer
    first_soc, first_leaked_ah = state.soc.copy(), state.leaked_ah.copy()

    # An outside meter. It samples often, as a command takes time on the bus.
    balance_as, load_ws, sample_s = np.zeros(cells), 0.0, step_s / 50
    for _ in range(steps):
        command_at_random(bench, rng)
        for _ in range(50):
            bench.wait(sample_s / 2)
            cell_a = pack.cell_a(bench.plant.time_s)
            balance_as += (cell_a - load_a) * sample_s
            load_ws += load_a * state.voltage_v(cell_a).sum() * sample_s
            bench.wait(sample_s / 2)

    assert equalizer.moved_as > 0
    stored_ah = (state.soc - first_soc) * state.capacity_ah + state.leaked_ah - first_leaked_ah
    expected_as = load_a * steps * step_s + balance_as
    assert 3600 * stored_ah == approx(expected_as, abs=0.02 * np.abs(balance_as).max())
    assert -balance_as.clip(max=0).sum() <= 1.02 * equalizer.moved_as
    assert load_ws - 3600 * state.energy_wh.sum() == approx(equalizer.loss_ws, rel=0.05)
