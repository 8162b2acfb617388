"""From the filter's memory to an estimate, whose sigmas also cover what the filter leaves out."""

import math

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of, median_of
from service.core import tuning
from service.core.cells.model import CellModel, Parameters
from service.core.estimation.interface import Estimate, Health
from service.core.estimation.memory import FilterMemory, Published
from service.core.estimation.signatures import bias_bound
from service.core.estimation.states import Dynamics, State, gain_of
from service.core.estimation.summary import Spread

_PUBLISHED = [State.SOC, State.CELL_GAIN, State.OHMIC, State.LEAK, State.PACK_GAIN]


class Publisher:
    def __init__(self, label_ah: Floats, unequal: Dynamics, model: CellModel) -> None:
        self._label_ah, self._unequal, self._model = label_ah, unequal, model

    def publish(self, memory: FilterMemory, circuit: Parameters) -> None:
        memory.corrections += 1
        belief, mean, cells = memory.belief, memory.belief.average, len(self._label_ah)
        soc, gain, spread = mean[State.SOC], gain_of(mean), Spread(belief, _PUBLISHED, memory.known)
        relative_sigma, gain_sigma, ohmic_sigma, leak_sigma, _ = spread.own
        memory.unexplained = np.where(relative_sigma < tuning.PLACED_SOC, 0.0, memory.unexplained)
        unplaced = (memory.unexplained / 2) ** 2
        unplaced += unplaced.sum() / cells**2  # such a cell blurs the mean too
        between_terms = (belief.mean[:, State.SOC] - soc) ** 2
        variance = belief.weight @ (belief.variance(State.SOC) + between_terms) + unplaced
        variance += tuning.SLACK_SOC**2 + memory.curve_error.skew**2
        pack_sigma = float(spread.shared[-1] / mean_of(gain))
        if coverage := self._model.coverage:
            variance += np.interp(soc, (0, 0.5, 1), coverage.soc_sigma) ** 2
            pack_sigma = math.hypot(pack_sigma, coverage.capacity_sigma)
        if memory.matched and cells > 1:
            variance += self._if_unequal(memory, circuit)
            unnoticed = min(self._unequal.own[State.CELL_GAIN], memory.unnoticed_gain / 2)
            gain_sigma = np.maximum(gain_sigma, unnoticed)
        bias = bias_bound(memory, self._model)
        errors = np.array([np.sqrt(variance), np.sqrt(relative_sigma**2 + unplaced), bias])
        change = None
        if resumed := memory.resumption:
            errors, change = resumed.at_least(errors), resumed.change(gain, gain_sigma / gain)
        memory.hidden.follow(median_of(soc), tuning.BOUND_SIGMAS * mean_of(errors[0]))
        unknown = np.where(memory.known, 0.0, math.nan)
        estimate = Estimate(
            soc=soc + unknown,
            sigma=errors[0] + unknown,
            relative_sigma=errors[1] + unknown,
            capacity_ah=self._label_ah / gain,
            resistance_ohm=circuit.r0_ohm * (1 + mean[State.OHMIC]),
            current_offset_a=float(mean[State.OFFSET, 0]),
            health=Health(
                size=1 / gain,
                capacity_sigma=gain_sigma / gain,
                pack_capacity_sigma=pack_sigma,
                covariance=spread.covariance(State.SOC, State.CELL_GAIN) / gain,
                resistance=1 + mean[State.OHMIC],
                resistance_sigma=ohmic_sigma,
                leak=mean[State.LEAK],
                leak_sigma=leak_sigma,
                innovation_v=memory.innovations.last_v,
                innovation_sigma_v=memory.innovations.sigma_v,
                outlier=memory.outlier,
                bias_bound=errors[2],
                inconsistent=0 < memory.inconsistent_s < math.inf,
                correction=memory.corrections,
                knee_soc=self._model.knee_soc,
                change=change,
                hidden_v=memory.hidden.volts,
                polarisation=1 + mean[State.POLARISATION],
                order=memory.ranking.apart,
            ),
        )
        memory.summary = Published(estimate, gain, np.array([circuit.r1_ohm, circuit.r2_ohm]))

    def _if_unequal(self, memory: FilterMemory, circuit: Parameters) -> Floats:
        """The variance of SOC if the cells, unnoticed, take charge or sag unequally."""
        own, shared = self._unequal.own, self._unequal.shared
        by_size = np.abs(memory.counted) * math.hypot(own[State.CELL_GAIN], shared[State.PACK_GAIN])
        drop_v = circuit.r0_ohm * memory.load_a * own[State.OHMIC]
        by_drop = drop_v / np.maximum(circuit.ocv_slope_v, tuning.FLAT_SLOPE_V)
        variance: Floats = np.minimum(by_size, memory.innovations.reach) ** 2 + by_drop**2
        return variance
