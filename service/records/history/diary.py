"""Notes each cell's figures as the daemon runs. Only its own thread touches the disk."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import reduce
from typing import TypeVar

import numpy as np
import structlog

from drivers.arrays import Floats
from service.core.cells.tables import ROOM_C
from service.core.controller import MISCOUNTED
from service.core.design import Design
from service.core.snapshot import Snapshot
from service.records.age import Moment
from service.records.disk import Writer
from service.records.history.days import Day, date_of
from service.records.history.store import DamagedError, HistoryError, Store

T = TypeVar("T")

# In the cells' own time. An eighth of an hour adds up to a day with no rounding.
LOOK_S = 450.0
LOOKS_PER_WRITE = 8
UNWRITTEN = 14 * 24  # hours that wait in memory for a disk to recover
READ_S = 10.0

log = structlog.get_logger()


class Diary:
    def __init__(
        self, store: Store, design: Design, given: Floats, now: Callable[[], Moment] = Moment.now
    ) -> None:
        """`given` is the account's, as the daemon starts."""
        self._store, self._design, self._now = store, design, now
        self._given = given
        self._snapshot: Snapshot | None = None
        self._lived_s = 0.0  # since the last look
        self._looks: list[Day] = []
        self._begun = False
        self._handed: deque[Day] = deque(maxlen=UNWRITTEN)
        self._writer = Writer("history", backlog=8)
        # The writer's thread keeps these.
        self._unwritten: deque[Day] = deque(maxlen=UNWRITTEN)
        self.problem: str | None = None

    def hear(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._lived_s += snapshot.reading.interval_s * self._design.time_compression
        if self._lived_s >= LOOK_S:
            self._look(snapshot, self._lived_s // LOOK_S * LOOK_S)
            # The first is written at once, so that a new owner soon sees it work.
            if len(self._looks) >= (LOOKS_PER_WRITE if self._begun else 1):
                self._hand_over()

    def close(self) -> None:
        if self._snapshot and self._begun and self._lived_s > 0:
            self._look(self._snapshot, self._lived_s)
        self._hand_over()
        self._writer.close()

    async def read(self, reader: Callable[[Store], T]) -> T:
        """After the writes that are due. Raises HistoryError."""
        done: Future[T] = Future()

        def job() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    done.set_result(reader(self._store))
                except Exception as error:
                    done.set_exception(error)

        self._writer.submit(job)
        try:
            async with asyncio.timeout(READ_S):
                return await asyncio.wrap_future(done)
        except TimeoutError:
            raise HistoryError("the disk does not answer") from None

    def _look(self, snapshot: Snapshot, lived_s: float) -> None:
        self._lived_s -= lived_s
        design, given = self._design, snapshot.account.given
        # Old readings and a false count of charge say nothing of the cells.
        fresh = snapshot.reading.cell_age_s <= design.limits.stale_s
        sound = fresh and not any(fault.code in MISCOUNTED for fault in snapshot.faults)
        unknown = np.where(sound & np.isfinite(snapshot.estimate.soc), 0.0, np.nan)
        values = {name: cells + unknown for name, cells in _estimates(snapshot).items()}
        values["given_ah"], self._given = (given - self._given) * design.capacity_ah, given
        look = Day(None, False, lived_s / 3600, values)
        if design.time_compression == 1:  # else its days are not the calendar's
            moment = self._now()
            look = Day(date_of(moment), moment.synchronised, look.hours, values)
        if self._looks and self._looks[-1].date != look.date:
            self._hand_over()
        self._looks.append(look)

    def _hand_over(self) -> None:
        if self._looks:
            self._handed.append(reduce(Day.joined, self._looks))
            self._looks, self._begun = [], True
        self._writer.submit(self._write)

    def _write(self) -> None:
        while self._handed:
            self._unwritten.append(self._handed.popleft())
        if not self._unwritten:
            return
        try:
            try:
                self._store.add(self._unwritten)
            except DamagedError as error:
                kept = str(self._store.set_aside())
                log.error("the history is damaged, and starts again", why=str(error), kept_as=kept)
                self._store.add(self._unwritten)
        except HistoryError as error:
            if str(error) != self.problem:
                log.error("the history is not saved", file=str(self._store.path), why=str(error))
            self.problem = str(error)
        else:
            self._unwritten.clear()
            self.problem = None


def _estimates(snapshot: Snapshot) -> dict[str, Floats]:
    estimate, health = snapshot.estimate, snapshot.estimate.health
    known = estimate.soc[np.isfinite(estimate.soc)]
    # Half full and at room temperature, or a trend would show the weather.
    usual_ohm = snapshot.progress.model.at(np.array([0.5]), ROOM_C).r0_ohm
    doubt = np.hypot(health.capacity_sigma, health.pack_capacity_sigma)
    return {
        "capacity_ah": estimate.capacity_ah,
        "capacity_sigma_ah": estimate.capacity_ah * doubt,
        "resistance_mohm": 1000 * usual_ohm * health.resistance,
        "leak_pct_per_day": 2400 * health.leak,
        "leak_sigma_pct_per_day": 2400 * health.leak_sigma,
        "offset_pct": 100 * (estimate.soc - (np.median(known) if len(known) else np.nan)),
    }
