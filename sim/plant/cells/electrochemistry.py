"""One of PyBaMM's cells, as functions that serve a whole string in one call.

PyBaMM's own stepping costs milliseconds for each cell. So it builds the equations of its single
particle model with electrolyte (SPMe), and CasADi, which it brings along, solves them.
"""

import functools
import os
from typing import Any

import numpy as np

from drivers.arrays import Floats

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # PyBaMM reads this as it is imported

import casadi
import pybamm

_CURRENT, _AMBIENT = "Current function [A]", "Ambient temperature [K]"
_SIDES = "negative", "positive"
_START = [f"Initial concentration in {side} electrode [mol.m-3]" for side in _SIDES]
_MOST = [f"Maximum concentration in {side} electrode [mol.m-3]" for side in _SIDES]
_VOLTAGE, _LITHIUM = "Voltage [V]", "Average negative particle stoichiometry"
_MESH = {"x_n": 5, "x_s": 3, "x_p": 5}
_ZERO_C_K = 273.15
_MOST_V = 5.5  # past full and empty the equations run away, where a real cell is destroyed


class Electrochemistry:
    """A state has a column for each cell. Currents are those of the parameter set's own cell."""

    def __init__(self, name: str) -> None:
        values = pybamm.ParameterValues(name)
        empty_n, full_n, full_p, empty_p = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        most = np.array([values[key] for key in _MOST])
        self._empty, self._full = most * (empty_n, empty_p), most * (full_n, full_p)
        negative_ah = values.evaluate(pybamm.LithiumIonParameters().n.Q_init)
        self.capacity_ah = float(negative_ah * (full_n - empty_n))
        self.min_v, self.max_v = (
            values[f"{end} voltage cut-off [V]"] for end in ("Lower", "Upper")
        )

        inputs = [_CURRENT, _AMBIENT, *_START]
        values.update(dict.fromkeys(inputs, "[input]"))
        model = pybamm.lithium_ion.SPMe({"voltage as a state": "false"})
        simulation = pybamm.Simulation(
            model, parameter_values=values, var_pts=model.default_var_pts | _MESH
        )
        simulation.build()
        parts = simulation.built_model.export_casadi_objects([_VOLTAGE, _LITHIUM], inputs)

        def function(result: Any) -> Any:
            return _quickened(casadi.Function("f", [parts["x"], parts["inputs"]], [result]))

        self._start = function(parts["x0"])
        self._voltage = function(parts["variables"][_VOLTAGE])
        self._soc = function((parts["variables"][_LITHIUM] - empty_n) / (full_n - empty_n))
        self._step = _integrator(function(parts["rhs"]))

    def at_rest(self, soc: Floats) -> Any:
        lithium = np.outer(self._empty, 1 - soc) + np.outer(self._full, soc)
        return self._start(0, np.vstack([np.zeros((2, len(soc))), lithium]))

    def soc(self, state: Any) -> Floats:
        return np.ravel(self._soc(state, self._inputs(np.zeros(1), np.zeros(1))).full())

    def voltage_v(self, state: Any, current_a: Floats, temperature_c: Floats) -> Floats:
        volts = np.ravel(self._voltage(state, self._inputs(current_a, temperature_c)).full())
        return volts.clip(0.0, _MOST_V)

    def after(self, state: Any, current_a: Floats, temperature_c: Floats, interval_s: float) -> Any:
        return self._step(state, self._inputs(current_a, temperature_c), interval_s)

    def _inputs(self, current_a: Floats, temperature_c: Floats) -> Floats:
        inputs = np.empty((4, len(current_a)))
        inputs[0], inputs[1], inputs[2:] = (
            -current_a,
            temperature_c + _ZERO_C_K,
            self._full[:, None],
        )
        return inputs


def _quickened(function: Any) -> Any:
    try:
        return function.expand()
    except RuntimeError:  # tables of measurements have no scalar form
        return function


def _integrator(rate: Any) -> Any:
    """Implicit, since the smallest particles settle in far less than a step."""
    state, inputs = (casadi.MX.sym(name, rate.size1_in(n)) for n, name in enumerate("xp"))
    length = casadi.MX.sym("length")
    problem = {"x": state, "p": casadi.vertcat(inputs, length), "ode": length * rate(state, inputs)}
    options = {
        "collocation_scheme": "radau",
        "interpolation_order": 2,
        "number_of_finite_elements": 1,
        "simplify": True,
        "rootfinder_options": {"abstol": 1e-6, "error_on_fail": False},
    }
    solver = casadi.integrator("solver", "collocation", problem, 0, 1, options)
    return casadi.Function(
        "step", [state, inputs, length], [solver(x0=state, p=problem["p"])["xf"]]
    )


@functools.cache
def electrochemistry(name: str) -> Electrochemistry:
    """Raises ValueError if PyBaMM has no such whole lithium-ion cell."""
    if name not in pybamm.parameter_sets:
        raise ValueError(
            f"physics: {name!r} is no parameter set of PyBaMM; try Chen2020 or Prada2013"
        )
    try:
        return Electrochemistry(name)
    except (KeyError, ValueError, pybamm.ModelError, pybamm.SolverError):
        raise ValueError(
            f"physics: {name!r} is not a whole lithium-ion cell with one material in each "
            "electrode; try Chen2020 or Prada2013"
        ) from None
