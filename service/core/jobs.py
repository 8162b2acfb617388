"""Work that may outlast a cycle. The core asks for it, and the daemon decides where it runs."""

from collections.abc import Callable
from enum import StrEnum
from typing import Any, Protocol


class Job(StrEnum):
    PLAN = "plan"
    CORRECTION = "correction"
    LESSON = "lesson"


class Jobs(Protocol):
    def start(self, job: Job, work: Callable[[], object]) -> None:
        """This replaces earlier work of the same kind, whose result is dropped."""

    def result(self, job: Job) -> Any:
        """None until the work is done. Raises what the work raised."""


class InlineJobs:
    """Work takes no time, as on simulated time or over a log."""

    def __init__(self) -> None:
        self._work: dict[Job, Callable[[], object]] = {}

    def start(self, job: Job, work: Callable[[], object]) -> None:
        self._work[job] = work

    def result(self, job: Job) -> Any:
        return self._work.pop(job)()
