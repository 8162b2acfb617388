"""What the planners share: turning on-times into levels, cycle by cycle."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest
from service.core import tuning
from service.core.balancing.programme import Schedule
from service.core.balancing.strategy import Strategy, View
from service.core.circuits.circuit import Circuit
from service.core.jobs import Job


@dataclass(slots=True)
class FollowerMemory:
    """Arrays are by channel."""

    running: Bools
    yield_until_s: Floats
    fed_s: Floats  # when the limits last let it run as wanted
    worth: Floats  # by converter
    asked_at_s: Floats | None = None  # the on-times from which a plan is being made
    stop_at_s: Floats | None = None  # the on-times at which the work is done
    replan_s: float = -np.inf
    rotate_s: float = -np.inf
    short_until_s: float = -np.inf


M = TypeVar("M", bound=FollowerMemory)


def blank(kind: type[M], circuit: Circuit) -> M:
    off = circuit.off()
    return kind(off > 0, off - np.inf, off, np.zeros(circuit.converters))


class Follower(Strategy):
    """Runs the on-times of a schedule, and asks for a new one before that is stale."""

    memory: FollowerMemory

    def levels(self, view: View) -> Floats:
        memory = self.memory
        self._keep_planning(view)
        if memory.stop_at_s is None:
            return self.circuit.off()
        remaining_s = self.remaining_s = np.maximum(memory.stop_at_s - view.on_time_s, 0.0)
        remaining_s = np.where(self._barred(view), 0.0, remaining_s)
        converter = self.circuit.converter
        work_s = np.bincount(converter, remaining_s).astype(np.float64, copy=False)[converter]
        self._take_turns(view, remaining_s, work_s)

        wanted = memory.running.astype(np.float64)
        if not (self.circuit.direct or view.time_s < memory.short_until_s) and anywhere(wanted):
            # All converters finish together, so a cell that passes charge on never runs ahead.
            wanted *= np.maximum(work_s / largest(work_s), self.circuit.min_level)
        if not anywhere(wanted) or view.headroom.allows(self.circuit, view.rating, wanted):
            memory.fed_s[:] = view.time_s
            return wanted
        # Where current is short, it goes first to the converter that holds the schedule up most.
        order = np.lexsort((-work_s, -memory.worth[converter]))
        memory.short_until_s = view.time_s + tuning.SHORT_S
        levels = view.headroom.shared_out(self.circuit, view.rating, wanted, order)
        memory.fed_s[~memory.running | (levels >= tuning.MINOR_SHARE * wanted)] = view.time_s
        return levels

    def _keep_planning(self, view: View) -> None:
        memory = self.memory
        if memory.asked_at_s is None and view.time_s >= memory.replan_s:
            memory.asked_at_s = view.on_time_s
            self.jobs.start(Job.PLAN, partial(self._plan, view))
        if memory.asked_at_s is not None and (schedule := self.jobs.result(Job.PLAN)):
            memory.stop_at_s, memory.asked_at_s = memory.asked_at_s + schedule.on_time_s, None
            memory.worth = schedule.worth
            memory.replan_s = view.time_s + self._adopt(schedule, view)

    @abstractmethod
    def _plan(self, view: View) -> Schedule:
        """Runs as a job."""

    @abstractmethod
    def _adopt(self, schedule: Schedule, view: View) -> float:
        """Returns for how long it holds."""

    def _barred(self, view: View) -> Bools | bool:
        """The channels whose work must wait."""
        return False

    def _risky(self, view: View) -> Bools:
        """The channels whose work is best left for last."""
        return np.zeros_like(self.memory.running)

    def _turn_s(self, view: View) -> float | None:
        """For how long each channel runs, if they are to go round and not finish one by one."""
        return None

    def _take_turns(self, view: View, remaining_s: Floats, work_s: Floats) -> None:
        """A channel keeps its converter until it is done, which spares the relays."""
        memory = self.memory
        circuit = self.circuit
        due = remaining_s > 0
        # A channel that the limits starve yields its converter for a while.
        starved = memory.running & (view.time_s - memory.fed_s > tuning.TURN_S)
        memory.yield_until_s[starved] = view.time_s + tuning.TURN_S
        memory.running &= due & ~starved
        if circuit.direct:  # one with time in hand puts small jobs off, as each plan brings more
            most_s = largest(work_s)
            due &= (work_s > tuning.BUSY * most_s) | (remaining_s > tuning.SMALL_JOB * most_s)
        job = remaining_s * np.maximum(view.rating.source_a, view.rating.sink_a)
        if not circuit.direct:
            # A plan may send charge there and back. All one way first would part the cells.
            both_ways = np.bincount(circuit.converter, job)[circuit.converter]
            memory.running &= job >= tuning.LEAST_WAY * both_ways
        if circuit.slots > 1 and view.time_s >= memory.rotate_s:
            # Slots finish together only if the longest job can take over from a shorter one.
            memory.running[:] = False
            memory.rotate_s = view.time_s + max(tuning.TURN_S, largest(remaining_s) / 10)
        turn_s = self._turn_s(view)
        if turn_s and view.time_s >= memory.rotate_s:
            memory.yield_until_s[memory.running] = view.time_s
            memory.running[:], memory.rotate_s = False, view.time_s + turn_s
        free = circuit.slots - np.bincount(
            circuit.converter[memory.running], None, circuit.converters
        )
        [waiting] = (due & ~memory.running & (free > 0)[circuit.converter]).nonzero()
        if not len(waiting):
            return
        # Where a channel mends one cell, the longest job is the worst cell.
        last_turn_s = memory.yield_until_s if turn_s else -job
        yielding = memory.yield_until_s > view.time_s
        order = np.lexsort(np.array([-job, last_turn_s, self._risky(view), yielding])[:, waiting])
        for channel in waiting[order]:
            if free[circuit.converter[channel]]:
                free[circuit.converter[channel]] -= 1
                memory.running[channel], memory.fed_s[channel] = True, view.time_s
