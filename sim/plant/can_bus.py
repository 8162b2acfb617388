"""The CAN wire, and the queues at its ends.

Each node sends in order, and the lowest identifier that waits wins the bus. Time is resolved to
`SLOT_S`: a burst that fits in one slot arrives at once, and a small pack never waits.
"""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from drivers.canbus.link import CanFrame
from drivers.canbus.reconnecting import DRAIN_S, MOST_FRAMES
from drivers.equalizer.layout import BOARDS, FLOW, STATUS

SLOT_S = 0.01
FRAME_BITS = 125  # 108 with 8 bytes, 3 between frames, and some 14 of stuffing
SOCKET_FRAMES = 278  # by default, on Linux 6.1
HOST_QUEUE_FRAMES = 512  # txqueuelen
NODE_QUEUE_FRAMES = 64
HOST = -1


class CanBus:
    def __init__(self, bitrate: int, rng: np.random.Generator) -> None:
        self.loss = 0.0  # the share of frames that their receiver misses
        self.draining = True  # the host empties its socket every `DRAIN_S`, besides each `read`
        self.dropped = 0  # frames that found the socket full
        self._frame_s = FRAME_BITS / bitrate
        self._rng = rng
        self._queues: dict[int, deque[CanFrame]] = defaultdict(deque)  # of the nodes that wait
        self._free_s = -math.inf  # when the frames sent so far have ended
        self._time_s = self._drained_s = 0.0
        self._room = SOCKET_FRAMES  # in the socket
        self._received: list[CanFrame] = []

    @property
    def next_s(self) -> float:
        """While frames may be held up or dropped, their order in time matters."""
        return self._time_s + SLOT_S if self._queues or not self.draining else math.inf

    @property
    def host_room(self) -> int:
        return HOST_QUEUE_FRAMES - len(self._queues.get(HOST, ()))

    def carry(
        self, commands: Sequence[CanFrame], reports: Sequence[CanFrame], time_s: float
    ) -> Sequence[CanFrame]:
        """The commands are sent now, the reports since the last call. Returns what boards hear."""
        start_s, self._time_s = max(self._free_s, self._time_s), time_s
        if not self._queues and not reports:
            start_s = max(start_s, time_s)
        room = int((time_s + SLOT_S - start_s) / self._frame_s + 1e-6)
        if self._queues or len(commands) + len(reports) > room:
            commands, reports = self._arbitrate(commands[: self.host_room], reports, room)
        self._free_s = start_s + (len(commands) + len(reports)) * self._frame_s
        if self.loss:
            commands, reports = self.surviving(commands), self.surviving(reports)
        if reports:
            self._receive(reports, time_s)
        return commands

    def read(self) -> list[CanFrame]:
        frames, self._received, self._room = self._received, [], SOCKET_FRAMES
        return frames

    def surviving(self, frames: Sequence[CanFrame]) -> list[CanFrame]:
        return [frame for frame in frames if self._rng.random() >= self.loss]

    def _arbitrate(
        self, commands: Sequence[CanFrame], reports: Sequence[CanFrame], room: int
    ) -> tuple[list[CanFrame], list[CanFrame]]:
        queues = self._queues
        queues[HOST] += commands
        for frame in reports:
            from_board = FLOW.base_id <= frame.id < STATUS.base_id + BOARDS
            queues[frame.id % BOARDS if from_board else frame.id].append(frame)
        contenders = sorted((queue[0].id, node) for node, queue in queues.items() if queue)
        to_boards: list[CanFrame] = []
        to_host: list[CanFrame] = []
        while contenders and len(to_boards) + len(to_host) < room:
            _, node = heapq.heappop(contenders)
            (to_boards if node == HOST else to_host).append(queues[node].popleft())
            if queues[node]:
                heapq.heappush(contenders, (queues[node][0].id, node))
        for node, queue in list(queues.items()):
            while node != HOST and len(queue) > NODE_QUEUE_FRAMES:
                queue.pop()
            if not queue:
                del queues[node]
        return to_boards, to_host

    def _receive(self, frames: Sequence[CanFrame], time_s: float) -> None:
        if self.draining:
            drains = int(time_s / DRAIN_S) - int(self._drained_s / DRAIN_S)
            self._room = SOCKET_FRAMES * drains or self._room
        kept, self._drained_s = frames[: min(self._room, MOST_FRAMES - len(self._received))], time_s
        self._room = min(self._room - len(kept), SOCKET_FRAMES)
        self.dropped += len(frames) - len(kept)
        self._received += kept
