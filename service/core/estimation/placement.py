"""Beginning an estimate from voltage, and noticing when one has to be begun again."""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, mean_of, median_of
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.estimation.belief import Belief, Surprise
from service.core.estimation.states import OWN_STATES, Dynamics, State
from service.core.estimation.summary import Summary
from service.core.estimation.surprises import out_of_line, resistance_needed
from service.core.estimation.voltage import Readings

UNKNOWN_SPREAD = 0.04  # of SOC between cells, before anything is known
EARLIER_C_RATE = 0.05  # a pack found at rest may not have rested long
FLAT_V = 0.01  # no smaller disagreement counts as a contradiction
FLAT_SIGMAS = 8.0
LARGEST_OFFSET_V = 0.15  # past this the curve is steep, so moving a little charge tests the reading
LONE_SOC, LONE_DEVIATIONS = 0.04, 5.0  # from the median cell, and in median deviations
LOADED_C_RATE = 0.02
COLDER_C, COLDEST_C = 10.0, 15.0  # RMS, and the span over which the model gives its effect
SOLE_SOC = 0.015  # enough, if no other cell is as far out


def blank(dynamics: Dynamics, cells: int) -> Summary:
    """What is believed of a pack that has never been measured."""
    own = np.repeat(dynamics.own[:, None], cells, axis=1)
    summary = Summary(np.zeros_like(own), own, dynamics.shared.copy())
    summary.mean[State.SOC], summary.shared[State.SOC] = 0.5, 1.0
    summary.own[State.SOC] = UNKNOWN_SPREAD * dynamics.own_share
    summary.shared[State.BRANCH] = 0.6  # it could be anywhere from -1 to 1
    return summary


def with_polarisation(belief: Belief, readings: Readings, dynamics: Dynamics) -> Belief:
    """Allow for the polarisation left by whatever flowed before the first reading."""
    model, cell, now_a = readings.model, readings.usual, readings.window.current_a
    one_c_a = _one_c_a(model)
    # The present current may have flowed for long or not at all, but a heavy one is brief.
    lasting_v = cell.r1_ohm * now_a + cell.r2_ohm * np.clip(now_a, -one_c_a, one_c_a)
    earlier_v = (cell.r1_ohm + cell.r2_ohm) * EARLIER_C_RATE * one_c_a
    mean, own, factor = belief.mean.copy(), belief.own.copy(), np.zeros_like(belief.mean)
    mean[:, State.LAG] = 0.5 * lasting_v
    if model.guessed:  # then no later voltage can say which branch it began on
        mean[:, State.BRANCH] = np.tanh(mean_of(now_a) / (EARLIER_C_RATE * one_c_a))
    factor[:, State.LAG] = mean_of(np.hypot(0.7 * lasting_v, earlier_v) + readings.unknown_v)
    own[:, State.LAG, State.LAG] += (dynamics.own[State.POLARISATION] * lasting_v) ** 2
    return replace(belief, mean=mean, own=own).with_factor(factor)


def placed(
    belief: Belief, readings: Readings, cells: Bools, dynamics: Dynamics
) -> tuple[Belief, Floats]:
    """Put cells of unknown SOC as near the others as their voltages allow, with a wide sigma.

    On a plateau an offset explains a voltage as well as charge does, and so does one bad joint
    under load. Such a cell is put with the others. The second result says how far off that may be.
    """
    model, read = readings.model, readings.window.read
    others = read & ~cells if anywhere(read & ~cells) else read
    level = np.median(readings.soc[:, others], axis=1, keepdims=True)
    error_v = np.median((readings.rested_v - readings.cell.ocv_v)[:, others], axis=1, keepdims=True)
    seen_v = readings.rested_v - error_v - model.at(level, readings.window.temperature_c).ocv_v
    doubt_v = 0.003 + readings.load_v / 2
    apart_v = seen_v - np.clip(seen_v, -doubt_v, doubt_v)
    by_voltage = np.where(apart_v == 0, level, model.soc_at(model.rest_v(level) + apart_v))

    offset_v = np.where(model.on_plateau(level) & (np.abs(seen_v) < LARGEST_OFFSET_V), seen_v, 0.0)
    usual_v = np.median(np.abs(seen_v[:, read]), axis=1, keepdims=True)
    apart = np.abs(by_voltage - level) * (np.abs(seen_v) > LONE_DEVIATIONS * usual_v)
    sole = (apart > SOLE_SOC).sum(axis=1, keepdims=True) == 1
    lone = apart > np.where(sole, SOLE_SOC, LONE_SOC)
    ohmic = np.where(lone, resistance_needed(seen_v, readings, np.ones(1)), 0.0)
    soc = np.where((offset_v != 0) | (ohmic != 0), level, by_voltage)

    mean, own, shared = belief.mean.copy(), belief.own.copy(), belief.shared.copy()
    mean[:, State.SOC, cells] = soc[:, cells]
    own[:, State.SOC, :, cells] = own[:, :, State.SOC, cells] = 0.0
    variance = (UNKNOWN_SPREAD * dynamics.own_share) ** 2 + (soc - level) ** 2
    own[:, State.SOC, State.SOC, cells] = variance[:, cells]
    own[:, State.CHANNEL, State.CHANNEL] += cells * offset_v**2
    own[:, State.OHMIC, State.OHMIC] += cells * ohmic**2
    cold = _colder(readings) * cells * dynamics.own_share
    own += cold[:, None] * cold
    shared[:, :, State.SOC, cells] = shared[:, :, State.SOC, others].mean(axis=2, keepdims=True)
    unexplained = np.sqrt(belief.weight @ (by_voltage - soc) ** 2)
    return replace(belief, mean=mean, own=own, shared=shared), unexplained


def _colder(readings: Readings) -> Floats:
    """The errors that go together in a cell that is colder than its thermistor says.

    It has more resistance and a wider loop, and its OCV shifts. Left out, the shift would be read
    as charge, and a load would then drag the whole estimate off to explain it.
    """
    window, errors = readings.window, np.zeros((OWN_STATES, len(readings.window.read)))
    loaded = abs(median_of(window.current_a)) > LOADED_C_RATE * _one_c_a(readings.model)
    if readings.model.has_plateau or not loaded:  # a plateau places no cell by a few millivolts
        return errors
    warm_c = np.where(np.isfinite(window.temperature_c), window.temperature_c, ROOM_C)
    half = np.full(len(warm_c), 0.5)
    warm, cold = (readings.model.at(half, warm_c - by_c) for by_c in (0.0, COLDEST_C))
    errors[State.CHANNEL] = cold.ocv_v - warm.ocv_v
    errors[State.OHMIC] = cold.r0_ohm / warm.r0_ohm - 1
    errors[State.POLARISATION] = (cold.r1_ohm + cold.r2_ohm) / (
        warm.r1_ohm + warm.r2_ohm + 1e-9
    ) - 1
    errors[State.LOOP] = (cold.hysteresis_v - warm.hysteresis_v) / (warm.hysteresis_v + FLAT_V / 10)
    return errors * COLDER_C / COLDEST_C


def _one_c_a(model: CellModel) -> float:
    return model.capacity_ah


def far_off(readings: Readings, resistance: Floats) -> Bools:
    """The cells whose voltage no hypothesis's SOC can explain, with the model at its worst."""
    apart_v = np.abs(readings.rested_v - readings.cell.ocv_v)
    beyond: Bools = readings.window.read & (apart_v > _slack_v(readings, resistance)).all(axis=0)
    return beyond


def out_of_reach(readings: Readings, resistance: Floats) -> Bools:
    """The same, for every SOC within a hypothesis's doubt."""
    return np.asarray(_side(readings, resistance).all(axis=0))


def plausible(readings: Readings) -> Bools:
    """The hypotheses worth a first correction: those that could hold the pack's middle cell."""
    middle = np.median(_side(readings, np.ones(1))[:, readings.window.read], axis=1)
    inside: Bools = np.abs(middle) < 1
    return inside if anywhere(inside) else ~inside


def _slack_v(readings: Readings, resistance: Floats) -> Floats:
    cell, load_v = readings.cell, readings.load_v * np.maximum(resistance, 1.0)
    return FLAT_V + 3 * cell.error_v + 1.5 * (cell.hysteresis_v + load_v)


def _side(readings: Readings, resistance: Floats) -> Floats:
    """By hypothesis and cell: 1 for a voltage above its reach, -1 for one below, else 0."""
    window, slack_v = readings.window, _slack_v(readings, resistance)
    reach = np.multiply.outer([-1, 1], 3 * readings.sigma + 0.02)
    soc = readings.soc - window.charge_since + reach
    low_v, high_v = readings.model.at(soc, window.temperature_c).ocv_v
    nearest_v = np.clip(readings.rested_v, low_v - slack_v, high_v + slack_v)
    side: Floats = np.sign(readings.rested_v - nearest_v)
    return side


def denied(readings: Readings, surprise: Surprise) -> Bools:
    """The cells whose first voltage, under every hypothesis, is far out of line with the rest."""
    far = np.abs(surprise.own_residual) > FLAT_V + readings.load_v / 2
    odd: Bools = out_of_line(surprise, FLAT_SIGMAS) & far.all(axis=0)
    return odd
