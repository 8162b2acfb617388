"""The emulated board as a plant's equalizer. The cells get what its power stage does."""

from collections.abc import Mapping

import numpy as np

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame
from sim.firmware.board import ImageBoard
from sim.firmware.mcu import STEP_S
from sim.firmware.relays import CELLS
from sim.plant.circuits.equalizer import CanEqualizer, Currents


class ImageEqualizer(CanEqualizer):
    def __init__(self, board: ImageBoard) -> None:
        self.board = board
        self._gained_as = np.zeros(CELLS)

    @property
    def next_event_s(self) -> float:
        return self.board.time_s + STEP_S

    def receive(self, frame: CanFrame, time_s: float) -> None:
        self.board.arriving.append(frame)

    def run_until(self, time_s: float) -> list[CanFrame]:
        frames, stage, string_as = [], self.board.stage, 0.0
        while self.next_event_s <= time_s:
            was_switching = stage.switching
            frames += self.board.step()
            self.switch_operations += stage.switching > was_switching
            if stage.cell_as or stage.string_as:
                self._gained_as[stage.cell - 1] += stage.cell_as
                string_as += stage.string_as
                self.moved_as -= min(stage.cell_as, CELLS * stage.string_as)
                self.loss_ws += stage.loss_ws
                self.last_active_s = self.board.time_s
        self._gained_as += string_as
        return frames

    def currents(self, time_s: float) -> Currents:
        stage = self.board.stage
        cell_a = np.full(CELLS, stage.string_a)
        cell_a[stage.cell - 1] += stage.cell_a
        return Currents(cell_a, float(cell_a.max()), -float(cell_a.min()))

    def drain(self, time_s: float) -> Floats:
        gained_as, self._gained_as = self._gained_as, np.zeros(CELLS)
        return gained_as

    def follow(self, cell_v: Floats, time_s: float) -> None:
        self.board.stage.tap_v = [0.0, *np.add.accumulate(cell_v).tolist()]

    def enable(self, high: bool, time_s: float) -> None:
        self.board.stage.enabled = high

    def deliver(self, shares: Mapping[int, float], time_s: float) -> None:
        if any(share != 1 for share in shares.values()):
            raise ValueError("an image's stage has faults of its own; set them on the stage")
