"""The core's jobs on threads, one for each kind, so that a long plan delays no correction."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from service.core.jobs import Job


class ThreadJobs:
    def __init__(self) -> None:
        self._threads = {job: ThreadPoolExecutor(1, job.value) for job in Job}
        self._started: dict[Job, Future[object]] = {}

    def start(self, job: Job, work: Callable[[], object]) -> None:
        if job in self._started:
            self._started[job].cancel()
        self._started[job] = self._threads[job].submit(work)

    def result(self, job: Job) -> Any:
        return self._started.pop(job).result() if self._started[job].done() else None

    def close(self) -> None:
        for thread in self._threads.values():
            thread.shutdown(cancel_futures=True)
