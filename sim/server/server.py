"""The plant in real time, behind sockets."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator
from typing import TextIO

import structlog

from drivers.canbus.link import CanFrame, CanLink
from drivers.clock import RealClock
from drivers.errors import LinkError
from sim.plant.plant import Plant
from sim.server.can import CanServer
from sim.server.spi import serve_spi

TICK_S = 0.005
TRACE_S = 0.1

log = structlog.get_logger()


class Server:
    """`bus` is a real CAN interface that the plant's CAN side joins as well. An outside board's
    frames cross between it and the CAN port."""

    def __init__(self, plant: Plant, bus: CanLink | None = None, trace: TextIO | None = None):
        self.plant = plant
        self.spi_port = self.can_port = 0
        self._bus = bus
        self._trace = trace
        self.clock = RealClock()
        self._heard: list[CanFrame] = []
        self._can = CanServer(self._hear)
        self._host = ""
        self._warned: set[tuple[int, str]] = set()

    @contextlib.asynccontextmanager
    async def listening(self, host: str, spi_port: int, can_port: int) -> AsyncIterator[None]:
        """Port 0 picks a free one. Raises OSError if a port is taken."""
        spi = await serve_spi(self.plant.exchange, self.clock, host, spi_port)
        try:
            await self._can.start(host, can_port)
            self._host, self.can_port = host, self._can.port
            self.spi_port = spi.sockets[0].getsockname()[1]
            yield
        finally:
            spi.close()
            await self._can.close()

    async def run(self) -> None:
        """Until cancelled."""
        trace_s, jammed = 0.0, False
        while True:
            self._relay()
            self._warn_of_unwired_channels()
            if jammed != ("can-full" in self.plant.active):
                # TCP has no transmit queue to fill; a client meets a dead link instead.
                jammed = not jammed
                await (self._can.close() if jammed else self._can.start(self._host, self.can_port))
            if self._trace and self.clock.now() >= trace_s:
                trace_s = self.clock.now() + TRACE_S
                print(json.dumps(self.truth()), file=self._trace, flush=True)
            await asyncio.sleep(TICK_S)

    def truth(self) -> dict[str, object]:
        plant, equalizer = self.plant, self.plant.pack.equalizer
        plant.settle(self.clock.now())
        return {
            "time_s": round(plant.time_s, 4),
            "unix_time_s": round(time.time() + plant.time_s - self.clock.now(), 4),
            "soc_pct": (100 * plant.pack.cells.soc).round(4).tolist(),
            "balance_a": equalizer.currents(plant.time_s).cell_a.round(4).tolist(),
            "last_active_s": equalizer.last_active_s,
            "loss_wh": equalizer.loss_ws / 3600,
        }

    def _hear(self, frame: CanFrame) -> list[CanFrame] | None:
        if (relayed := self.plant.relay(frame, self.clock.now())) is not None:
            self._send_on_bus(relayed)
            return relayed
        self._heard.append(frame)
        if len(self._heard) == 1:
            asyncio.get_running_loop().call_soon(self._relay)  # once for a whole burst
        return None

    def _relay(self) -> None:
        heard, self._heard = self._heard, []
        for frame in self._bus.receive() if self._bus else ():
            if (relayed := self.plant.relay(frame, self.clock.now())) is None:
                heard.append(frame)
            else:
                self._can.broadcast(relayed)
        self.plant.hear(heard, self.clock.now())
        frames = self.plant.speak(self.clock.now())
        self._can.broadcast(frames)
        self._send_on_bus(frames)

    def _send_on_bus(self, frames: list[CanFrame]) -> None:
        if self._bus and frames:
            with contextlib.suppress(LinkError):  # as on any dead bus, the frames are lost
                self._bus.send(frames)

    def _warn_of_unwired_channels(self) -> None:
        for address, board in self.plant.outside.items():
            for channel in board.unwired:
                if (address, channel) not in self._warned:
                    self._warned.add((address, channel))
                    log.warning("no cell takes this Flow", board=address, channel=channel)
