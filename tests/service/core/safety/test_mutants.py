"""Takes each rule out of the gate's source in turn, and expects test_gate.py to notice."""

import ast
import copy
import inspect
import types

import numpy as np
import pytest

from service.core.safety import gate, headroom
from tests.service.core.safety import test_gate

# Rules that are arithmetic rather than conditions: what each says, and the same without it.
ARITHMETIC = {
    gate: [
        ("np.minimum(levels, 1.0)", "levels"),
        ("np.where(levels >= circuit.min_level,", "np.where(levels == levels,"),
        ("permit.headroom.allot(circuit, permit.rating, wanted, on)", "wanted"),
        ("limits.charge_a - most_a", "limits.charge_a"),
        ("limits.discharge_a + least_a", "limits.discharge_a"),
        (" - BELOW_MAX_V", ""),
        (" - ABOVE_MIN_V", ""),
        ("RESISTANCE_FACTOR * cell_ohm", "cell_ohm"),
        ("/ ohm + read_a", "/ ohm"),
        ("/ ohm - read_a", "/ ohm"),
        ("(heat >= limits.min_c) & ", ""),
        (" & (heat <= limits.max_c)", ""),
        ("ohm + hidden_ohm", "ohm"),
        ("(reading.cell_v + hidden_v)", "reading.cell_v"),
        ("+ hidden_v - limits", "- limits"),
        ("HIDDEN_FACTOR * cell_ohm", "np.inf"),
        ("HIDDEN_SHARE * cell_ohm", "0.0"),
        ("reading.sampled_a", "reading.measurement.balancing.cell_a"),
        ("cell_ohm, self._least_ohm)", "cell_ohm, 0.0)"),
    ],
    headroom: [
        ("largest(charge_a) <= self.peak_charge_a + ROUNDING_A", "True"),
        ("largest(discharge_a) <= self.peak_discharge_a + ROUNDING_A", "True"),
        ("largest(mean_a - self.charge_a) <= ROUNDING_A", "True"),
        ("smallest(mean_a + self.discharge_a) >= -ROUNDING_A", "True"),
        (", by_voltage)", ")"),
        ("peak ** (1 / circuit.peak_exponent), ", ""),
        ("if level >= circuit.min_level:", "if level > 0:"),
        (" - largest(used_a)", ""),
    ],
}


def without_a_condition():
    """Every `if` of the gate never taken, and every operand of `and` or `or` dropped."""
    tree = ast.parse(inspect.getsource(gate))
    for index, node in enumerate(ast.walk(tree)):
        operands = range(len(node.values)) if isinstance(node, ast.BoolOp) else ()
        for operand in [None] if isinstance(node, ast.If) else operands:
            mutant = copy.deepcopy(tree)
            twin = list(ast.walk(mutant))[index]
            if operand is None:
                gone, twin.test = twin.test, ast.Constant(False)
            else:
                gone = twin.values[operand]
                twin.values[operand] = ast.Constant(isinstance(twin.op, ast.And))
            yield pytest.param(gate, ast.unparse(mutant), id=ast.unparse(gone))


def without_a_term():
    for module, changes in ARITHMETIC.items():
        source = inspect.getsource(module)
        for rule, rest in changes:
            assert rule in source
            yield pytest.param(module, source.replace(rule, rest, 1), id=rule)


def run_the_gates_tests(module, source, monkeypatch):
    mutant = types.ModuleType(module.__name__)
    exec(source, vars(mutant))
    if module is gate:
        monkeypatch.setattr(test_gate, "gate", mutant)
    else:
        monkeypatch.setattr(gate, "Headroom", mutant.Headroom)
    with np.errstate(all="ignore"):
        for case in test_gate.CASES:
            test_gate.test_what_the_gate_admits(case)
        test_gate.test_the_enable_line_is_high_only_with_the_boards_heard_and_no_fault()
        test_gate.test_a_refusal_gives_its_reason()


@pytest.mark.parametrize(("module", "source"), [*without_a_condition(), *without_a_term()])
def test_a_gate_without_this_rule_fails(module, source, monkeypatch):
    run_the_gates_tests(module, inspect.getsource(module), monkeypatch)
    with pytest.raises((AssertionError, AttributeError)):
        run_the_gates_tests(module, source, monkeypatch)
