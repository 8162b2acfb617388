"""The memory card of a simulated Pi, which keeps the saved state while the power is off."""

from collections.abc import Callable
from pathlib import Path

import structlog

from drivers.clock import Clock
from service.records.age import Moment
from service.records.disk import Writer
from service.records.saver import Host
from service.records.state_file import Saved, StateFile, Unusable


class Card(StateFile):
    def __init__(self) -> None:
        super().__init__(Path("state.json"))
        self.data: bytes | None = None

    def open(self) -> Saved | Unusable | None:
        return None if self.data is None else self.parse(self.data)

    def save(self, data: bytes) -> None:
        self.data = data


class _AtOnce(Writer):
    """A thread would make the run depend on the real clock."""

    def __init__(self) -> None:
        pass

    def submit(self, job: Callable[[], None]) -> None:
        job()


def booted(clock: Clock) -> Host:
    """A Pi that has just come up, and has no time server. Its log goes nowhere."""
    boot_s = clock.now()

    def now() -> Moment:
        up_s = clock.now() - boot_s
        return Moment(boot_id=str(boot_s), since_boot_s=up_s, unix_s=0.0, synchronised=False)

    return Host(now, _AtOnce, structlog.wrap_logger(structlog.ReturnLogger()))
