"""The emulated board in real time, on a CAN link."""

import contextlib
import time
from collections.abc import Callable

import structlog

from drivers.canbus.link import CanLink
from drivers.errors import LinkError
from sim.firmware.board import ImageBoard
from sim.firmware.mcu import STEP_S

LATE_S = 0.1

log = structlog.get_logger()


def run_live(board: ImageBoard, link: CanLink, stopped: Callable[[], bool]) -> None:
    started_s, late = time.monotonic(), False
    problem: str | None = ""
    hazards = resets = 0
    while not stopped():
        behind_s = time.monotonic() - started_s - board.time_s
        if behind_s < STEP_S:
            time.sleep(STEP_S)
            # Frames wait until it has caught up, so that none seems to come before it was sent.
            board.arriving += link.receive()
        elif frames := board.step():
            with contextlib.suppress(LinkError):  # as on any dead bus, the frames are lost
                link.send(frames)
        if behind_s > LATE_S and not late:
            log.warning("behind real time", remedy="give it a core of its own")
        late = behind_s > (STEP_S if late else LATE_S)
        if link.problem != problem:
            problem = link.problem
            log.info("off the bus" if problem else "on the bus", problem=problem)
        for hazard in list(board.stage.hazards)[hazards:]:
            log.error("hazard", what=hazard)
        if board.mcu.resets > resets:
            log.error("watchdog reset")
        hazards, resets = len(board.stage.hazards), board.mcu.resets
