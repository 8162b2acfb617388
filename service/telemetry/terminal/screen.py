"""Keeps the terminal up to date, or prints lines when the output is not one."""

import asyncio
import math
import time
from collections.abc import Sequence
from typing import NoReturn

from rich.console import Console
from rich.live import Live

from service.telemetry.terminal.packs import Pack, Packs
from service.telemetry.terminal.text import line, plain
from service.telemetry.terminal.view import View

FRAME_S = 0.25
LINE_S = 2.0


async def show(packs: Packs) -> NoReturn:
    """Until cancelled. The last picture stays on the screen."""
    console = Console()
    if console.is_interactive:
        await _draw(packs, console)
    await _print(packs)


def _notes(packs: Packs) -> Sequence[str]:
    if packs.trouble:
        return [packs.trouble]
    return [] if packs.now() else [f"No pack on the broker at {packs.settings.address} so far."]


async def _draw(packs: Packs, console: Console) -> NoReturn:
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        try:
            while True:
                await asyncio.sleep(FRAME_S)
                live.update(View(packs.now(), _notes(packs)), refresh=True)
        finally:
            if packs.now():
                live.update(View(packs.now()))


async def _print(packs: Packs) -> NoReturn:
    """A line for each change of a pack's status, and its figures every few seconds."""
    printed: dict[str, tuple[str, float]] = {}
    noted: Sequence[str] = []
    while True:
        await asyncio.sleep(FRAME_S)
        if (notes := _notes(packs)) != noted:
            noted = notes
            for note in notes:
                print(plain(note), flush=True)
        for pack in packs.now():
            status, printed_s = printed.get(pack.name, ("", -math.inf))
            due = not pack.trouble and pack.heard_s >= printed_s + LINE_S
            if due or status != _status(pack):
                printed[pack.name] = (_status(pack), pack.heard_s)
                print(time.strftime("%H:%M:%S"), line(pack), flush=True)


def _status(pack: Pack) -> str:
    if pack.trouble or pack.state is None:
        return f"{pack.trouble}".partition(",")[0]  # without the age, which always changes
    return pack.state.mode.value
