"""When each converter must have stopped, whichever frames are lost.

A lease is extended only for a converter that has answered the order that last extended it. So a
sound converter is off by a known time, and one that runs past it is stuck. Silence proves nothing.
"""

import math
from collections.abc import Collection

from drivers.equalizer.layout import TICK_S
from drivers.equalizer.messages import RUNNING, Address, Feedback

LATE_S = TICK_S  # how much longer one order may take to arrive than another


class Leases:
    def __init__(self, lease_s: float) -> None:
        self._lease_s = lease_s
        self._ends_s: dict[Address, float] = {}
        self._answered: set[Address] = set()
        self._running: frozenset[Address] = frozenset()
        self._ran_s: dict[Address, float] = {}  # each is known to have run until then at least

    def grant(self, addresses: Collection[Address], now_s: float) -> dict[Address, float]:
        """For orders that go out now. Returns the leases that must be shorter than usual."""
        short_s = {}
        for address in addresses:
            if address in self._answered or address not in self._ends_s:
                self._ends_s[address] = now_s + self._lease_s
                self._answered.discard(address)
            else:
                short_s[address] = self._ends_s[address] - LATE_S - now_s
        return short_s

    def answered(self, address: Address) -> bool:
        return address in self._answered

    def may_have_lapsed(self, addresses: Collection[Address], now_s: float) -> bool:
        """If an order was lost, the one before it ends up to half a lease sooner."""
        horizon_s = now_s + TICK_S + self._lease_s / 2
        unanswered = set(addresses) - self._answered
        return any(self._ends_s.get(at, math.inf) <= horizon_s for at in unanswered)

    def overrun(self, feedback: Feedback, now_s: float) -> list[Address]:
        """Take in one cycle's reports. Returns the converters that ran past their time."""
        running, sent_s, ran_s = feedback.running, feedback.sent_s, self._ran_s
        for address, _, _, _, _, span_s, state in feedback.flows:
            if state is not RUNNING:
                self._answered.add(address)
                ran_s[address] = sent_s.get(address.board, -math.inf)
            elif address in ran_s:
                ran_s[address] += span_s
        for address in self._ends_s.keys() - running:
            if address.board in feedback.boards and feedback.boards[address.board].heard_s == now_s:
                del self._ends_s[address]
        # To start is an answer too. Current that nobody ordered gets one lease in which to stop.
        for address in running - self._running:
            self._ends_s[address] = now_s + self._lease_s
            self._answered.add(address)
            ran_s[address] = sent_s[address.board]
        self._running = running
        ends_s = self._ends_s
        return sorted(
            [
                at
                for at in running
                if ran_s[at] > ends_s[at] or sent_s[at.board] - LATE_S > ends_s[at]
            ]
        )
