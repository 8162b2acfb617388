"""The emulator as the plant sees it. The protocol's rules are tested in tests/firmware."""

import numpy as np
import pytest

from drivers.equalizer import Equalizer
from drivers.equalizer.messages import NO_FAULT, OFF, Address, Direction, Setting, Unit
from sim.plant.boards import Board

MATRIX = Address(0, 0)


def discharge(cell, current_a=2.0):
    return Setting(Direction.FORWARD, cell, Unit.MEAN_A, current_a)


class Plant:
    """Wakes the board only when asked to, and reads its settings only when the version moves."""

    converters = 1
    temperature_c = 25.0

    def __init__(self):
        self.board = Board(0, self, dead_time_s=0.02, rng=np.random.default_rng(3))
        self.equalizer = Equalizer(self, [0], 0.5)
        self.now_s = self.on_s = 0.0
        self.drawn_as = np.zeros(13)
        self.flows = []
        self._version, self._setting = self.board.version, OFF
        self.wait(0.2)

    def matrix_cells(self, converter):
        return 12

    def refusal(self, converter, setting):
        return NO_FAULT

    def charge_as(self, converter):
        return float(self.drawn_as.sum()), 0.05 * float(self.drawn_as.sum())

    def send(self, frames):
        for frame in frames:
            self.board.receive(frame, self.now_s)

    def wait(self, duration_s):
        end_s, frames = self.now_s + duration_s, []
        while self.board.next_event_s <= end_s:
            self._advance(self.board.next_event_s)
            frames += self.board.run(self.now_s)
        self._advance(end_s)
        feedback = self.equalizer.digest(frames, self.now_s)
        self.flows += feedback.flows
        return feedback

    def _advance(self, time_s):
        assert time_s >= self.now_s
        if self._version != self.board.version:
            self._version, self._setting = self.board.version, self.board.settings[0]
        self.drawn_as[self._setting.cell] += self._setting.value * (time_s - self.now_s)
        self.on_s += (self._setting is not OFF) * (time_s - self.now_s)
        self.now_s = time_s


@pytest.fixture
def plant():
    return Plant()


@pytest.fixture
def running(plant):
    plant.equalizer.command({MATRIX: discharge(3)})
    plant.wait(0.15)
    return plant


def test_current_flows_from_the_relays_settling_to_the_exact_end_of_the_lease(running):
    running.wait(2.0)
    assert running.on_s == pytest.approx(0.5 - 0.02 / 3, abs=1e-9)


def test_reports_add_up_to_the_charge_that_each_cell_gave(plant):
    rng = np.random.default_rng(0)
    for _ in range(200):
        setting = discharge(rng.choice([1, 1, 1, 2, 12]), rng.choice([1.0, 2.45]))
        plant.equalizer.command({MATRIX: setting} if rng.random() < 0.9 else {})
        plant.wait(rng.uniform(0.01, 0.7))
    plant.wait(1.0)
    reported_as = np.zeros(13)
    for flow in plant.flows:
        reported_as[flow.cell] += flow.source_a * flow.span_s
    assert reported_as == pytest.approx(plant.drawn_as, rel=1e-3)
    assert sum(flow.span_s for flow in plant.flows) == pytest.approx(plant.on_s, rel=1e-3)


def test_only_channel_starts_count_as_switch_operations(running):
    for setting in (discharge(3), discharge(3, 1.0), discharge(4)):
        running.equalizer.command({MATRIX: setting})
        running.wait(0.1)
    assert running.board.switch_operations == 2


def test_a_silent_board_neither_hears_nor_speaks_and_its_lease_still_ends(running):
    running.board.silent = True
    running.equalizer.stop()
    assert running.board.settings == [discharge(3)]
    feedback = running.wait(1.0)
    assert (feedback.flows, feedback.boards[0].heard_s) == ([], pytest.approx(0.35))
    assert running.board.settings == [OFF]


def test_the_enable_line_cuts_a_stuck_stage_at_once_but_does_not_mend_it(running):
    running.board.stuck = True
    assert running.wait(2.0).boards[0].running == {0}
    on_s = running.on_s
    running.board.enabled = False
    assert running.wait(1.0).boards[0].running == set()
    assert running.on_s == on_s
    running.board.enabled = True
    assert running.wait(1.0).boards[0].running == {0}
    running.board.stuck = False
    assert running.wait(1.0).boards[0].running == set()
