"""Processes that do not outlive the demo."""

import asyncio
import contextlib
import ctypes
import os
import signal
import sys
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

GRACE_S = 5.0
LOG_LINES = 10
PR_SET_PDEATHSIG = 1


class DemoError(Exception):
    """The message gives the cause."""


@dataclass(frozen=True)
class Child:
    name: str
    process: asyncio.subprocess.Process
    log_path: Path

    async def line(self) -> bytes:
        """The next on its standard output. Raises DemoError once it has ended."""
        assert self.process.stdout
        if (line := await self.process.stdout.readline()).endswith(b"\n"):
            return line
        status = await self.process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        raise DemoError(f"the {self.name} {how}{self.last_words()}")

    async def until_ended(self) -> NoReturn:
        while True:
            await self.line()

    def last_words(self) -> str:
        lines = self.log_path.read_text(errors="replace").splitlines()[-LOG_LINES:]
        return "\n  ".join([f"; the {self.name}'s log ends:", *lines]) if lines else ""


@contextlib.asynccontextmanager
async def running(name: str, folder: Path, module: str, *args: object) -> AsyncIterator[Child]:
    log_path = folder / f"{name}.log"
    with log_path.open("w") as log:
        process = await asyncio.create_subprocess_exec(
            # -P: a folder named `service` or `sim` where the demo is started must not be imported.
            *(sys.executable, "-P", "-m", module, *map(str, args)),
            # The plant begins afresh, so the daemon must not resume from a unit's saved state.
            env=os.environ | {"PYTHONPATH": _search_path(), "STATE_DIRECTORY": ""},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # Ctrl-C reaches only the demo, which ends them in order
            preexec_fn=_tie_to_parent(),
        )
    try:
        yield Child(name, process, log_path)
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.terminate()
            try:
                await asyncio.wait_for(process.communicate(), GRACE_S)
            except TimeoutError:
                process.kill()
                await process.communicate()


def _search_path() -> str:
    """The children run this very code, installed or not."""
    paths = (str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH"))
    return os.pathsep.join(filter(None, paths))


def _tie_to_parent() -> Callable[[], object] | None:
    """Linux can end the children even if the demo gets SIGKILL."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
