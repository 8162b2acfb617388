"""Commands the boards on one bus and collects what they report."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence

from drivers.canbus.link import CanFrame, CanLink
from drivers.equalizer import codec
from drivers.equalizer.gaps import Gaps
from drivers.equalizer.layout import (
    BOARDS,
    CONVERTERS,
    FLOW,
    MAX_LEASE_S,
    STATUS,
    TICK_S,
    VERSION,
)
from drivers.equalizer.messages import OFF, Address, BoardStatus, Feedback, Setting
from drivers.errors import LinkError


class Equalizer:
    """Call `digest`, then `command`, once a cycle. The bytes sent depend on those calls alone."""

    def __init__(self, link: CanLink, boards: Sequence[int], lease_s: float) -> None:
        if not TICK_S <= lease_s <= MAX_LEASE_S:
            raise ValueError(f"a lease lasts from {TICK_S} to {MAX_LEASE_S:g} s, not {lease_s}")
        if not all(0 <= board < BOARDS for board in boards):
            raise ValueError(f"board addresses go from 0 to {BOARDS - 1}, not {list(boards)}")
        self._link = link
        self._boards = sorted({int(board) for board in boards})
        self._lease_ticks = codec.whole_steps(lease_s, TICK_S)
        self._counters = {Address(b, c): 0 for b in self._boards for c in range(CONVERTERS)}
        self._maybe_on: set[Address] = set()
        self._statuses: dict[int, BoardStatus] = {}
        self._sent_s: dict[int, float] = {}
        self._gaps = {board: Gaps(lease_s) for board in self._boards}
        self._flow_ids = {FLOW.base_id + board: board for board in self._boards}
        self._status_ids = {STATUS.base_id + board: board for board in self._boards}
        self._running: frozenset[Address] = frozenset()
        self._now_s = 0.0

    def digest(self, frames: Iterable[CanFrame], now_s: float) -> Feedback:
        """Pick out the reports of this equalizer's boards. Damaged frames count as lost."""
        self._now_s = now_s
        flows, fills = [], []
        statuses, before = self._statuses, self._statuses.copy()
        for frame in frames:
            if (board := self._flow_ids.get(frame.id)) is not None:
                if flow := codec.decode_flow(frame):
                    flows.append(flow)
                    self._gaps[board].hear(flow)
            elif (board := self._status_ids.get(frame.id)) is not None and (
                status := codec.decode_status(frame, now_s)
            ):
                # It may have waited out an outage, but not since before the last one was heard.
                self._sent_s[board] = before[board].heard_s if board in before else -math.inf
                ran = statuses[board].running if board in statuses else frozenset()
                if status.running != ran:
                    self._running ^= {Address(board, slot) for slot in status.running ^ ran}
                statuses[board] = status
                fills += self._gaps[board].fill(status)
        return Feedback(flows, statuses.copy(), self._sent_s.copy(), fills, self._running)

    def command(
        self, settings: Mapping[Address, Setting], short_s: Mapping[Address, float] | None = None
    ) -> None:
        """Lease these settings, some for a shorter time, and stop every other converter."""
        on: dict[Address, CanFrame] = {}
        for address in sorted(settings):
            setting, lease_ticks = settings[address], self._lease_ticks
            if short_s and address in short_s:
                lease_ticks = codec.whole_steps(short_s[address], TICK_S)
            tick = self._fresh_tick(address.board)
            if setting.direction and tick is not None and lease_ticks > 0:
                on[address] = self._frame(address, setting, tick, lease_ticks)
        off = (self._maybe_on | self._running).difference(on)
        # Stops go first: they matter most if the queue fills part of the way through.
        frames = [self._frame(address, OFF, 0, self._lease_ticks) for address in sorted(off)]
        frames += on.values()
        self._maybe_on.update(on)
        self._link.send(frames)
        self._maybe_on = set(on)

    def stop(self) -> None:
        """Stop every converter of every board. If the link is down, the leases do it."""
        for board in self._boards:
            with contextlib.suppress(LinkError):
                self._link.send([codec.encode_all_off(board)])

    def _fresh_tick(self, board: int) -> int | None:
        """None if the board may not run. An old tick would look new once the clock wraps."""
        status = self._statuses.get(board)
        if status is None or status.version != VERSION:
            return None
        return status.tick if self._now_s - status.heard_s <= self._lease_ticks * TICK_S else None

    def _frame(self, address: Address, setting: Setting, tick: int, lease_ticks: int) -> CanFrame:
        counter = self._counters[address] = (self._counters[address] + 1) % 16
        return codec.encode_command(address, setting, counter, tick, lease_ticks)
