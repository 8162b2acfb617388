"""The faults that could mislead the filter, in one table, and the error bound that they make.

Most cells are much alike, and a few are far out: a loose busbar, a leak, a shifted tap. A Gaussian
wide enough for the few would learn nothing of the many. So the filter is narrow, and each kind of
fault has a signature (Willsky & Jones, 1976), which is used twice:

- When a cell is an outlier, its covariance is inflated along every signature, by as much as that
  fault would need to explain the innovation. Later voltages decide between them.
- Some faults look just like charge, so the filter absorbs them with no outlier. Until such a fault
  is ruled out, the SOC error that it would have caused is a bias, which no sigma covers.

    bias bound = 1.25 * the cell's largest bias among the signatures
    error bound = 2 * relative sigma + bias bound

That is the protection level of satellite navigation's integrity monitors (Brown, 1992).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.belief import Belief
from service.core.estimation.innovations import Outlier
from service.core.estimation.memory import FilterMemory
from service.core.estimation.states import State, only


class Signature(NamedTuple):
    inflation: Callable[[Outlier], list[Floats]]  # independent errors, by state and cell
    bias: Callable[[FilterMemory, Floats, CellModel], Floats]  # also given the states' means


def _leak_errors(outlier: Outlier) -> list[Floats]:
    """It has run since the cell's last outlier at the longest."""
    most = tuning.MOST_LEAK
    lost = outlier.soc.clip(-most, most) * (outlier.by_soc_v / (outlier.size_v + 1e-9)) ** 2
    rate = np.clip(2 * lost / outlier.quiet_h, -most, most)
    return [only(State.SOC, lost) - only(State.LEAK, rate)]


def _resistance_errors(outlier: Outlier) -> list[Floats]:
    """A joint adds only to r0. A cold or worn cell polarises more too, and at another pace."""
    worn = outlier.ohmic.clip(-tuning.WORN_OHMICS, tuning.WORN_OHMICS)
    return [
        only(State.OHMIC, outlier.ohmic),
        only(State.OHMIC, worn) + only(State.POLARISATION, worn),
        only(State.LAG, np.minimum(outlier.size_v, outlier.load_v)),
    ]


def _offset_bias(memory: FilterMemory, mean: Floats, model: CellModel) -> Floats:
    """A reading that has stepped far may be right now, and have been wrong before."""
    soc, offset_v = mean[State.SOC].clip(0, 1), mean[State.CHANNEL]
    as_read = model.soc_at(model.rest_v(soc) + offset_v)
    return np.where(np.abs(offset_v) > tuning.KNEE_V / 2, as_read - soc, 0.0)


def _drift_bias(memory: FilterMemory, mean: Floats, model: CellModel) -> Floats:
    """Corrections that another batch's curve explains are no drift."""
    explained = np.abs(memory.curve_error.misread) * memory.batch.foreign
    bias: Floats = np.maximum(memory.drift_bias.bias(mean) - 2 * explained, 0.0)
    return bias


SIGNATURES = {
    # A cell of another size than is believed. Ruled out by counted loads.
    "capacity": Signature(
        lambda outlier: [only(State.SOC, outlier.soc)],
        lambda memory, mean, model: memory.capacity_bias.bias(mean[State.SOC]),
    ),
    # A leak, or a reading that drifts. Ruled out by time, or by a fit that explains the cell.
    "drift": Signature(_leak_errors, _drift_bias),
    # A joint, cold or wear. Ruled out when the load eases or turns.
    "resistance": Signature(
        _resistance_errors,
        lambda memory, mean, model: memory.resistance_bias.bias(mean[State.SOC]),
    ),
    # A step in a reading. Ruled out when it steps back.
    "offset": Signature(
        lambda outlier: [only(State.CHANNEL, outlier.size_v - outlier.by_soc_v)], _offset_bias
    ),
    # Another make's OCV curve. It is the same for all cells, so it makes no outlier. Ruled out when
    # the pack has borne the curve out, or its own has been learnt. For a foreign batch it is
    # in the sigma.
    "curve": Signature(
        lambda outlier: [],
        lambda memory, mean, model: (
            memory.curve_error.bias(mean[State.SOC]) * (not memory.batch.foreign)
        ),
    ),
}


def inflated(belief: Belief, outlier: Outlier) -> Belief:
    return belief.with_own(*(e for row in SIGNATURES.values() for e in row.inflation(outlier)))


def bias_bound(memory: FilterMemory, model: CellModel) -> Floats:
    """Each has a margin, as it is itself worked out on the model."""
    biases = [row.bias(memory, memory.belief.average, model) for row in SIGNATURES.values()]
    bound: Floats = (1 + tuning.MODEL_ERROR) * np.abs(biases).max(axis=0)
    return bound
