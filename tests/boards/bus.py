"""One board and `conform` on a bus of their own, on simulated time."""

import math
import random
from pathlib import Path

from drivers.canbus.link import CanFrame
from tests.boards import paper_board


def edited_board(*edits):
    """The paper board's class, with pairs of old and new text applied to its source."""
    source = Path(paper_board.__file__).read_text()
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert source.count(old) == 1, old
        source = source.replace(old, new)
    names = {"__name__": paper_board.__name__}
    exec(source, names)
    return names["Board"]


class Bus:
    """Both the link and the clock. The host and the board each stall `stalls` times a second."""

    problem = None

    def __init__(self, build=paper_board.Board, seed=0, stalls=0.0, stall_s=0.0, loss=0.0, **parts):
        self._random = random.Random(seed)
        self._stalls, self._stall_s, self._loss = stalls, stall_s, loss
        self._now_ms = self._wakes_ms = 0
        self._to_board, self.to_host, self.sent = [], [], []
        self.board = build(self._report, first_tick=self._random.randrange(4096), **parts)

    def now(self):
        return self._now_ms / 1000

    async def sleep_until(self, time_s):
        step_ms = max(math.ceil(time_s * 1000 - 1e-6) - self._now_ms, 0)
        end_ms = self._now_ms + step_ms + self._stall_ms(step_ms)
        while self._now_ms < end_ms:
            self._now_ms += 1
            if self._now_ms >= self._wakes_ms:
                while self._to_board:
                    self.board.receive(*self._to_board.pop(0), self._now_ms)
                self.board.poll(self._now_ms)
                self._wakes_ms = self._now_ms + self._stall_ms(1)

    def send(self, frames):
        self.sent += frames
        self._to_board += [frame for frame in frames if self._random.random() >= self._loss]

    def receive(self):
        frames, self.to_host = self.to_host, []
        return frames

    def close(self):
        while self._to_board:
            self.board.receive(*self._to_board.pop(0), self._now_ms)

    def _report(self, can_id, data):
        if self._random.random() >= self._loss:
            self.to_host.append(CanFrame(can_id, data))

    def _stall_ms(self, during_ms):
        if self._random.random() >= self._stalls * during_ms / 1000:
            return 0
        return round(1000 * self._random.expovariate(1 / self._stall_s))
