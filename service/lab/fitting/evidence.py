"""What a set of runs shows, and so what a fit has to assume and how wrong it may be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.lab.fitting.chemistry import Chemistry, recognise
from service.lab.fitting.knots import COARSE_KNOTS, COARSE_TO_FINE, hats
from service.lab.fitting.run import Run

_STEP_C_RATE = 0.2
_MIN_STEPS = 4  # a plain discharge has two, both where the voltage is too steep to tell much
_LIGHT_C_RATE = 1.25  # 1C by the label of a cell that has aged
_REST_C_RATE = 0.005
_REST_S = 300.0
_LEAST_DISCHARGE = 0.02  # of the capacity
_NEAR_ROOM_C = 7.5

_OTHER_RUNS_V = 0.003  # no run that is still to come will match like those that were fitted
_ASSUMED_RESISTANCE_V = 0.015
_UNSEEN_V = 0.1
_UNSEEN_WEIGHT = 1e-6


@dataclass(frozen=True)
class Evidence:
    soc: tuple[float, float]
    voltage_v: tuple[float, float]  # the lowest under any load, the highest under a light one
    loaded_soc: tuple[float, float]  # where there is enough current to show resistance
    has_pulses: bool
    has_both_branches: bool
    has_rest: bool
    has_discharge: bool
    nearest_room_c: float  # the temperature of the run that is nearest to 25 °C

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        soc = np.concatenate([run.soc for run in runs])
        voltage_v = np.concatenate([run.voltage_v for run in runs])
        c_rate = np.concatenate([run.current_a / run.capacity_ah for run in runs])
        unforced = c_rate <= max(_LIGHT_C_RATE, c_rate.min())
        steps = sum(
            np.count_nonzero(np.abs(np.diff(r.current_a)) > _STEP_C_RATE * r.capacity_ah)
            for r in runs
        )
        h = np.concatenate([run.hysteresis(rate=20) for run in runs])
        loaded = np.concatenate([run.soc for run in runs if not run.slow] or [np.ones(1)])
        tenths = np.floor(10 * soc)
        return cls(
            soc=(max(soc.min(), 0), min(soc.max(), 1)),
            voltage_v=(voltage_v.min(), voltage_v[unforced].max()),
            loaded_soc=(loaded.min(), loaded.max()),
            has_pulses=bool(steps >= _MIN_STEPS),
            has_both_branches=len(np.intersect1d(tenths[h > 0.8], tenths[h < -0.8])) >= 5,
            has_rest=max(map(_longest_rest_s, runs)) >= _REST_S,
            has_discharge=sum(-r.moved[r.moved < 0].sum() for r in runs) >= _LEAST_DISCHARGE,
            nearest_room_c=min((run.typical_c for run in runs), key=lambda c: abs(c - ROOM_C)),
        )

    @property
    def chemistry(self) -> Chemistry:
        return recognise(self.voltage_v[1])

    @property
    def limits_v(self) -> tuple[float, float]:
        """What the logs reached, in round numbers, but within the chemistry's usual limits."""
        low_v = round(20 * float(self.voltage_v[0])) / 20
        high_v = math.ceil(20 * (self.voltage_v[1] - 0.01)) / 20
        return max(low_v, self.chemistry.min_v), float(np.clip(high_v, *self.chemistry.max_v))

    def assumptions(self, temperatures_c: Floats) -> list[str]:
        low, high = self.soc
        checks = {
            f"The data covers {100 * low:.0f} to {100 * high:.0f} % only, and the OCV goes on in a "
            "straight line beyond. Add a log that runs from full to empty.": high - low < 0.96,
            "Resistances and time constants are typical ones for the capacity. "
            "Add a pulse test or a drive cycle.": not self.has_pulses,
            f"Hysteresis is ±{1000 * self.chemistry.hysteresis_v:.0f} mV, typical of "
            f"{self.chemistry.name}. Add a slow charge and a slow discharge.": (
                not self.has_both_branches
            ),
            f"All data is from about {temperatures_c[0]:.0f} °C, and resistance changes with "
            "temperature at a typical rate. Add a cold pulse test.": len(temperatures_c) == 1,
            "The data has no rest, so the OCV is the voltage under load less the model's drop. "
            f"Add a log with rests of {_REST_S / 60:.0f} minutes or more.": not self.has_rest,
            "The data has no discharge, so the voltage under discharge is inferred. "
            "Add a discharge from full to empty.": not self.has_discharge,
            f"The data has nothing near {ROOM_C:.0f} °C, and the cell there is inferred from "
            f"{self.nearest_room_c:z.0f} °C. Add a log at room temperature.": (
                abs(self.nearest_room_c - ROOM_C) > _NEAR_ROOM_C
            ),
        }
        return [text for text, applies in checks.items() if applies]

    def error_v(self, model: CellModel, runs: Sequence[Run]) -> Floats:
        """[temperature, SOC knot]: the RMS error up to about 1C, plus what was assumed."""
        nodes_c = model.tables.temperature_c
        squares, weights = np.zeros((2, len(nodes_c), len(COARSE_KNOTS)))
        for run in runs:
            recent_a = np.maximum(
                np.abs(run.current_a), run.lagged(np.abs(run.current_a), model.tau1_s)
            )
            share = run.share * (recent_a < _LIGHT_C_RATE * run.capacity_ah)
            by_node = hats(run.temperature_c, nodes_c).T * share * run.weight_among(runs)
            by_soc = hats(run.soc, COARSE_KNOTS)
            squares += by_node * (run.predicted_v(model) - run.voltage_v) ** 2 @ by_soc
            weights += by_node @ by_soc
        variance = (squares + _UNSEEN_WEIGHT * _UNSEEN_V**2) / (weights + _UNSEEN_WEIGHT)
        variance += _OTHER_RUNS_V**2
        if not self.has_pulses:
            variance += _ASSUMED_RESISTANCE_V**2
        if not self.has_both_branches:
            variance += self.chemistry.hysteresis_v**2
        return np.asarray(np.sqrt(variance) @ COARSE_TO_FINE.T)


def _longest_rest_s(run: Run) -> float:
    loaded = np.abs(run.current_a) > _REST_C_RATE * run.capacity_ah
    return float((run.time_s - np.maximum.accumulate(run.time_s * loaded)).max())
