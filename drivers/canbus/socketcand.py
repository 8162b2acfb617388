"""A python-can bus for socketcand that is fit for a control loop.

python-can's own client spins for ten seconds when nobody listens, waits for ever in the handshake,
blocks in `send` and never notices a closed connection. This one keeps its message formats.
"""

import contextlib
import socket
import struct
from collections import deque

import can
from can.interfaces.socketcand.socketcand import (
    convert_ascii_message_to_can_message,
    convert_can_message_to_ascii_message,
)

TIMEOUT_S = 2.0
_LONGEST_MESSAGE = 200
_SEND_BUFFER_BYTES = 16_384  # small, so that a server that has stopped reading is soon noticed


class SocketcandBus(can.BusABC):
    """Only the constructor waits. Every failure is an OSError, after which the bus is dead."""

    def __init__(self, host: str, port: int, channel: str) -> None:
        self._socket = socket.create_connection((host, port), TIMEOUT_S)
        self._unfinished = ""
        self._messages: deque[str] = deque()
        try:
            _tune(self._socket)
            self._expect("< hi >")
            for request in (f"< open {channel} >", "< rawmode >"):
                self._socket.sendall(request.encode())
                self._expect("< ok >")
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        super().__init__(channel)

    def send(self, msg: can.Message, timeout: float | None = None) -> None:
        try:
            self._socket.sendall(convert_can_message_to_ascii_message(msg).encode())
        except BlockingIOError:
            # Close with a reset, so that the kernel does not deliver the backlog later.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            raise ConnectionError("the server has stopped reading") from None

    def shutdown(self) -> None:
        super().shutdown()
        # Closing on unread data would reset the connection, and could lose a final OFF.
        with contextlib.suppress(OSError):
            self._socket.recv(1 << 20)
        self._socket.close()

    def recv(self, timeout: float | None = None) -> can.Message | None:
        """It never waits."""
        if not self._messages:
            with contextlib.suppress(BlockingIOError):
                self._read()
        while self._messages:
            text = self._messages.popleft()
            if text.startswith("< frame "):
                with contextlib.suppress(ValueError, IndexError):
                    return convert_ascii_message_to_can_message(text)
        return None

    def _expect(self, reply: str) -> None:
        while not self._messages:
            self._read()
        if (text := self._messages.popleft()) != reply:
            raise ConnectionError(f"the server answered {text!r}")

    def _read(self) -> None:
        data = self._socket.recv(65_536)
        if not data:
            raise ConnectionError("the server closed the connection")
        *whole, self._unfinished = (self._unfinished + data.decode("latin-1")).split(">")
        if len(self._unfinished) > _LONGEST_MESSAGE:
            raise ConnectionError("the server does not speak socketcand")
        self._messages.extend(text.lstrip() + ">" for text in whole)


def _tune(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    # A pulled cable closes nothing. Linux can be told to give up in seconds instead of hours.
    for name, value in (
        ("TCP_KEEPIDLE", 1),
        ("TCP_KEEPINTVL", 1),
        ("TCP_USER_TIMEOUT", int(TIMEOUT_S * 1000)),
    ):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
