"""A board runs nothing that would harm the circuit, and says why in its Status frame."""

import pytest

from drivers.equalizer.messages import NO_FAULT, BoardFault, Unit
from tests.sim.plant.circuits.bench import (
    ADJACENT,
    BUCK_BOOST,
    DOWN,
    MATRIX,
    MULTI_INDUCTOR,
    TREE,
    UP,
    Bench,
    scenario_of,
)

CONTINUOUS = BoardFault.CONTINUOUS_CONDUCTION


def answer(bench, settings):
    bench.command(settings)
    status = bench.wait(0.2)[0]
    assert bench.pack.cell_a(bench.plant.time_s).any() == bool(status.running)
    return status.faults, status.running


@pytest.mark.parametrize(
    ("equalizer", "refused", "fault", "allowed"),
    [
        (MULTI_INDUCTOR, (UP, 1.0), BoardFault.INTERLOCK, (UP, 0.5)),
        # One cell and three: volt-seconds balance at a duty of 3/4 one way and 1/4 the other.
        (MULTI_INDUCTOR, (UP, 0.76), CONTINUOUS, (UP, 0.74)),
        (MULTI_INDUCTOR, (DOWN, 0.26), CONTINUOUS, (DOWN, 0.24)),
        (MULTI_INDUCTOR | {"peak_a": 0.5}, (UP, 0.4), BoardFault.OVER_RATING, (UP, 0.25)),
        (TREE, (UP, 1.02), CONTINUOUS, (UP, 1.0)),
        (ADJACENT, (DOWN, 1.02), CONTINUOUS, (DOWN, 1.0)),
        (BUCK_BOOST, (UP, 10_000), BoardFault.OVER_RATING, (UP, 14_000)),  # 6.6 and 4.7 A
        (BUCK_BOOST, (DOWN, 20_000), BoardFault.NO_SUCH_CHANNEL, (UP, 20_000)),
        (MATRIX, (UP, 2.3, 1), BoardFault.OVER_RATING, (UP, 2.0, 1)),
        (MATRIX, (UP, 2.0, 5), BoardFault.NO_SUCH_CHANNEL, (UP, 2.0, 4)),
    ],
)
def test_refused_reported_and_then_forgiven(equalizer, refused, fault, allowed):
    bench = Bench(scenario_of(4, equalizer))
    assert answer(bench, {0: refused}) == (fault, set())
    assert bench.pack.equalizer.moved_as == 0
    assert answer(bench, {0: allowed}) == (NO_FAULT, {0})


def test_a_refusal_stops_its_own_converter_only():
    bench = Bench(scenario_of(4, MULTI_INDUCTOR))
    assert answer(bench, {0: (UP, 0.5), 1: (UP, 0.4)}) == (NO_FAULT, {0, 1})
    assert answer(bench, {0: (UP, 0.5), 1: (UP, 0.6)}) == (CONTINUOUS, {0})


def test_buck_boost_cannot_empty_into_a_much_lower_cell():
    """At a duty of 0.49 the sink needs 49/51 of the source's voltage."""
    bench = Bench(scenario_of(4, BUCK_BOOST | {"duty": 0.49}, {"soc_pct": [10, 90, 50, 50]}))
    assert answer(bench, {1: (UP, 40_000)}) == (CONTINUOUS, set())


def test_a_command_for_another_kind_of_circuit():
    bench = Bench(scenario_of(4, TREE))
    bench.circuit.unit = Unit.MEAN_A
    assert answer(bench, {0: (UP, 0.2)}) == (BoardFault.WRONG_UNIT, set())
