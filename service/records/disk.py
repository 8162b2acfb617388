"""A thread for writing, which control never waits for."""

import threading
from collections import deque
from collections.abc import Callable

import structlog

DAY_S = 86_400.0
FAREWELL_S = 10.0  # a dead card must not hold up a shutdown for ever

log = structlog.get_logger()


class Writer:
    """Runs jobs in order. Beyond `backlog` waiting jobs, the oldest is dropped."""

    def __init__(self, name: str, backlog: int) -> None:
        self._jobs: deque[Callable[[], None]] = deque(maxlen=backlog)
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    @property
    def full(self) -> bool:
        return len(self._jobs) == self._jobs.maxlen

    def submit(self, job: Callable[[], None]) -> None:
        with self._changed:
            self._jobs.append(job)
            self._changed.notify()

    def close(self) -> None:
        """Finish what is waiting."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(FAREWELL_S)
        if self._thread.is_alive():
            log.error("the disk does not answer; giving up", writing=self._thread.name)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._closing)
                if not self._jobs:
                    return
                job = self._jobs.popleft()
            try:
                job()
            except Exception:
                log.exception("writing failed; balancing goes on", writing=self._thread.name)
            del job  # it may hold megabytes
