"""The actuator for LTC3300-1 balancers. They meter nothing, so charge is current times time.

Their watchdog is the lease, and any command byte feeds it. So each decision buys one reading of
their status, and balancers that will not stop are left in silence.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.canbus.link import CanFrame
from drivers.clock import Clock
from drivers.errors import LinkError
from drivers.ltc3300 import Action, Ltc3300, Report
from drivers.monitors.bus import Bus
from drivers.monitors.settings import MonitorSettings
from service.core.circuits.circuit import Rating
from service.core.circuits.flyback import Flyback
from service.core.readings.measurement import Balancing
from service.daemon.hardware.actuators import listed

ATTEMPTS = 3
TYPICAL_WATCHDOG_S, LONGEST_WATCHDOG_S = 1.5, 2.25
STUCK_AFTER_S = 0.3  # of orders to stop; noise does not swallow that many


class Flybacks:
    def __init__(
        self, circuit: Flyback, settings: MonitorSettings, bus: Bus, clock: Clock, stale_s: float
    ) -> None:
        self._circuit = circuit
        self._chips = Ltc3300(settings, bus)
        self._bus = bus
        self._clock = clock
        self._stale_s = stale_s
        # Per channel.
        self._ordered = self._on = circuit.off() > 0
        self._last_used = self._on  # of each cell's two, the one last executed
        self._source_a = self._sink_a = self._on_time_s = circuit.off()
        # Per cell.
        self._gates = np.zeros(circuit.cells, bool)
        self._heard_s = np.full(circuit.cells, -math.inf)
        self._report: Report | None = None  # None while the link is down
        self._obeyed = False  # at first the chips may hold the last daemon's word
        self._may_ask = False
        self._lapses = 0
        self._counted_s = self._quiet_until_s = -math.inf
        self._defied_s = math.inf  # since when a balancer has run without an order
        self._stuck = ""

    async def listen(self) -> None:
        """Call right after the scan, to learn what ran while the cells were sampled."""
        asking, self._may_ask = self._may_ask, False
        if asking:
            ran = self._on & self._ordered
            with self._surviving_the_link():
                await self._read_status()
                self._lapses += bool(ran.any() and not self._on.any())

    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing:
        self._count(now_s)
        circuit, on_time_s, self._on_time_s = self._circuit, self._on_time_s, self._circuit.off()
        lost_as = circuit.source.spread(on_time_s * self._source_a)
        gained_as = circuit.sink.spread(on_time_s * self._sink_a)
        on = self._on & (now_s < self._ends_s())
        lapses, self._lapses = self._lapses, 0
        age_s = now_s - float(self._heard_s.min())
        return Balancing(
            channel_a=on * self._source_a,
            cell_a=circuit.cell_a(on * self._source_a, on * self._sink_a),
            cell_as=gained_as - lost_as,
            settled=self._obeyed or not (on | self._ordered).any(),
            lapses=lapses,
            age_s=age_s,
            silent=self._silent() if age_s > self._stale_s else "",
            faulty=listed(self._report.complaints) if self._report else "",
            stuck=self._stuck,
            astray="" if self._obeyed else self._astray(),
        )

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        if rating is not None:
            self._source_a, self._sink_a = rating.source_a, rating.sink_a
        if now_s >= self._quiet_until_s:
            wanted = levels > 0
            # Gate bits show no direction, so a balancer must be seen to stop before it turns round.
            if (wanted & ~self._on & _each(self._gates)).any():
                await self._order(np.zeros_like(wanted))
            # While one runs unbidden, all are told to stop, until it does or is found stuck.
            await self._order(wanted & (self._defied_s == math.inf))
        if self._stuck and not self._ordered.any() and now_s >= self._quiet_until_s:
            self._quiet_until_s = self._clock.now() + LONGEST_WATCHDOG_S + 0.1
        self._may_ask = now_s >= self._quiet_until_s

    async def stop(self) -> None:
        self._obeyed = self._may_ask = False
        await self._order(np.zeros_like(self._ordered))

    async def _order(self, wanted: Bools) -> None:
        if self._obeyed and wanted.tobytes() == self._ordered.tobytes():
            return
        self._ordered = wanted
        actions = wanted.reshape(-1, 2) @ np.array([Action.DISCHARGE, Action.CHARGE])
        with self._surviving_the_link():
            for _ in range(ATTEMPTS):
                if not wanted.any():
                    await self._chips.suspend()
                loaded = not await self._chips.load(actions)
                await (self._chips.execute() if loaded else self._chips.suspend())
                self._count(self._clock.now())
                if loaded:
                    self._last_used = np.where(_each(actions > 0), wanted, self._last_used)
                self._obeyed = loaded
                await self._read_status()
                if self._obeyed or not loaded:
                    break

    async def _read_status(self) -> None:
        self._report = report = await self._chips.report()
        now_s = self._clock.now()
        self._count(now_s)
        self._gates = np.where(report.heard, report.running, self._gates)
        self._heard_s = np.where(report.heard, now_s, self._heard_s)
        self._on = _each(self._gates) & self._last_used
        ordered = self._ordered[::2] | self._ordered[1::2]
        self._obeyed &= not report.silent and ordered.tobytes() == self._gates.tobytes()
        defiant = report.running & ~ordered
        self._defied_s = min(self._defied_s, now_s) if defiant.any() else math.inf
        late = now_s - self._defied_s > STUCK_AFTER_S
        self._stuck = listed(_named(defiant)) if late else ""

    def _count(self, now_s: float) -> None:
        if self._on.any():
            ran_s = np.maximum(np.minimum(self._ends_s(), now_s) - self._counted_s, 0.0)
            self._on_time_s = self._on_time_s + self._on * ran_s
        self._counted_s = now_s

    def _ends_s(self) -> Floats:
        """When each channel stops if nothing more is heard."""
        return np.repeat(self._heard_s + (math.inf if self._stuck else TYPICAL_WATCHDOG_S), 2)

    def _silent(self) -> str:
        """A monitor that does not answer has a fault of its own."""
        boards = set(self._report.silent if self._report else ()) - self._bus.silent
        return listed([f"the LTC3300s of monitor {board + 1}" for board in sorted(boards)])

    def _astray(self) -> str:
        if self._report is None:
            return ""
        idle = self._report.heard & ~self._gates & self._ordered.reshape(-1, 2).any(axis=1)
        return listed([f"{name} does not run" for name in _named(idle)])

    @contextlib.contextmanager
    def _surviving_the_link(self) -> Iterator[None]:
        """The next scan reports it."""
        try:
            yield
        except LinkError:
            self._report, self._obeyed = None, False


def _named(cells: Bools) -> list[str]:
    return [f"the balancer of cell {cell + 1}" for cell in np.flatnonzero(cells)]


def _each(per_cell: Bools) -> Bools:
    """For both of a cell's channels."""
    return per_cell.repeat(2)
