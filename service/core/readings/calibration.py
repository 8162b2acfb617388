"""Learns the real current of on/off channels that nothing meters.

A running channel is left out for one cycle. That moves its own cell, its neighbours through the
leads that they share, and every cell of its secondary. Each of those resistances also answers to
other channels, so one pass over a board gives the ratios of their currents, whatever the
resistances are. No pass can show an error common to all channels, which is taken to be none.
"""

from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from service.core import tuning
from service.core.circuits.circuit import Rating
from service.core.circuits.flyback import TOLERANCE, Flyback
from service.core.readings.gain_fit import GainFit
from service.core.readings.measurement import Balancing, Measurement

LARGEST_ERROR = 1.5 * TOLERANCE  # more is a defect, which must not be explained away

Response = tuple[int, Floats, Floats]  # a channel, its board's steps in volts, and their sigmas


@dataclass(slots=True)
class CalibrationMemory:
    gain: Floats  # per channel, real current over rated
    learnt: Floats  # what that becomes once the channel is off
    fits: list[GainFit]  # by board
    passes: Ints
    passed_s: Floats
    now_s: float = 0.0
    board: int | None = None  # whose pass it is
    waiting: list[int] = field(default_factory=list)
    responses: list[Response] = field(default_factory=list)
    recent: list[tuple[Bools, Floats]] = field(default_factory=list)  # three scans, and what ran


class Calibration:
    def __init__(self, circuit: Flyback) -> None:
        self._circuit = circuit
        self._board_of = circuit.board_of_cell.repeat(2)
        fits = [GainFit.blank(count) for count in np.bincount(self._board_of).tolist()]
        ones = circuit.off() + 1.0
        self.memory = CalibrationMemory(ones, ones, fits, np.zeros(len(ones), int), circuit.off())

    def interrupt(self, levels: Floats) -> Floats:
        """The levels, now and then with one channel left out."""
        memory = self.memory
        on = levels > 0
        steady = [was.tobytes() == on.tobytes() for was, _ in memory.recent][-2:] == [True, True]
        if not steady:
            return levels
        memory.waiting = [channel for channel in memory.waiting if on[channel]]
        if not memory.waiting:
            self._next_pass(on)
        if not memory.waiting:
            return levels
        levels = levels.copy()
        levels[memory.waiting.pop()] = 0.0
        return levels

    def observe(self, now: Measurement) -> Floats:
        """Returns each channel's real current over its rating."""
        self._observe(now.scan.cell_v, now.balancing, now.time_s)
        return self.memory.gain

    def _observe(self, cell_v: Floats, balancing: Balancing, now_s: float) -> None:
        memory = self.memory
        on, memory.now_s = balancing.channel_a > 0, now_s
        if not balancing.settled or np.isnan(cell_v).any():
            memory.recent.clear()
            return
        # A running channel keeps its gain, or its current would seem to step with no cell's answer.
        memory.gain = np.where(on, memory.gain, memory.learnt)
        memory.recent = [*memory.recent[-2:], (on, cell_v)]
        if memory.board is None or len(memory.recent) < 3:
            return
        (first, before_v), (second, without_v), (third, after_v) = memory.recent
        changed = np.flatnonzero(first != second)
        if len(changed) == 1 and first.tobytes() == third.tobytes() and first[changed[0]]:
            own = self._circuit.board_of_cell == memory.board
            step_v = ((before_v + after_v) / 2 - without_v)[own]
            # A load that has moved between the outer two readings has spoilt the inner one too.
            variance = tuning.READING_V**2 + np.mean((after_v - before_v)[own] ** 2) / 2
            sigma_v = np.sqrt(variance + (tuning.PASS_ERROR * step_v) ** 2)
            if self._board_of[changed[0]] == memory.board:
                memory.responses.append((int(changed[0]), step_v, sigma_v))

    def _next_pass(self, on: Bools) -> None:
        memory = self.memory
        if memory.board is not None and len(memory.responses) > 1:
            self._learn(memory.board, self._circuit.rating(memory.recent[-1][1]))
        memory.board, memory.responses = None, []
        due = on & (
            (memory.passes < tuning.REPEATS) | (memory.now_s - memory.passed_s > tuning.PASS_S)
        )
        if not due.any():
            return
        due &= np.bincount(self._board_of, on)[self._board_of] > 1  # one alone shows no ratio
        if due.any():
            memory.board = int(self._board_of[np.where(due, memory.passed_s, np.inf).argmin()])
            memory.waiting = np.flatnonzero(on & (self._board_of == memory.board)).tolist()
            memory.passes[memory.waiting] += 1
            memory.passed_s[memory.waiting] = memory.now_s

    def _learn(self, board: int, rating: Rating) -> None:
        memory = self.memory
        circuit, own = self._circuit, self._board_of == board
        channels, step_v, sigma_v = map(np.array, zip(*memory.responses, strict=True))
        paths = []
        for channel in channels:
            alone = np.arange(len(own)) == channel
            cell_a = circuit.cell_a(alone * rating.source_a, alone * rating.sink_a)
            paths.append(_paths(cell_a, np.flatnonzero(own[::2])))
        errors = memory.fits[board].add(channels - own.argmax(), np.array(paths), step_v, sigma_v)
        memory.learnt = memory.learnt.copy()
        memory.learnt[own] = np.exp(errors).clip(1 - LARGEST_ERROR, 1 + LARGEST_ERROR)


def _paths(cell_a: Floats, cells: Ints) -> Floats:
    """For each of `cells`, the current through each cell and each lead that its reading sees."""
    tap_a = -np.diff(cell_a, prepend=0.0, append=0.0)[cells[0] : cells[-1] + 2]
    return np.hstack([np.diag(cell_a[cells]), np.diff(np.diag(tap_a), axis=0)])
