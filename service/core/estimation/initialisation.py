"""Begins an estimate from the OCV curve, and notices when one has to be begun again.

A lone voltage difference on the LiFePO4 plateau may be an offset, and one under a load may be a
joint. So such a cell is placed with the others, and what it could be off by goes into its sigma. A
cell first read under load may also be 10 °C colder than its thermistor.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, mean_of, median_of
from service.core import tuning
from service.core.cells.tables import ROOM_C
from service.core.estimation.belief import Belief, Innovation
from service.core.estimation.innovations import beyond_gate, resistance_needed
from service.core.estimation.observation import Voltages
from service.core.estimation.states import OWN_STATES, Dynamics, State
from service.core.estimation.summary import Summary


def blank(dynamics: Dynamics, cells: int) -> Summary:
    """What is believed of a pack that has never been measured."""
    own = np.repeat(dynamics.own[:, None], cells, axis=1)
    summary = Summary(np.zeros_like(own), own, dynamics.shared.copy())
    summary.mean[State.SOC], summary.shared[State.SOC] = 0.5, 1.0
    summary.own[State.SOC] = tuning.UNKNOWN_SPREAD * dynamics.own_share
    summary.shared[State.BRANCH] = 3**-0.5  # it could be anywhere from -1 to 1
    return summary


def polarised(belief: Belief, voltages: Voltages, dynamics: Dynamics) -> Belief:
    """Allow for the polarisation left by whatever flowed before the first reading."""
    model, cell, now_a = voltages.model, voltages.usual, voltages.window.current_a
    one_c_a = model.capacity_ah
    # The present current may have flowed for long or not at all, but a heavy one is brief.
    lasting_v = cell.r1_ohm * now_a + cell.r2_ohm * np.clip(now_a, -one_c_a, one_c_a)
    earlier_v = (cell.r1_ohm + cell.r2_ohm) * tuning.EARLIER_C_RATE * one_c_a
    mean, own, factor = belief.mean.copy(), belief.own.copy(), np.zeros_like(belief.mean)
    mean[:, State.LAG] = 0.5 * lasting_v
    if model.guessed:  # then no later voltage can say which branch it began on
        mean[:, State.BRANCH] = np.tanh(mean_of(now_a) / (tuning.EARLIER_C_RATE * one_c_a))
    factor[:, State.LAG] = mean_of(np.hypot(lasting_v / 2**0.5, earlier_v) + voltages.unknown_v)
    own[:, State.LAG, State.LAG] += (dynamics.own[State.POLARISATION] * lasting_v) ** 2
    return replace(belief, mean=mean, own=own).with_factor(factor)


def placed(
    belief: Belief, voltages: Voltages, cells: Bools, dynamics: Dynamics
) -> tuple[Belief, Floats]:
    """Put cells of unknown SOC as near the others as their voltages allow, with a wide sigma.

    On a plateau an offset explains a voltage as well as charge does, and so does one bad joint
    under load. Such a cell is put with the others. The second result says how far off that may be.
    """
    model, read = voltages.model, voltages.window.read
    others = read & ~cells if anywhere(read & ~cells) else read
    level = np.median(voltages.soc[:, others], axis=1, keepdims=True)
    error_v = np.median((voltages.rested_v - voltages.cell.ocv_v)[:, others], axis=1, keepdims=True)
    seen_v = voltages.rested_v - error_v - model.at(level, voltages.window.temperature_c).ocv_v
    slack_v = tuning.APART_V + voltages.load_v / 2
    apart_v = seen_v - np.clip(seen_v, -slack_v, slack_v)
    by_voltage = np.where(apart_v == 0, level, model.soc_at(model.rest_v(level) + apart_v))

    offset_v = np.where(model.on_plateau(level) & (np.abs(seen_v) < tuning.KNEE_V), seen_v, 0.0)
    usual_v = np.median(np.abs(seen_v[:, read]), axis=1, keepdims=True)
    apart = np.abs(by_voltage - level) * (np.abs(seen_v) > tuning.PEER_SIGMAS * usual_v)
    sole = (apart > tuning.SOLE_SOC).sum(axis=1, keepdims=True) == 1
    lone = apart > np.where(sole, tuning.SOLE_SOC, tuning.UNKNOWN_SPREAD)
    ohmic = np.where(lone, resistance_needed(seen_v, voltages, np.ones(1)), 0.0)
    soc = np.where((offset_v != 0) | (ohmic != 0), level, by_voltage)

    mean, own, shared = belief.mean.copy(), belief.own.copy(), belief.shared.copy()
    mean[:, State.SOC, cells] = soc[:, cells]
    own[:, State.SOC, :, cells] = own[:, :, State.SOC, cells] = 0.0
    variance = (tuning.UNKNOWN_SPREAD * dynamics.own_share) ** 2 + (soc - level) ** 2
    own[:, State.SOC, State.SOC, cells] = variance[:, cells]
    own[:, State.CHANNEL, State.CHANNEL] += cells * offset_v**2
    own[:, State.OHMIC, State.OHMIC] += cells * ohmic**2
    cold = _colder(voltages) * cells * dynamics.own_share
    own += cold[:, None] * cold
    shared[:, :, State.SOC, cells] = shared[:, :, State.SOC, others].mean(axis=2, keepdims=True)
    unexplained = np.sqrt(belief.weight @ (by_voltage - soc) ** 2)
    return replace(belief, mean=mean, own=own, shared=shared), unexplained


def _colder(voltages: Voltages) -> Floats:
    """The errors that go together in a cell that is colder than its thermistor says.

    It has more resistance and a wider loop, and its OCV shifts. Left out, the shift would be read
    as charge, and a load would then drag the whole estimate off to explain it.
    """
    window, errors = voltages.window, np.zeros((OWN_STATES, len(voltages.window.read)))
    model = voltages.model
    # A plateau places no cell by a few millivolts.
    if model.has_plateau or model.at_rest(median_of(window.current_a)):
        return errors
    warm_c = np.where(np.isfinite(window.temperature_c), window.temperature_c, ROOM_C)
    half = np.full(len(warm_c), 0.5)
    warm, cold = (model.at(half, warm_c - by_c) for by_c in (0.0, tuning.COLDER_C))
    errors[State.CHANNEL] = cold.ocv_v - warm.ocv_v
    errors[State.OHMIC] = cold.r0_ohm / warm.r0_ohm - 1
    cold_ohm, warm_ohm = (cell.r1_ohm + cell.r2_ohm + 1e-9 for cell in (cold, warm))
    errors[State.POLARISATION] = cold_ohm / warm_ohm - 1
    errors[State.LOOP] = (cold.hysteresis_v + tuning.OWN_V) / (warm.hysteresis_v + tuning.OWN_V) - 1
    return errors


def far_off(voltages: Voltages, belief: Belief, known: Bools) -> tuple[Bools, Bools]:
    """The cells whose voltage, with the model at its worst, fits no hypothesis's SOC.

    The second result has those for which no SOC within a hypothesis's spread would do either.
    """
    resistance = 1 + belief.average[State.OHMIC]
    beyond = np.abs(voltages.rested_v - voltages.cell.ocv_v) > _slack_v(voltages, resistance)
    far = voltages.window.read & known & beyond.all(axis=0)
    return far, far & _side(voltages, resistance).all(axis=0) if anywhere(far) else far


def plausible(voltages: Voltages) -> Bools:
    """The hypotheses worth a first correction: those that could hold the pack's middle cell."""
    middle = np.median(_side(voltages, np.ones(1))[:, voltages.window.read], axis=1)
    inside: Bools = np.abs(middle) < 1
    return inside if anywhere(inside) else ~inside


def _slack_v(voltages: Voltages, resistance: Floats) -> Floats:
    cell, load_v = voltages.cell, voltages.load_v * np.maximum(resistance, 1.0)
    return (
        tuning.DISTINCT_V
        + tuning.PROOF_SIGMAS * cell.error_v
        + (1 + 2 * tuning.MODEL_ERROR) * (cell.hysteresis_v + load_v)
    )


def _side(voltages: Voltages, resistance: Floats) -> Floats:
    """By hypothesis and cell: 1 for a voltage above its reach, -1 for one below, else 0."""
    window, slack_v = voltages.window, _slack_v(voltages, resistance)
    reach = np.multiply.outer([-1, 1], tuning.PROOF_SIGMAS * voltages.sigma + tuning.KNEE_SOC)
    soc = voltages.soc - window.charge_since + reach
    low_v, high_v = voltages.model.at(soc, window.temperature_c).ocv_v
    nearest_v = np.clip(voltages.rested_v, low_v - slack_v, high_v + slack_v)
    side: Floats = np.sign(voltages.rested_v - nearest_v)
    return side


def denied(voltages: Voltages, innovation: Innovation) -> Bools:
    """The cells whose first voltage, under every hypothesis, is far out of line with the rest."""
    far = np.abs(innovation.own) > tuning.DISTINCT_V + voltages.load_v / 2
    odd: Bools = beyond_gate(innovation.sigmas.min(axis=0), tuning.STEP_SIGMAS) & far.all(axis=0)
    return odd
