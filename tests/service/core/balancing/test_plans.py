"""Random packs of 2 to 192 cells, on every circuit."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from scipy.optimize import linprog

from service.core.balancing.programme import Goal, Programme
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies import STRATEGIES, fitting
from service.core.balancing.strategy import View
from service.core.circuits import EqualizerSettings, build_circuit
from service.core.jobs import InlineJobs
from service.core.safety.gate import Gate, Permit
from service.core.safety.headroom import Headroom
from service.files.cells import load_cell
from service.lab.ideal_pack import IdealPack
from tests.service.core.safety.readings import LIMITS

MODEL = load_cell("panasonic-18650pf-nca")
MATRIX = {"circuit": "switch-matrix", "charge_a": 2, "discharge_a": 1.5}
PARTS = {
    "matrix": lambda cells: MATRIX,
    "modules": lambda cells: MATRIX | {"module_cells": 6},
    "buck-boost": lambda cells: {
        "circuit": "buck-boost",
        "inductance_uh": [6] * cells,
        "mean_a": 1,
    },
    "tree": lambda cells: {"circuit": "tree", "peak_a": 1},
    "adjacent": lambda cells: {"circuit": "adjacent", "peak_a": 1},
    "multi": lambda cells: {"circuit": "multi-inductor", "inductance_uh": 500, "frequency_hz": 4e3},
    "passive": lambda cells: {"circuit": "passive", "resistance_ohm": 33, "heat_w": 2},
}
packs = given(cells=st.integers(2, 192), seed=st.integers(0, 2**32))


def random_pack(kind, cells, seed):
    rng = np.random.default_rng(seed)
    parts = TypeAdapter(EqualizerSettings).validate_python(PARTS[kind](cells))
    circuit = build_circuit(parts, np.arange(cells) // 12, 4.2)
    return circuit, rng.uniform(0.3, 0.7, cells), rng.uniform(2.5, 3.0, cells), rng


def columns(circuit, source_a, sink_a):
    """Cell by channel, written out the long way: what is drawn, and what is given."""
    drawn, fed = np.zeros((2, circuit.cells, len(circuit.channels)))
    for index, channel in enumerate(circuit.channels):
        drawn[list(channel.source), index] = source_a[index]
        fed[list(channel.sink), index] = sink_a[index]
    return drawn, fed


def plain_optimum_s(circuit, rating, soc, capacity_ah, target):
    drawn, fed = columns(circuit, rating.source_a, rating.sink_a)
    effect = (fed - drawn) / capacity_ah[:, None]
    owner = np.eye(circuit.converters)[circuit.converter].T / circuit.slots
    turns = np.vstack([owner, np.eye(len(circuit.channels))])
    one, zero = np.ones((circuit.cells, 1)), np.zeros((circuit.cells, 1))
    in_time = np.hstack([turns, np.tile([0, -1], (len(turns), 1))])
    rows = np.vstack([np.hstack([effect, -one, zero]), np.hstack([-effect, one, zero]), in_time])
    limits = np.concatenate([target - soc, soc, np.zeros(len(turns))])
    bounds = [(0, None)] * effect.shape[1] + [(None, None), (0, None)]
    return 3600 * linprog(np.eye(rows.shape[1])[-1], rows, limits, bounds=bounds).fun


@pytest.mark.parametrize("kind", PARTS)
@settings(max_examples=4)
@packs
@example(cells=192, seed=1)
def test_the_schedule_reaches_the_target_in_the_least_time(kind, cells, seed):
    circuit, soc, capacity_ah, _ = random_pack(kind, cells, seed)
    pack = IdealPack(circuit, MODEL, capacity_ah, soc)
    outcome = pack.run(BalancingSettings())
    assert np.ptp(outcome.final_soc) <= 0.01 + 1e-6
    least_s = plain_optimum_s(circuit, pack.rating, soc, capacity_ah, 0.01)
    assert outcome.time_s == pytest.approx(least_s, rel=1e-4, abs=1e-3)
    for step in outcome.steps:
        now_s, converter = step.start_s + step.duration_s / 2, circuit.converter[step.channel]
        together = [s for s in outcome.steps if s.start_s < now_s < s.start_s + s.duration_s]
        assert sum(circuit.converter[s.channel] == converter for s in together) <= circuit.slots


@pytest.mark.parametrize("odd", [0, 1, 48, 95])
def test_a_poor_guess_at_the_basis_still_ends_in_the_least_time(odd):
    circuit, _, capacity_ah, _ = random_pack("modules", 96, 0)
    soc = 0.5 + 0.1 * (np.arange(96) < odd)
    rating = circuit.rating(MODEL.rest_v(soc))
    schedule = Programme(circuit).solve(rating, Goal(soc, capacity_ah, np.full(96, 0.005)))
    least_s = plain_optimum_s(circuit, rating, soc, capacity_ah, 0.01)
    assert schedule.time_s == pytest.approx(least_s, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", PARTS)
@settings(max_examples=6)
@packs
def test_no_strategy_gets_past_a_limit(kind, cells, seed):
    circuit, soc, capacity_ah, rng = random_pack(kind, cells, seed)
    cell_v = MODEL.at(soc, 25.0).ocv_v
    rating, room = (
        circuit.rating(cell_v),
        Headroom(*rng.uniform(0, 6, 2), *rng.uniform(0, 3, (2, cells))),
    )
    view = View(
        0, 0.2, soc, np.zeros(cells), 0.01, capacity_ah, cell_v, rating, room, circuit.off()
    )
    drawn, fed = columns(circuit, rating.source_a, rating.sink_a)
    drawn_peak, fed_peak = columns(circuit, rating.source_peak_a, rating.sink_peak_a)
    for name in fitting(circuit):
        wanted = STRATEGIES[name](circuit, BalancingSettings(), InlineJobs()).levels(view)
        levels = Gate(circuit, LIMITS).admit(wanted, Permit(rating, room))
        peaks, mean_a = levels**circuit.peak_exponent, (fed - drawn) @ levels
        assert (drawn_peak @ peaks).max() <= room.peak_discharge_a + 1e-6
        assert (fed_peak @ peaks).max() <= room.peak_charge_a + 1e-6
        assert (-room.discharge_a - 1e-6 <= mean_a).all() and (mean_a <= room.charge_a + 1e-6).all()


def test_more_time_buys_less_loss():
    circuit, soc, capacity_ah, _ = random_pack("tree", 8, 3)
    pack = IdealPack(circuit, MODEL, capacity_ah, soc)
    fastest, thrifty = (pack.run(BalancingSettings(extra_time_pct=pct)) for pct in (0, 50))
    assert fastest.time_s < thrifty.time_s <= 1.5 * fastest.time_s + 1e-6
    assert thrifty.loss_wh < fastest.loss_wh


def test_unequal_cells_end_with_all_of_the_smallest_cells_capacity_usable():
    circuit, soc, _, _ = random_pack("matrix", 4, 5)
    capacity_ah = np.array([2.0, 3.0, 2.6, 3.2])
    end = IdealPack(circuit, MODEL, capacity_ah, soc).run(BalancingSettings(target_gap_pct=0))
    held_ah = end.final_soc * capacity_ah
    assert held_ah.min() + (capacity_ah - held_ah).min() == pytest.approx(2.0)


def test_a_warm_start_gives_the_optimum_of_a_cold_one():
    circuit, soc, capacity_ah, rng = random_pack("modules", 48, 7)
    rating, warm = circuit.rating(np.full(48, 3.7)), Programme(circuit)
    for _ in range(5):
        soc = soc + rng.normal(0, 0.005, 48)
        goal = Goal(soc, capacity_ah, np.full(48, 0.005))
        cold_s = Programme(circuit).solve(rating, goal).time_s
        assert warm.solve(rating, goal).time_s == pytest.approx(cold_s, rel=1e-6)
