"""One converter's power stage, its relays, and the metering of what it moves.

A change of channel goes: power off, relays open, relays closed, power on, a third of the dead time
apart. So relays move only at zero current, and two cells are never connected at once.
"""

import math

from drivers.canbus.link import CanFrame
from drivers.equalizer.messages import CHANGED, OFF, RUNNING, STOPPED, Address, FlowState, Setting
from sim.plant.boards.codec import LONGEST_SPAN, SPAN_STEP_S, encode_flow
from sim.plant.boards.stage import Stage


def relays_for(cell: int) -> frozenset[str]:
    """Of N + 1 matrix relays and 4 polarity relays. Any other set shorts or reverses cells."""
    if cell == 0:
        return frozenset()
    polarity = ("P1", "P4") if cell % 2 else ("P2", "P3")
    return frozenset((f"M{cell}", f"M{cell + 1}", *polarity))


class Converter:
    def __init__(
        self, address: Address, stage: Stage, dead_time_s: float, outbox: list[CanFrame]
    ) -> None:
        self.running = OFF
        self.connected_cell = 0
        self.starts = 0
        self.next_step_s = math.inf
        self._address = address
        self._stage = stage
        self._has_matrix = stage.matrix_cells(address.converter) > 0
        self._dead_time_s = dead_time_s
        self._outbox = outbox
        self._may_switch_s = self._may_start_s = -math.inf
        self._span_began_s = 0.0
        self._span_began_as = (0.0, 0.0)

    def drive(self, target: Setting, now_s: float, ending: FlowState = STOPPED) -> None:
        """Go as far towards the target as the dead time allows. Call again at `next_step_s`."""
        self.next_step_s = math.inf
        if self.running is not OFF:
            if target.direction is self.running.direction and target.cell == self.running.cell:
                if target != self.running:
                    self._power(target, now_s, CHANGED)
                return
            self._power(OFF, now_s, ending)
            self._may_switch_s = now_s + self._dead_time_s / 3
            self._may_start_s = now_s + self._dead_time_s
        if not self._connect(target.cell if self._has_matrix else 0, now_s):
            self.next_step_s = self._may_switch_s
        elif target is not OFF:
            self._start(target, now_s)

    def close_span(self, now_s: float, state: FlowState) -> None:
        """Report what has flowed since the last report, and begin a new span."""
        if self.running is OFF:
            return
        # Rounding the ends rather than the length makes the spans tile time exactly.
        steps = round(now_s / SPAN_STEP_S) - round(self._span_began_s / SPAN_STEP_S)
        if steps <= 0:
            return
        charge_as = self._stage.charge_as(self._address.converter)
        elapsed_s = now_s - self._span_began_s
        source_a = (charge_as[0] - self._span_began_as[0]) / elapsed_s
        sink_a = (charge_as[1] - self._span_began_as[1]) / elapsed_s
        self._span_began_s, self._span_began_as = now_s, charge_as
        address, setting, send = self._address, self.running, self._outbox.append
        while steps > LONGEST_SPAN:
            send(encode_flow(address, setting, source_a, sink_a, LONGEST_SPAN, RUNNING))
            steps -= LONGEST_SPAN
        send(encode_flow(address, setting, source_a, sink_a, steps, state))

    def _connect(self, cell: int, now_s: float) -> bool:
        """The interlock: from one cell's relays the only way is to all open."""
        while self.connected_cell != cell:
            if now_s < self._may_switch_s:
                return False
            self.connected_cell = 0 if self.connected_cell else cell
            self._may_switch_s = now_s + self._dead_time_s / 3
        return True

    def _start(self, setting: Setting, now_s: float) -> None:
        ready_s = max(self._may_switch_s, self._may_start_s)
        if now_s < ready_s:
            self.next_step_s = ready_s
        else:
            self._power(setting, now_s, RUNNING)
            self.starts += 1

    def _power(self, setting: Setting, now_s: float, ending: FlowState) -> None:
        self.close_span(now_s, ending)
        self._span_began_s = now_s
        self._span_began_as = self._stage.charge_as(self._address.converter)
        self.running = setting
