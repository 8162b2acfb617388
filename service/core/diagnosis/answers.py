"""Whether the right cell steps the right way when a channel starts or stops.

The leads' resistances are unknown, but they only add to the step of a cell whose current changed
more than its neighbours' did. So the test is one-sided: that cell must step at least as a part of
its own resistance would make it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from service.core import tuning
from service.core.circuits.circuit import BoardCircuit, Channel, Circuit
from service.core.circuits.flyback import Flyback
from service.core.readings.load_step import load_step_a
from service.core.readings.measurement import Measurement
from service.core.safety.faults import Symptom


class Answer(NamedTuple):
    """Per cell, between two scans."""

    volts: Floats  # less what the load did
    amperes: Floats  # of the equalizer
    sigma_v: Floats

    @staticmethod
    def between(before: Measurement, after: Measurement, ohm: Floats, sigma_v: Floats) -> "Answer":
        load_v = ohm * load_step_a(before, after, ohm)
        volts = after.scan.cell_v - before.scan.cell_v - load_v
        amperes = after.balancing.cell_a - before.balancing.cell_a
        return Answer(volts, amperes, np.hypot(sigma_v, load_v))

    @staticmethod
    def of_bleeding(now: Measurement, sigma_v: float) -> "Answer | None":
        """Bleed switches open for every scan, so their step lies within one."""
        if now.scan.bleeding_v is None:
            return None
        volts = now.scan.bleeding_v - now.scan.cell_v
        every = np.ones(len(volts))
        return Answer(volts, -every * now.balancing.bleed_a, every * sigma_v)


class Witnesses:
    """For each channel, the cell that shows it best."""

    def __init__(self, circuit: Circuit, ohm: Floats) -> None:
        self._circuit, self._ohm = circuit, ohm
        self.cell: Ints = np.array([_witness(channel) for channel in circuit.channels])

    def answer_v(self, step: Answer) -> Floats:
        """Per channel, positive if its cell stepped the right way."""
        answer_v: Floats = (step.volts * np.sign(step.amperes))[self.cell]
        return answer_v

    def loud(self, step: Answer) -> Bools:
        return self.answer_v(step) > tuning.DISTINCT_V

    def silence(self, step: Answer) -> Floats:
        """Per channel, the log odds that nothing flowed. 0 where the step cannot tell."""
        amperes = np.concatenate([[0.0], step.amperes, [0.0]])
        sign, size_a = np.sign(step.amperes), np.abs(step.amperes)
        peak = size_a + 1e-6 >= np.maximum(sign * amperes[:-2], sign * amperes[2:])
        least_v = (tuning.ANSWER_SHARE * self._ohm * size_a * peak)[self.cell]
        odds = least_v * (least_v - 2 * self.answer_v(step)) / (2 * step.sigma_v[self.cell] ** 2)
        capped: Floats = np.clip(np.nan_to_num(odds), -tuning.MOST_EVIDENCE, tuning.MOST_EVIDENCE)
        return capped

    def misdirected(self, channel: int, steps: Sequence[Answer]) -> bool:
        """Whether another cell has answered loudly in its place, at each of the last steps.

        That shows even where the right cell's own step is lost in the noise.
        """
        if len(steps) <= tuning.REPEATS:
            return False
        cell = self.cell[channel]
        volts, amperes, _ = np.swapaxes(steps[-1 - tuning.REPEATS :], 0, 1)
        signs = np.sign(amperes[:, cell, None])
        answer_v = (volts - np.median(volts, axis=1, keepdims=True)) * signs
        loud_v = np.maximum(tuning.DISTINCT_V, tuning.STANDS_OUT * np.abs(answer_v[:, cell, None]))
        return bool(((answer_v > loud_v) & (amperes * signs <= 1e-6)).all(axis=0).any())

    def explain(self, channel: int, steps: Sequence[Answer]) -> Symptom:
        """Why a channel was found silent, from steps of that channel alone."""
        cell, name = int(self.cell[channel]), driver_name(self._circuit, channel)
        signs = np.sign([step.amperes[cell] for step in steps])[:, None]
        volts, amperes, _ = np.mean(np.swapaxes(steps, 0, 1) * signs, axis=1)
        seen_v = (
            tuning.PEER_SIGMAS
            * np.mean([step.sigma_v for step in steps], axis=0)
            / len(steps) ** 0.5
        )
        least_v = tuning.ANSWER_SHARE * self._ohm[cell] * amperes[cell] / 2
        instead_v = np.where(amperes <= 1e-6, volts - np.maximum(seen_v, least_v), 0.0)
        backwards = volts[cell] < -seen_v[cell] * tuning.PROOF_SIGMAS / tuning.PEER_SIGMAS
        # A reversed channel's leads lift the neighbours, by less than its cell falls.
        if instead_v.max() > 0 and volts[instead_v.argmax()] > -volts[cell]:
            detail = f"cell {instead_v.argmax() + 1} answers when {name} drives cell {cell + 1}"
            return Symptom("wiring", f"{detail}; the wiring has the cells out of order", cell + 1)
        if backwards:
            detail = f"cell {cell + 1} moves the wrong way under {name}; the wiring is reversed"
            return Symptom("wiring", f"{detail}, or has the cells out of order", cell + 1)
        if volts[cell] < seen_v[cell] and (np.abs(volts) > seen_v).any():
            detail = f"cell {cell + 1} reads the same with {name} on or off, while others answer"
            return Symptom("reading-frozen", detail, cell + 1)
        detail = f"{name} should move {amperes[cell]:.2f} A, but cell {cell + 1} does not answer"
        return Symptom("channel-dead", detail, cell + 1)


def driver_name(circuit: Circuit, channel: int) -> str:
    converter = circuit.channels[channel].converter
    if isinstance(circuit, Flyback):
        return f"balancer {converter + 1} on board {circuit.board_of_cell[converter] + 1}"
    if not isinstance(circuit, BoardCircuit):
        return f"the board of monitor {converter + 1}"
    address = circuit.addresses[converter]
    return f"board {address.board} converter {address.converter}"


def _witness(channel: Channel) -> int:
    """The shorter side carries the larger current, and its edge has a lead's drop as well."""
    near, far = sorted((channel.source, channel.sink or range(10**6)), key=len)
    return near[-1] if far.start >= near.stop else near[0]
