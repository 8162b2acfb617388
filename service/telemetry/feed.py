"""Hands the newest state and each event to any number of readers, none of whom can block it."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Literal, Protocol

import structlog
from pydantic import BaseModel

from service.core.balancing.balancer import Mode
from service.core.design import Design
from service.core.safety.faults import Severity
from service.core.safety.tracker import Fault
from service.core.snapshot import Snapshot
from service.telemetry.state import Loop, Records, State, Written, state_of

BACKLOG = 256  # events; a reader that falls further behind loses the oldest

log = structlog.get_logger()


class Event(BaseModel):
    event: Literal["mode", "fault-raised", "fault-cleared"]
    time: datetime
    mode: Mode
    code: str | None  # of the fault
    detail: str
    severity: Severity | None = None
    cell: int | None = None
    remedy: str | None = None


class Timing(Protocol):
    """How the control loop keeps to its deadlines."""

    cycles: int
    missed: int

    def lateness_s(self) -> tuple[float, float, float]:
        """The median, the 99th percentile and the worst."""


class Feed:
    def __init__(
        self,
        pack: str,
        design: Design,
        timing: Timing,
        records: Records | None = None,
        written: Callable[[], Written] = Written,
    ) -> None:
        self.snapshot: Snapshot | None = None
        self.pack, self.design = pack, design
        self._timing, self._records, self._written = timing, records, written
        self._state: State | None = None
        self._queues: set[asyncio.Queue[Event]] = set()
        self._retries = self._lapses = 0

    def hear(self, snapshot: Snapshot) -> None:
        """Called in every cycle, so it formats nothing but the rare event."""
        before, self.snapshot, self._state = self.snapshot, snapshot, None
        self._retries += snapshot.reading.measurement.scan.retries
        self._lapses += snapshot.reading.measurement.balancing.lapses
        had = before.faults if before else ()
        for fault in snapshot.faults:
            if fault not in had:
                write = log.error if fault.stops else log.warning
                write("fault", **_names(fault), seen=fault.detail, remedy=fault.rule.remedy)
                if fault.stops or not fault.resumed:  # a standing warning is no news
                    self._announce("fault-raised", snapshot, fault, fault.detail)
        for fault in had:
            if fault not in snapshot.faults:
                log.info("fault cleared", **_names(fault))
                self._announce("fault-cleared", snapshot, fault, fault.detail)
        if before and before.progress.model is not snapshot.progress.model:
            log.info("new cell model", now=snapshot.progress.words)
        if before is None or before.mode is not snapshot.mode:
            log.info(snapshot.mode.value, why=str(snapshot.intent.reason))
            self._announce("mode", snapshot, None, snapshot.intent.reason)

    def state(self) -> State | None:
        """None before the first cycle."""
        if self._state is None and self.snapshot is not None:
            state = state_of(self.snapshot, self.pack, self.design, self._loop(), self._records)
            self._state = state.model_copy(update=self._written()._asdict())
        return self._state

    @contextmanager
    def events(self) -> Iterator[asyncio.Queue[Event]]:
        queue: asyncio.Queue[Event] = asyncio.Queue(BACKLOG)
        self._queues.add(queue)
        try:
            yield queue
        finally:
            self._queues.remove(queue)

    def _announce(self, kind: str, snapshot: Snapshot, fault: Fault | None, detail: str) -> None:
        event = Event(
            event=kind,
            time=datetime.now(UTC),
            mode=snapshot.mode,
            code=fault and fault.code,
            detail=detail,
            severity=fault and fault.rule.severity,
            cell=fault and fault.cell,
            remedy=fault and fault.rule.remedy,
        )
        for queue in self._queues:
            if queue.full():
                queue.get_nowait()
            queue.put_nowait(event)

    def _loop(self) -> Loop:
        p50_ms, p99_ms, worst_ms = (round(1000 * s, 2) for s in self._timing.lateness_s())
        relayed = self.snapshot.reading.measurement.relayed if self.snapshot else None
        return Loop(
            cycles=self._timing.cycles,
            missed_deadlines=self._timing.missed,
            lapsed_leases=self._lapses,
            spi_retries=self._retries,
            late_p50_ms=p50_ms,
            late_p99_ms=p99_ms,
            late_worst_ms=worst_ms,
            dropped_messages=relayed.dropped if relayed else 0,
        )


def _names(fault: Fault) -> dict[str, object]:
    return {"code": fault.code, "cell": fault.cell} if fault.cell else {"code": fault.code}
