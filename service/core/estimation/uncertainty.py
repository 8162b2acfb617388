"""From the filter's memory to an estimate, whose sigmas also cover what the filter leaves out."""

import math

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, mean_of, median_of
from service.core.cells.model import CellModel, Parameters
from service.core.estimation.interface import Estimate, Health
from service.core.estimation.memory import FilterMemory, Published
from service.core.estimation.states import Dynamics, State
from service.core.estimation.summary import Spread
from service.core.estimation.surprises import LEAST_SLOPE_V, PLACED_SIGMA

RECOVERY_S = 1800.0  # after the level is overturned, for this long nothing is to be relied on
# Full is itself no sharper than this, and empty, which moves with load and cold, even less so.
LEAST_SIGMA_BY_SOC = (0.0, 0.15), (0.008, 0.004)
LEAST_GAIN = 0.1  # only a wrong config gets this far, and it must not divide by zero
FAR_OFFSET_V = 0.05  # a reading that has stepped so far may be right now, and wrong before
PUBLISHED = [State.SOC, State.CELL_GAIN, State.OHMIC, State.LEAK, State.PACK_GAIN]


class Uncertainty:
    def __init__(self, capacity_ah: Floats, unequal: Dynamics, model: CellModel) -> None:
        self._model = model
        self._capacity_ah, self._cells, self._unequal = capacity_ah, len(capacity_ah), unequal

    def publish(self, memory: FilterMemory, circuit: Parameters) -> None:
        memory.corrections += 1
        belief, mean = memory.belief, memory.belief.average
        gain = np.maximum(1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN], LEAST_GAIN)
        spread = Spread(belief, PUBLISHED, memory.known)
        relative_sigma, gain_sigma, ohmic_sigma, leak_sigma, _ = spread.own
        memory.unexplained = np.where(relative_sigma < PLACED_SIGMA, 0.0, memory.unexplained)
        if not memory.surprises.load_has_stepped:
            ohmic_sigma = ohmic_sigma + np.abs(mean[State.OHMIC]) * (memory.unexplained > 0)
        unplaced = (memory.unexplained / 2) ** 2
        unplaced += unplaced.sum() / self._cells**2  # such a cell blurs the mean too
        rivalry = (belief.mean[:, State.SOC] - mean[State.SOC]) ** 2
        variance = belief.weight @ (belief.variance(State.SOC) + rivalry) + unplaced
        variance += np.interp(mean[State.SOC], *LEAST_SIGMA_BY_SOC) ** 2 + memory.batch.skew**2
        pack_sigma = float(spread.shared[-1] / mean_of(gain))
        if coverage := self._model.coverage:
            variance += np.interp(mean[State.SOC], (0, 0.5, 1), coverage.soc_sigma) ** 2
            pack_sigma = math.hypot(pack_sigma, coverage.capacity_sigma)
        if memory.matched and self._cells > 1:
            # Unequal cells would have taken their charge unequally, and would sag unequally.
            unequal = self._unequal.own[State.CELL_GAIN], self._unequal.shared[State.PACK_GAIN]
            dose_sigma = np.abs(memory.dosed) * math.hypot(*unequal)
            variance += np.minimum(dose_sigma, memory.surprises.strayed) ** 2
            drop_v = circuit.r0_ohm * memory.surprises.load_a * self._unequal.own[State.OHMIC]
            variance += (drop_v / np.maximum(circuit.ocv_slope_v, LEAST_SLOPE_V)) ** 2
            gain_sigma = np.maximum(gain_sigma, min(unequal[0], memory.unnoticed_gain / 2))
        bias = memory.bias.parting(mean[State.SOC])
        high = mean[State.SOC] > median_of(mean[State.SOC])  # no BMS feeds these
        leak = mean[State.LEAK] * high
        unconfirmed = memory.surprises.unconfirmed(bias, 1 / gain, leak, memory.batch.slope_doubt)
        unconfirmed = memory.parting.beside(unconfirmed, mean[State.SOC])
        if anywhere(far := np.abs(mean[State.CHANNEL]) > FAR_OFFSET_V):
            read = self._model.soc_at(circuit.ocv_v + mean[State.CHANNEL])
            unconfirmed = np.where(far, mean[State.SOC] - read, unconfirmed)
        doubts = np.array([np.sqrt(variance), np.sqrt(relative_sigma**2 + unplaced), unconfirmed])
        change = None
        if resumed := memory.resumption:
            doubts, change = resumed.at_least(doubts), resumed.change(gain, gain_sigma / gain)
        memory.hidden.follow(median_of(mean[State.SOC]), 2 * mean_of(doubts[0]))
        hidden = np.where(memory.known, 0.0, math.nan)
        estimate = Estimate(
            soc=mean[State.SOC] + hidden,
            sigma=doubts[0] + hidden,
            relative_sigma=doubts[1] + hidden,
            capacity_ah=self._capacity_ah / gain,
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
                surprised=memory.surprised,
                unconfirmed=doubts[2],
                contradicted=0 < memory.doubted_s < math.inf or memory.refuted_s_ago < RECOVERY_S,
                correction=memory.corrections,
                knee_soc=self._model.knee_soc,
                change=change,
                hidden_v=memory.hidden.volts,
                polarisation=1 + mean[State.POLARISATION],
                order=memory.ranking.apart,
            ),
        )
        memory.summary = Published(estimate, gain, np.array([circuit.r1_ohm, circuit.r2_ohm]))
