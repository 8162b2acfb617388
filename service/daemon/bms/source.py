"""The feed as the control loop sees it: a measurement for each set of cells."""

import math
from collections import deque

import numpy as np
import structlog

from drivers.arrays import Floats
from drivers.clock import Clock
from drivers.current import Current
from drivers.monitors.interface import Finding, Problem, Scan
from service.core.circuits.absent import Absent
from service.core.circuits.circuit import Rating
from service.core.readings.measurement import Balancing, Meanwhile, Measurement, Relayed
from service.core.tuning import LOAD_C_RATE, WINDOW_S
from service.daemon.bms.decoder import LARGEST_BYTES, Decoder, Role, Route, Value
from service.daemon.bms.sets import QUIET_S, CellSet, Sets
from service.daemon.bms.settings import BmsSettings
from service.daemon.hardware.actuators import listed
from service.telemetry.mqtt.broker import Message
from service.telemetry.throttle import QuietLog, Throttle

EARLY_MESSAGES = 256  # kept until the cells show which device is the pack
LONGEST_IDLE_S = 600.0  # between two measurements of a feed that stays stale
LINES, LINES_PER_S = 5, 1 / 600

log = structlog.get_logger()


class BmsSource:
    def __init__(
        self, settings: BmsSettings, capacity_ah: float, stale_s: float, clock: Clock
    ) -> None:
        self.settings, self._stale_s, self._clock = settings, stale_s, clock
        self.sets = Sets(settings.cells, settings.row, stale_s)
        self.device = settings.row.device
        self.devices: set[str] = set()  # that have cells, if the config names none
        self.unwatched: set[int] = set()  # the numbers of cells past `cells`
        self.dropped, self.last_dropped, self.retained = 0, "", 0
        self._decoder = Decoder(settings, capacity_ah)
        self._early: deque[Message] = deque(maxlen=EARLY_MESSAGES)
        self._probes: dict[int | str, tuple[float, float]] = {}  # °C, and when
        self._flags: dict[int | str, bool] = {}
        self._balanced = False
        self._hurried = True
        self._down: dict[Role, str] = {}  # what the bridge has said against its values
        self._last_a, self._calm_a = math.nan, LOAD_C_RATE * capacity_ah
        self._unlinked = ""
        self._whole_s = clock.now()  # when every value was last known to be live
        self._measured_s = -math.inf
        self._trouble, self._trouble_s = "", 0.0
        self._off = Absent(settings.cells).off()
        self._log = QuietLog(Throttle(LINES, LINES_PER_S, clock.now))

    def hear(self, message: Message) -> None:
        if not (routes := self._decoder.routes(message.topic)):
            return
        if message.retained:  # it may be days old
            self.retained += 1
            return
        try:
            values = [
                value
                for route in routes
                if self._is_ours(route, message)
                for value in self._decoder.values(route, message.payload)
            ]
        except ValueError as error:
            self.dropped += 1
            self.last_dropped = f"{message.topic!r:.120}: {error}"
            self._log.write("", log.warning, "message dropped", why=self.last_dropped)
            return
        now_s = self._clock.now()
        for value in values:
            self._take(value, message.topic, now_s)

    def link(self, trouble: str) -> None:
        """The broker is there, or else why not."""
        if trouble and not self._unlinked:
            self._down, self._hurried = {}, True
            self._forget()
        self._unlinked = trouble

    def hurry(self, _: object = None) -> None:
        """Measure at the next beat, so that a command shows without waiting for the bridge."""
        self._hurried = True

    @property
    def temperatures_c(self) -> Floats:
        vouched, now_s = self.settings.row.vouches, self._clock.now()
        since = ((c, self.sets.heard_s if vouched else s) for c, s in self._probes.values())
        return np.array([c for c, s in since if now_s - s <= self._stale_s and math.isfinite(c)])

    @property
    def flagged(self) -> bool | None:
        """Whether the BMS says that it is balancing; None if it does not say."""
        return any(self._flags.values()) if self._flags else None

    @property
    def objection(self) -> str:
        """Why nothing is believed, if that is known."""
        if len(self.devices) > 1:
            names = listed([f"{name!r:.60}" for name in sorted(self.devices)])
            return f"several devices have cells: {names}; name one in bms.device"
        return self._unlinked or next(iter(self._down.values()), "")

    def lacking(self) -> str:
        """What has no live value, or empty."""
        now_s = self._clock.now()
        unread = np.flatnonzero(np.isnan(self.sets.cell_v(now_s))) + 1
        lacks = [] if math.isfinite(self.sets.current_a(now_s)) else ["the current"]
        if len(unread) == self.settings.cells:
            lacks.insert(0, "any cell")
        elif len(unread):
            lacks.insert(0, f"cell {listed([str(cell) for cell in unread])}")
        return " or ".join(lacks)

    async def measure(self) -> Measurement | Meanwhile:
        now_s = self._clock.now()
        cells, before = self.sets.take(now_s), self._trouble
        self._trouble = trouble = self._why_stale(now_s)
        if trouble != before:
            self._trouble_s = now_s
        if cells is None and not (self._hurried or trouble != before or self._overdue(now_s)):
            return Meanwhile(now_s, self.sets.current_a(now_s), self.dropped)
        self._hurried = False
        return self._measurement(cells or self._standing(now_s), now_s)

    async def command(self, levels: Floats, rating: Rating | None, enable: bool) -> None:
        """A feed drives nothing."""

    async def stop(self) -> None:
        """Nothing runs."""

    def _overdue(self, now_s: float) -> bool:
        """With no set, the core must still hear of time, and show what little has come."""
        idle_s, quiet_s = now_s - self._measured_s, now_s - self.sets.heard_s
        if quiet_s > self._stale_s:  # an outage is counted in ever longer steps
            return idle_s > min(max(now_s - self._trouble_s, self._stale_s) / 2, LONGEST_IDLE_S)
        if self.settings.row.silence == "unchanged":
            return idle_s > max(WINDOW_S, self.settings.row.period_s) and quiet_s >= QUIET_S
        unshown = self.sets.heard_s > self._measured_s and quiet_s >= QUIET_S
        return idle_s > self._stale_s or (unshown and bool(self.lacking()))

    def _standing(self, now_s: float) -> CellSet:
        """The newest readings, to show. They were judged when they came, or are not yet a set."""
        sets = self.sets
        holds = self.settings.row.silence == "unchanged" and now_s - sets.heard_s >= QUIET_S
        return CellSet(now_s, sets.cell_v(now_s), sets.current_a(now_s), together=holds)

    def _measurement(self, cells: CellSet, now_s: float) -> Measurement:
        interval_s = now_s - self._measured_s if math.isfinite(self._measured_s) else 0.0
        mean_a, self._measured_s = self.sets.mean_a(now_s, interval_s), now_s
        known = math.isfinite(cells.current_a)
        age_s = max(now_s - cells.time_s, 1e-3) if known else math.inf  # it is never of this scan
        findings = (Finding(Problem.STALE, self._trouble),) if self._trouble else ()
        scan = Scan(cells.time_s, cells.cell_v, self.temperatures_c, math.nan, findings, True, 0)
        none = np.zeros(self.settings.cells)
        relayed = Relayed(
            together=cells.together and known,
            calm=abs(cells.current_a - self._last_a) < self._calm_a,
            balancing=self._balanced or (self.flagged if known else False),
            flagged=np.array([self._flags.get(k, False) for k in range(len(none))]),
            dropped=self.dropped,
        )
        self._balanced = False
        self._last_a = cells.current_a
        current, balancing = (
            Current(cells.current_a, mean_a, age_s),
            Balancing(self._off, none, none),
        )
        return Measurement(now_s, scan, current, balancing, "", "", relayed=relayed)

    def _why_stale(self, now_s: float) -> str:
        """A value is late only `stale_s` after the last, so a short outage raises nothing."""
        if self._down or len(self.devices) > 1:
            return self.objection
        if not (lacks := self.lacking()):
            self._whole_s = self.sets.oldest_s
            return ""
        late = now_s - self._whole_s > self._stale_s
        return (self.objection or f"no live value of {lacks}") if late else ""

    def _is_ours(self, route: Route, message: Message) -> bool:
        if route.device is None:
            return len(self.devices) < 2
        if route.role is Role.CELL and self.settings.row.device is None:
            self._meet(route.device)
        elif self.device is None and len(message.payload) <= LARGEST_BYTES:
            self._early.append(message)
        ours = self.device is not None and route.device == self.device.rstrip("_")
        return ours and len(self.devices) < 2

    def _meet(self, device: str) -> None:
        if device in self.devices or len(self.devices) > EARLY_MESSAGES:
            return
        self.devices.add(device)
        if self.device is None:
            self.device = device
            while self._early:
                self.hear(self._early.popleft())
        else:
            self._forget()

    def _take(self, value: Value, topic: str, now_s: float) -> None:
        role, key, number = value
        if role in (Role.WILL, Role.STATUS):
            if number > 0:
                self._down.pop(role, None)
                if role is Role.STATUS:
                    self.sets.hear_other(now_s)
            else:
                lost = "the bridge is offline" if role is Role.WILL else "it has lost the BMS"
                self._down[role] = f"{topic!r:.120} says that {lost}"
                self._forget()
            return
        if math.isfinite(number):
            self._down.pop(Role.WILL, None)
        if self._down:
            return
        if isinstance(key, int) and not 0 <= key < self.settings.cells:
            if role is Role.CELL and number > 0 and len(self.unwatched) < EARLY_MESSAGES:
                self.unwatched.add(key + 1)
        elif role is Role.CELL:
            self.sets.hear_cell(int(key), number, now_s)
        elif role is Role.CURRENT:
            self.sets.hear_current(number, now_s)
        elif role is Role.TEMPERATURE:
            self._probes[key] = number, now_s
            self.sets.hear_other(now_s)
        else:
            self._balanced |= number > 0
            self._flags[key] = number > 0

    def _forget(self) -> None:
        self.sets.forget(self._clock.now())
        self._probes, self._flags = {}, {}
