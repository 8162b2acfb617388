"""How far to trust each reading.

Each point has an error that all cells share, so that no fault of the model or of the current is
held against one of them. The rest is the cell's own. Both are scaled up to what the residuals show.
"""

import numpy as np

from drivers.arrays import Floats
from service.core.diagnosis.outliers import SIGMA_PER_DEVIATION
from service.lab.survey.pack import Linearised
from service.lab.survey.rows import middle
from service.lab.survey.stretches import Stretch

OWN_V, OWN_SOC, OWN_DROP = 0.001, 0.0007, 0.02
COMMON_V, COMMON_SOC, COMMON_DROP = 0.003, 0.002, 0.1
EXCESS_ERROR, APART_ERROR = 0.3, 0.03  # of a joint's drop, and of a cell's distance from the others
SAME_SOC, MOST_MISFIT_V = 0.05, 0.005
HUBER_SIGMAS, BATCH, FIRST_TIMES = 2.5, 12, 4.0


class Noise:
    def __init__(self, stretch: Stretch) -> None:
        cell_v = stretch.cell_v
        self._read, apart_v = np.isfinite(cell_v), np.nan_to_num(cell_v - middle(cell_v)[:, None])
        self._own = OWN_V**2 + (EXCESS_ERROR * stretch.excess_v) ** 2 + (APART_ERROR * apart_v) ** 2
        self._own_times, self._common_times = np.full(cell_v.shape[1], FIRST_TIMES), FIRST_TIMES
        self._misfit_v = COMMON_V

    def weights(self, at: Linearised, blur: float, learn: bool) -> tuple[Floats, Floats]:
        """Of each reading, and of each point's common error."""
        read = self._read
        own = self._own + (max(blur, OWN_SOC) * at.slope_v) ** 2 + (OWN_DROP * at.drop_v) ** 2
        # The common error is the model's at one SOC. A cell at another has an error of its own.
        apart = np.abs(at.soc - np.median(at.soc, axis=1, keepdims=True))
        own += (np.minimum(apart / SAME_SOC, 1) * min(self._misfit_v, MOST_MISFIT_V)) ** 2
        common = COMMON_V**2 + (COMMON_DROP * at.drop_v.mean(axis=1)) ** 2
        common += (max(blur, COMMON_SOC) * np.median(at.slope_v, axis=1)) ** 2
        weight = read / own
        for _ in range(2):
            common_v = (weight * at.off_v).sum(axis=1) / (weight.sum(axis=1) + 1 / common)
            sigmas = (at.off_v - common_v[:, None]) * read / np.sqrt(own)
            most = HUBER_SIGMAS * max(SIGMA_PER_DEVIATION * np.median(np.abs(sigmas[read])), 1)
            weight = read / own / np.maximum(np.abs(sigmas) / most, 1)
        if learn:
            self._misfit_v = float(np.sqrt(np.mean(common_v**2)))
            times = _long_run_variance(sigmas.clip(-2 * most, 2 * most))
            self._own_times = np.maximum(times / 2, max(np.median(times), 1))
            self._common_times = max(
                float(_long_run_variance(common_v / np.sqrt(common))), FIRST_TIMES
            )
        return weight / self._own_times, 1 / (common * self._common_times)


def _long_run_variance(sigmas: Floats) -> Floats:
    """By batch means. It exceeds 1 where errors are large, or last for many points."""
    starts = np.arange(0, len(sigmas), BATCH)
    return np.asarray((np.add.reduceat(sigmas, starts) ** 2).sum(axis=0) / len(sigmas))
