"""The converters behind emulated LTC3300-1, from their peak currents and the live voltages."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.settings import MonitorSettings
from service.core.circuits.flyback import FlybackSettings
from sim.plant.chips.ltc3300 import CHARGE, IDLE, Balancer, Codes, Stack
from sim.plant.circuits.equalizer import Currents, Equalizer


class _Flow(NamedTuple):
    """What one chip's converters do together."""

    winding_a: list[float]  # into each of its cells
    secondary_a: float  # into each cell of its secondary
    moved_a: float
    loss_w: float


class _Chip:
    def __init__(self, board: int, stack: Stack, balancer: Balancer, cells: range) -> None:
        self.board, self.stack, self.balancer, self.cells = board, stack, balancer, cells
        self.secondary = cells
        self.peak_a: list[tuple[float, float]] = []  # per cell: discharging, charging
        self.share = 1.0
        self.counted: Codes = (IDLE,) * 6
        self.flow: tuple[Codes, _Flow] | None = None  # at the present voltages


class Flybacks(Equalizer):
    """The boards' capacitors are taken to leave the cells direct current."""

    def __init__(
        self,
        stacks: Sequence[Stack],
        parts: FlybackSettings,
        monitor: MonitorSettings,
        errors: Floats,
    ) -> None:
        """`errors` has two for each cell: real over rated current, discharging and charging."""
        self.boards = dict(enumerate(stacks, start=1))
        self._parts = parts
        self._chips: list[_Chip] = []
        for (board, stack), used in zip(self.boards.items(), monitor.channels, strict=True):
            stack.before_change = self.count
            for half, balancer in enumerate(stack.chips):
                first = self._chips[-1].cells.stop if self._chips else 0
                cells = sum((channel > 6) == half for channel in used)
                self._chips.append(_Chip(board, stack, balancer, range(first, first + cells)))
        for chip, above in zip(self._chips, [*self._chips[1:], None], strict=True):
            chip.secondary = range(chip.cells.start, (above or chip).cells.stop)
            *rated_a, span = parts.rated(top=above is None)
            peak_a = 2 * np.array(rated_a) * (span + parts.turns_ratio) / span
            chip.peak_a = (peak_a * errors.reshape(-1, 2)[chip.cells]).tolist()
        self._cell_v = [0.0] * monitor.cells
        self._gained_as = np.zeros(monitor.cells)
        self._since_s = 0.0

    def currents(self, time_s: float) -> Currents:
        cell_a = np.zeros(len(self._cell_v))
        for chip in self._chips:
            if not chip.stack.paused and any(codes := chip.balancer.running(time_s)):
                _add(cell_a, chip, self._flow(chip, codes), 1.0)
        amperes = cell_a.tolist()
        return Currents(cell_a, max(*amperes, 0.0), -min(*amperes, 0.0))

    def drain(self, time_s: float) -> Floats:
        self.count(time_s)
        gained_as, self._gained_as = self._gained_as, np.zeros(len(self._cell_v))
        return gained_as

    def follow(self, cell_v: Floats, time_s: float) -> None:
        self._cell_v = cell_v.tolist()
        for chip in self._chips:
            unused = [math.nan] * (6 - len(chip.cells))
            above = self._cell_v[chip.cells.start : chip.cells.stop + 1]
            chip.balancer.sense([*unused, *above, math.nan][:7])
            chip.flow = None

    def deliver(self, shares: Mapping[int, float], time_s: float) -> None:
        self.count(time_s)
        for chip in self._chips:
            chip.share, chip.flow = shares[chip.board], None

    def enable(self, high: bool, time_s: float) -> None:
        """A low line pulls every WDT pin high."""
        self.count(time_s)
        for stack in self.boards.values():
            stack.paused = not high

    def fail(self, how: str, board: int | None, on: bool, time_s: float) -> None:
        self.count(time_s)
        for stack in self.boards.values() if board is None else [self.boards[board]]:
            if how == "stuck":
                stack.stick(on, time_s)
            else:
                stack.silent = on

    def count(self, time_s: float) -> None:
        """Call before anything changes."""
        if time_s <= self._since_s:
            return
        for chip in self._chips:
            balancer, codes = chip.balancer, chip.balancer.switching()
            ends_s = min(time_s, balancer.expires_s)
            ran_s = ends_s - max(self._since_s, balancer.starts_s)
            if chip.stack.paused or ends_s <= self._since_s or not any(codes):
                chip.counted = (IDLE,) * 6
            elif ran_s > 0:
                flow = self._flow(chip, codes)
                _add(self._gained_as, chip, flow, ran_s)
                self.moved_as += flow.moved_a * ran_s
                self.loss_ws += flow.loss_w * ran_s
                pairs = zip(chip.counted, codes, strict=True)
                self.switch_operations += sum(IDLE != new != old for old, new in pairs)
                chip.counted = codes
                if flow.moved_a:
                    self.last_active_s = max(self.last_active_s or 0.0, ends_s)
        self._since_s = time_s

    def _flow(self, chip: _Chip, codes: Codes) -> _Flow:
        if chip.flow and chip.flow[0] == codes:
            return chip.flow[1]
        efficiency, turns = self._parts.efficiency, self._parts.turns_ratio
        secondary_v = sum(self._cell_v[chip.secondary.start : chip.secondary.stop])
        winding_a, secondary_a, moved_a, loss_w = [], 0.0, 0.0, 0.0
        for cell, code, peaks_a in zip(
            chip.cells, codes[-len(chip.cells) :], chip.peak_a, strict=True
        ):
            cell_v, charging = self._cell_v[cell], (code == CHARGE) != (chip.share < 0)
            if code == IDLE or cell_v <= 0:
                winding_a.append(0.0)
                continue
            # The windings conduct in turn, each for as long as its voltage needs to ramp the flux.
            primary_s, secondary_s = 1 / cell_v, turns / secondary_v
            mean_a = abs(chip.share) * peaks_a[charging] / 2 * primary_s / (primary_s + secondary_s)
            drawn_w = mean_a * cell_v / (efficiency if charging else 1.0)
            winding_a.append(mean_a if charging else -mean_a)
            secondary_a += (-drawn_w if charging else drawn_w * efficiency) / secondary_v
            moved_a += drawn_w / secondary_v * len(chip.secondary) if charging else mean_a
            loss_w += drawn_w * (1 - efficiency)
        chip.flow = codes, _Flow(winding_a, secondary_a, moved_a, loss_w)
        return chip.flow[1]


def _add(total: Floats, chip: _Chip, flow: _Flow, times: float) -> None:
    total[chip.cells.start : chip.cells.stop] += np.multiply(flow.winding_a, times)
    total[chip.secondary.start : chip.secondary.stop] += flow.secondary_a * times
