"""The circuit's tables by least squares.

Once the few numbers in `Dynamics` are fixed, voltage is linear in every table entry. So the tables
come from one bounded linear problem, inside a small search over the dynamics. Weak priors decide
whatever the data leaves open.

The discharge and the charge branch of the OCV are the unknowns, each as a sum of positive steps,
so that both rise with SOC. The OCV is their mean and the hysteresis half their distance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import least_squares, nnls

from drivers.arrays import Floats
from service.core.cells.tables import ROOM_C, arrhenius
from service.lab.fitting.evidence import Evidence
from service.lab.fitting.knots import (
    COARSE_KNOTS,
    COARSE_TO_FINE,
    MIN_RISE_V,
    RISES,
    SOC_KNOTS,
    STEPS,
    hats,
)
from service.lab.fitting.priors import TYPICAL_OHM_AH, Priors
from service.lab.fitting.run import Run, recur

_TEMPERATURE_SPACING_C = 17.0
_MAX_TEMPERATURES = 4
_ROWS = 14_000
_OVERRUN = 0.005  # rows further than this beyond full or empty lie outside the tables

# A row's expected error: a floor, and a part of the overpotential, which no linear circuit follows.
_FLOOR_V = 0.004
_NONLINEARITY = 0.04
_LINEAR_UP_TO_V = 0.5


class Dynamics(NamedTuple):
    tau1_s: float
    tau2_s: float
    hysteresis_rate: float
    r0_activation_k: float
    r1_activation_k: float
    r2_activation_k: float

    @property
    def activation_k(self) -> Floats:
        return np.array(self[3:])


TYPICAL = Dynamics(12.0, 250.0, 40.0, 2500.0, 3000.0, 3000.0)
_LOWEST = Dynamics(1.0, 60.0, 5.0, 500.0, 500.0, 500.0)
_HIGHEST = Dynamics(50.0, 2000.0, 300.0, 7000.0, 7000.0, 7000.0)
_DYNAMICS_PULL = 0.08  # per e-fold from typical, in units of the expected error


class Solution(NamedTuple):
    dynamics: Dynamics
    temperature_c: Floats
    values: Floats  # [ocv, hysteresis, r0, r1, r2][temperature][SOC knot]


def solve(runs: Sequence[Run], evidence: Evidence) -> Solution:
    problem = _Problem(runs, evidence)
    for _ in range(3):
        problem.reweigh(TYPICAL)
    best = _search(problem) if evidence.has_pulses else TYPICAL
    problem.reweigh(best)
    return Solution(best, problem.nodes_c, problem.tables(problem.solve(best).unknowns))


def _search(problem: "_Problem") -> Dynamics:
    def dynamics(folds: Floats) -> Dynamics:
        return Dynamics(*(np.exp(folds) * TYPICAL).tolist())

    def misfit(folds: Floats) -> Floats:
        return np.concatenate([problem.solve(dynamics(folds)).misfit, _DYNAMICS_PULL * folds])

    bounds = np.log(np.divide(_LOWEST, TYPICAL)), np.log(np.divide(_HIGHEST, TYPICAL))
    search = least_squares(misfit, np.zeros(len(TYPICAL)), bounds=bounds, ftol=0.005, max_nfev=6)
    return dynamics(search.x)


def _temperature_nodes(runs: Sequence[Run]) -> Floats:
    typical_c = [run.typical_c for run in runs]
    span_c = np.ptp(typical_c)
    if span_c < 5:
        return np.round([np.mean(typical_c)])
    count = min(int(span_c // _TEMPERATURE_SPACING_C) + 2, _MAX_TEMPERATURES)
    return np.round(np.linspace(min(typical_c), max(typical_c), count))


def _voltage_columns(
    steps: Floats, coarse: Floats, h: Floats, temperature_c: Floats, nodes_c: Floats
) -> Floats:
    """Both branches, then the drift of the OCV and of the hysteresis with temperature."""
    held_c = np.clip(temperature_c, nodes_c[0], nodes_c[-1])
    centre_c = float(np.clip(ROOM_C, nodes_c[0], nodes_c[-1]))
    warmth = (held_c - centre_c) / 20
    chill = arrhenius(TYPICAL.r2_activation_k, held_c, centre_c) - 1
    blocks = ((steps, (1 - h) / 2), (steps, (1 + h) / 2), (coarse, warmth), (coarse, h * chill))
    return np.hstack([basis * factor[:, None] for basis, factor in blocks])


class _Sample:
    """Rows drawn from a run in proportion to their share. The circuit still sees every row."""

    def __init__(self, run: Run, count: int, weight: float, nodes_c: Floats) -> None:
        self.rows, repeats = np.unique(run.drawn_rows(count), return_counts=True)
        self.run, self.nodes_c = run, nodes_c
        self.soc, self.temperature_c = run.soc[self.rows], run.temperature_c[self.rows]
        self.weight = weight * repeats / count * (np.abs(self.soc - 0.5) < 0.5 + _OVERRUN)
        self.voltage_v = run.voltage_v[self.rows]
        self.steps = hats(self.soc, SOC_KNOTS) @ STEPS
        self.coarse = hats(self.soc, COARSE_KNOTS)
        self.by_node = hats(self.temperature_c, nodes_c)

    def columns(self, dynamics: Dynamics) -> Floats:
        h = self.run.hysteresis(dynamics.hysteresis_rate)[self.rows]
        r0, r1, r2 = (self._resistance_basis(k) for k in dynamics.activation_k)
        return np.hstack(
            [
                _voltage_columns(self.steps, self.coarse, h, self.temperature_c, self.nodes_c),
                r0 * self.run.current_a[self.rows, None],
                self._rc_columns(r1, dynamics.tau1_s),
                self._rc_columns(r2, dynamics.tau2_s),
            ]
        )

    def _resistance_basis(self, activation_k: float) -> Floats:
        """In ohms per unknown, which is in ohm amp-hours so that one prior suits any size."""
        by_node = self.by_node * arrhenius(activation_k, self.temperature_c[:, None], self.nodes_c)
        basis = by_node[:, :, None] / self.run.capacity_ah * self.coarse[:, None, :]
        return basis.reshape(len(self.rows), -1)

    def _rc_columns(self, basis: Floats, tau_s: float) -> Floats:
        """Resistance is taken as constant from one drawn row to the next."""
        lagged_a = self.run.lagged(self.run.current_a, tau_s)[self.rows]
        kept = np.exp(-np.diff(self.run.time_s[self.rows], prepend=0) / tau_s)
        fresh_a = lagged_a - kept * np.r_[0, lagged_a[:-1]]
        return recur(kept, basis * fresh_a[:, None])


@dataclass(frozen=True)
class _Result:
    unknowns: Floats
    error_v: Floats
    overpotential_v: Floats
    misfit: Floats


class _Problem:
    def __init__(self, runs: Sequence[Run], evidence: Evidence) -> None:
        self.nodes_c = _temperature_nodes(runs)
        self.capacity_ah = runs[0].capacity_ah
        self.priors = Priors(self.nodes_c, evidence)
        weights = np.array([run.weight_among(runs) for run in runs])
        weights /= weights.sum()
        self.samples = [
            _Sample(run, int(np.clip(_ROWS * weight, 400, 3000)), weight, self.nodes_c)
            for run, weight in zip(runs, weights, strict=True)
        ]
        self.voltage_v = np.concatenate([sample.voltage_v for sample in self.samples])
        self.weight = np.concatenate([sample.weight for sample in self.samples])
        self.scale = np.sqrt(self.weight) / (5 * _FLOOR_V)
        branch = np.r_[1.0, MIN_RISE_V]
        drift = np.full(2 * len(COARSE_KNOTS), -0.1)
        resistance = np.repeat(TYPICAL_OHM_AH / 50, len(self.nodes_c) * len(COARSE_KNOTS))
        self.lowest = np.concatenate([branch, branch, drift, resistance])
        self.first_resistance = len(self.lowest) - len(resistance)
        self.ways_up = block_diag(np.eye(self.first_resistance), *[RISES] * 3 * len(self.nodes_c))

    def solve(self, dynamics: Dynamics) -> _Result:
        columns = np.vstack([sample.columns(dynamics) for sample in self.samples])
        design = columns * self.scale[:, None]
        prior, expected = self.priors.equations(dynamics.activation_k)
        target = self.voltage_v * self.scale
        normal = design.T @ design + prior.T @ prior
        right = (design.T @ target + prior.T @ expected - normal @ self.lowest) @ self.ways_up
        root = cholesky(self.ways_up.T @ normal @ self.ways_up)
        above, _ = nnls(root, solve_triangular(root, right, trans="T"), maxiter=50 * len(right))
        unknowns = self.lowest + self.ways_up @ above
        error_v = columns @ unknowns - self.voltage_v
        resistances = slice(self.first_resistance, None)
        return _Result(
            unknowns,
            error_v,
            overpotential_v=columns[:, resistances] @ unknowns[resistances],
            misfit=np.concatenate([error_v * self.scale, prior @ unknowns - expected]),
        )

    def reweigh(self, dynamics: Dynamics) -> None:
        """Trust rows less under heavy load, where the OCV is steep, and where they are far out."""
        result = self.solve(dynamics)
        tables = self.tables(result.unknowns)
        self.priors = self.priors.scaled_to(tables[0], tables[2:] * self.capacity_ah)
        slope_v = np.gradient(tables[0].mean(axis=0), SOC_KNOTS)
        shift_v = np.concatenate(
            [s.run.soc_doubt * np.interp(s.soc, SOC_KNOTS, slope_v) for s in self.samples]
        )
        load_v = np.abs(result.overpotential_v)
        bent_v = _NONLINEARITY * load_v * (1 + load_v / _LINEAR_UP_TO_V)
        variance = _FLOOR_V**2 + shift_v**2 + bent_v**2
        self.scale = np.sqrt(self.weight / (variance + (result.error_v / 3) ** 2))

    def tables(self, unknowns: Floats) -> Floats:
        voltages, resistances = np.split(unknowns, [self.first_resistance])
        ones = np.ones(len(SOC_KNOTS))

        def branch_v(h: float, node_c: float) -> Floats:
            columns = _voltage_columns(STEPS, COARSE_TO_FINE, h * ones, node_c * ones, self.nodes_c)
            return columns @ voltages

        low_v, high_v = np.array([[branch_v(h, t) for t in self.nodes_c] for h in (-1, 1)])
        ohm_ah = resistances.reshape(3, len(self.nodes_c), -1) @ COARSE_TO_FINE.T
        ohm = ohm_ah / self.capacity_ah
        return np.array([(high_v + low_v) / 2, (high_v - low_v) / 2, *ohm])
