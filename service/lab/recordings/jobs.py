"""The jobs of a replay. Each is worked out again, and is done in its recorded cycle."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from service.core.balancing.programme import Schedule
from service.core.balancing.solver import NoScheduleError
from service.core.balancing.strategies.shuttle import Plan
from service.core.jobs import Job
from service.core.parsing import parsed


class ReplayedJobs:
    def __init__(self) -> None:
        self.done: list[Any] = []  # what the recording has for this cycle
        self.timed: set[Job] = set()  # those that still ask the recorded questions
        self.other_plans = 0  # that came out differently here, while the recorded one was used
        self._outcomes: dict[Job, object] = {}

    def start(self, job: Job, work: Callable[[], object]) -> None:
        try:
            self._outcomes[job] = work()
        except Exception as error:
            self._outcomes[job] = error

    def result(self, job: Job) -> Any:
        """A plan that was asked for before the keyframe can only be the recorded one."""
        as_recorded = job in self.timed or job not in self._outcomes
        done = next((each for each in self.done if each["job"] == job), None)
        if as_recorded and done is None:
            return None
        outcome = self._outcomes.pop(job, None)
        if as_recorded and done and (recorded := _plan(done)):
            self.other_plans += outcome is not None and not _alike(recorded, outcome)
            outcome = recorded
        if isinstance(outcome, Exception):
            raise outcome
        return outcome


def _plan(done: dict[str, Any]) -> Schedule | NoScheduleError | None:
    if done.get("no_schedule"):
        return NoScheduleError()
    for kind in (Plan, Schedule) if done.get("plan") else ():
        with suppress(ValueError):
            return parsed(kind, done["plan"])
    return None


def _alike(one: object, other: object) -> bool:
    if not (isinstance(one, Schedule) and isinstance(other, Schedule)):
        return type(one) is type(other)
    return one.on_time_s.shape == other.on_time_s.shape and np.allclose(
        one.on_time_s, other.on_time_s, rtol=1e-3, atol=1e-3
    )
