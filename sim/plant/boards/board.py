"""An equalizer board's firmware, driven by events on injected time.

The plant calls `receive` for each frame and `run` whenever `next_event_s` has come, with the
stage's charge brought up to that moment. After either it looks at `version`.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import COMMAND, TICK_S
from drivers.equalizer.messages import (
    EXPIRED,
    NO_FAULT,
    OFF,
    RUNNING,
    STOPPED,
    Address,
    BoardFault,
    FlowState,
    Setting,
)
from sim.plant.boards import codec
from sim.plant.boards.converter import Converter, relays_for
from sim.plant.boards.stage import Stage

TRIP_C = 85.0
RESUME_C = 75.0
_SLACK_S = 1e-9  # keeps a moment that is on a tick from rounding to the tick before


@dataclass(slots=True)
class _Lease:
    """The last command accepted for a converter, for as long as it is in force."""

    setting: Setting
    refusal: BoardFault
    counter: int
    ends_s: float


class Board:
    def __init__(
        self,
        address: int,
        stage: Stage,
        *,
        report_period_s: float = 0.1,
        dead_time_s: float = 0.0,
        rng: np.random.Generator,
    ) -> None:
        self.address = address
        self.silent = False  # neither hears nor speaks
        self.version = 0  # grows whenever `settings` changes
        self.switch_operations = 0
        self._stage = stage
        self._report_period_s = report_period_s
        self._outbox: list[CanFrame] = []
        self._converters = [
            Converter(Address(address, index), stage, dead_time_s, self._outbox)
            for index in range(stage.converters)
        ]
        self._leases: dict[int, _Lease] = {}
        self._stuck_at: list[Setting] | None = None
        self._enabled = True
        self._overheated = False
        self._running = 0  # a bit for each converter
        # A real board shares neither its clock nor its rhythm with the controller.
        self._first_tick = int(rng.integers(codec.TICKS))
        self._next_report_s = float(rng.uniform(0, report_period_s))
        self._announced: tuple[int, BoardFault] | None = None
        self.next_event_s = 0.0

    @property
    def settings(self) -> list[Setting]:
        """What each converter's power stage is really doing."""
        return [converter.running if self._enabled else OFF for converter in self._converters]

    def closed_relays(self, converter: int = 0) -> frozenset[str]:
        return relays_for(self._converters[converter].connected_cell)

    @property
    def enabled(self) -> bool:
        """The hardware enable line. It acts at once; the firmware finds out at its next event."""
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self.version += enabled != self._enabled
        self._enabled = enabled

    @property
    def stuck(self) -> bool:
        """The power stage keeps its setting whatever is commanded. Reports stay honest."""
        return self._stuck_at is not None

    @stuck.setter
    def stuck(self, stuck: bool) -> None:
        if stuck != self.stuck:
            self._stuck_at = [c.running for c in self._converters] if stuck else None

    def receive(self, frame: CanFrame, now_s: float) -> None:
        if frame.id != COMMAND.base_id + self.address or self.silent:
            return
        command = codec.decode_command(frame)
        if command is None:
            return
        index, setting = command.converter, command.setting
        if index is None:
            for index, lease in self._leases.items():
                lease.setting, lease.refusal = OFF, NO_FAULT
                self._drive(index, now_s)
        elif setting is OFF or self._is_fresh(index, command, now_s):
            refusal = self._refusal(index, setting)
            setting = setting if refusal is NO_FAULT else OFF
            ends_s = now_s + command.lease_ticks * TICK_S
            self._leases[index] = _Lease(setting, refusal, command.counter, ends_s)
            self._drive(index, now_s)
        if now_s < self.next_event_s:
            self.next_event_s = now_s

    def run(self, now_s: float) -> list[CanFrame]:
        """Handle whatever is due, and return the frames to put on the bus."""
        self._protect()
        next_s = math.inf
        for index, lease in list(self._leases.items()):
            if now_s >= lease.ends_s:
                del self._leases[index]
                self._drive(index, now_s, EXPIRED)
            elif lease.ends_s < next_s:
                next_s = lease.ends_s
        for index, converter in enumerate(self._converters):
            if self._target(index) is not converter.running or now_s >= converter.next_step_s:
                self._drive(index, now_s)
            if converter.next_step_s < next_s:
                next_s = converter.next_step_s
        self._send_reports(now_s)
        self.next_event_s = next_s if next_s < self._next_report_s else self._next_report_s
        frames = [] if self.silent else self._outbox.copy()
        self._outbox.clear()
        return frames

    def _tick(self, now_s: float) -> int:
        return (self._first_tick + math.floor((now_s + _SLACK_S) / TICK_S)) % codec.TICKS

    def _is_fresh(self, index: int, command: codec.Command, now_s: float) -> bool:
        """Neither delayed by a whole lease, nor repeated, nor overtaken by a later command."""
        if (self._tick(now_s) - command.tick) % codec.TICKS >= command.lease_ticks:
            return False
        last = self._leases.get(index)
        return last is None or now_s >= last.ends_s or 0 < (command.counter - last.counter) % 16 < 8

    def _refusal(self, index: int, setting: Setting) -> BoardFault:
        if setting is OFF:
            return NO_FAULT
        if index >= len(self._converters):
            return BoardFault.NO_SUCH_CHANNEL
        cells = self._stage.matrix_cells(index)
        if cells and not 1 <= setting.cell <= cells:
            return BoardFault.NO_SUCH_CHANNEL
        if self._overheated:
            return BoardFault.OVER_TEMPERATURE
        if not self._enabled:
            return BoardFault.DISABLED
        return self._stage.refusal(index, setting)

    def _protect(self) -> None:
        # Written so that a failed sensor, which reads NaN, counts as hot.
        limit_c = RESUME_C if self._overheated else TRIP_C
        self._overheated = not self._stage.temperature_c < limit_c
        if self._overheated or not self._enabled:
            for index, lease in self._leases.items():
                if lease.setting is not OFF:
                    lease.setting, lease.refusal = OFF, self._refusal(index, lease.setting)

    def _target(self, index: int) -> Setting:
        if self._stuck_at is not None and self._enabled:
            return self._stuck_at[index]
        lease = self._leases.get(index)
        return OFF if lease is None else lease.setting

    def _drive(self, index: int, now_s: float, ending: FlowState = STOPPED) -> None:
        if index >= len(self._converters):
            return
        converter = self._converters[index]
        setting, starts = converter.running, converter.starts
        converter.drive(self._target(index), now_s, ending)
        if converter.running is not setting:
            self.version += 1
            self.switch_operations += converter.starts - starts
            self._running = self._running & ~(1 << index) | (converter.running is not OFF) << index

    def _send_reports(self, now_s: float) -> None:
        due = now_s >= self._next_report_s
        if due:
            missed = (now_s - self._next_report_s) // self._report_period_s
            self._next_report_s += (missed + 1) * self._report_period_s
            for converter in self._converters:
                converter.close_span(now_s, RUNNING)
        running, faults = self._running, self._faults()
        if due or (running, faults) != self._announced:
            self._announced = running, faults
            tick, temperature_c = self._tick(now_s), self._stage.temperature_c
            self._outbox.append(
                codec.encode_status(
                    self.address, tick, running, faults, len(self._converters), temperature_c
                )
            )

    def _faults(self) -> BoardFault:
        faults = BoardFault.OVER_TEMPERATURE if self._overheated else NO_FAULT
        for lease in self._leases.values():
            if lease.refusal is not NO_FAULT:
                faults |= lease.refusal
        return faults
