"""The simulated CAN bus over TCP, in the raw mode of the socketcand protocol."""

import asyncio
import re
import time
from collections.abc import Callable, Sequence
from typing import cast

from drivers.canbus.link import CanFrame

CHANNEL = "can0"
BACKLOG_BYTES = 65_536  # a client this far behind is dropped
_LONGEST_MESSAGE = 200
# python-can fails its handshake if a frame arrives in the same read as the last reply.
_HOLD_S = 0.1
_SEND = re.compile(r"send ([0-9a-f]{1,8}) ([0-8])((?: [0-9a-f]{1,2})*)", re.IGNORECASE)


class CanServer:
    """Clients hear the plant and each other. `on_frame` hears the clients, and may return the
    frames that the other clients get in place of the one that was sent."""

    def __init__(self, on_frame: Callable[[CanFrame], Sequence[CanFrame] | None]) -> None:
        self.port = 0
        self._on_frame = on_frame
        self._clients: set[_Client] = set()
        self._server: asyncio.Server | None = None

    async def start(self, host: str, port: int) -> None:
        """Port 0 picks a free one."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Client(self._clients, self._relay), host, port
        )
        self.port = self._server.sockets[0].getsockname()[1]

    def broadcast(self, frames: Sequence[CanFrame]) -> None:
        if frames and self._clients:
            text = _frames_text(frames)
            for client in self._clients:
                client.deliver(text)

    async def close(self) -> None:
        if self._server is not None:
            self._server.close()
            for client in self._clients:
                client.drop()
            await self._server.wait_closed()
            await asyncio.sleep(0)  # dropped transports close their sockets on the next turn

    def _relay(self, sender: "_Client", id_text: str, data: bytes) -> None:
        can_id = int(id_text, 16)
        if len(id_text) <= 3 and can_id <= 0x7FF:
            instead = self._on_frame(frame := CanFrame(can_id, data))
            text = _frames_text([frame] if instead is None else instead)
        else:
            text = _frame_text(f"{can_id:08X}", data)
        for client in self._clients - {sender}:
            client.deliver(text)


def _frames_text(frames: Sequence[CanFrame]) -> bytes:
    return b"".join(_frame_text(f"{can_id:03X}", data) for can_id, data in frames)


def _frame_text(id_text: str, data: bytes) -> bytes:
    # An empty frame keeps both spaces around its data; python-can needs them.
    return f"< frame {id_text} {time.time():.6f} {data.hex().upper()} >".encode()


class _Client(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(
        self, clients: set["_Client"], relay: Callable[["_Client", str, bytes], None]
    ) -> None:
        self._clients = clients
        self._relay = relay
        self._unfinished = ""
        self._opened = False
        self._raw = False
        self._held: bytearray | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._clients.add(self)
        self._write(b"< hi >")

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self)

    def data_received(self, data: bytes) -> None:
        *whole, self._unfinished = (self._unfinished + data.decode("latin-1")).split(">")
        for text in whole:
            self._obey(" ".join(text.rpartition("<")[2].split()))
        if len(self._unfinished) > _LONGEST_MESSAGE:
            self.drop()

    def deliver(self, text: bytes) -> None:
        if self._held is not None:
            self._held += text
            if len(self._held) > BACKLOG_BYTES:
                self._release()
        elif self._raw:
            self._write(text)

    def drop(self) -> None:
        self._transport.abort()

    def _obey(self, request: str) -> None:
        if self._opened and (send := _SEND.fullmatch(request)):
            self._release()  # a client that sends has finished its handshake
            data = bytes(int(byte, 16) for byte in send[3].split())
            if len(data) == int(send[2]):
                self._relay(self, send[1], data)
            else:
                self._write(b"< error length and data disagree >")
        elif request == f"open {CHANNEL}":
            self._opened = True
            self._write(b"< ok >")
        elif request.startswith("open "):
            self._write(f"< error the only channel is {CHANNEL} >".encode())
            self._transport.close()
        elif self._opened and request == "rawmode":
            self._release()
            self._write(b"< ok >")
            self._raw, self._held = True, bytearray()
            asyncio.get_running_loop().call_later(_HOLD_S, self._release)
        elif request == "echo":
            self._write(b"< echo >")
        else:
            self._write(b"< error unknown command >")

    def _release(self) -> None:
        held, self._held = self._held, None
        if held:
            self._write(bytes(held))

    def _write(self, text: bytes) -> None:
        if self._transport.get_write_buffer_size() > BACKLOG_BYTES:
            self.drop()
        elif not self._transport.is_closing():
            self._transport.write(text)
