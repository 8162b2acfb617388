"""aiomqtt's client, made safe to share an event loop with control.

Every use of aiomqtt's and paho's private names is in this file.
"""

import asyncio
import io
import socket
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn, TypeVar

import aiomqtt

from service.telemetry.mqtt.packets import Message, Splitter
from service.telemetry.tasks import in_thread

T = TypeVar("T")


class UnansweredError(aiomqtt.MqttError):
    """Something accepted the connection, then hung up or kept silent."""


class Client(aiomqtt.Client):
    """For one connection. `hear` gets each message as it is read, so none is queued or dropped.

    A packet above `largest_bytes` arrives cut short.
    """

    def __init__(self, *args: Any, hear: Callable[[Message], None], largest_bytes: int, **kw: Any):
        super().__init__(*args, **kw)
        self._client.on_message = lambda _client, _data, message: hear(
            Message(message.topic, bytes(message.payload), bool(message.retain))
        )
        self._hear, self._splitter = hear, Splitter(largest_bytes, self.speaks_v5)
        # We read the socket, and paho reads from us.
        self._receive, self._paho_read = self._client._sock_recv, self._client.loop_read
        self._client.loop_read = self._read  # type: ignore[method-assign, assignment]

    @property
    def speaks_v5(self) -> bool:
        return int(self._client.protocol) == aiomqtt.ProtocolVersion.V5

    async def open(self) -> None:
        """In place of `async with`, whose thread goes on using the event loop after a cancel."""
        self._client.connect_async(self._hostname, self._port, self._keepalive)
        sock = await in_thread(self._client._create_socket)  # the name, TCP and TLS
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[attr-defined]
        self._client._create_socket = lambda: sock  # type: ignore[method-assign]
        self._client.reconnect()
        await self._wait_for(self._connected, None)

    async def until_lost(self) -> NoReturn:
        await asyncio.wait([self._disconnected])
        error = self._disconnected.exception()
        if error and not isinstance(error, aiomqtt.MqttError | OSError):
            raise error  # from `hear`
        raise aiomqtt.MqttError("the connection was closed")

    def abort(self) -> None:
        """Close without a goodbye, so that the broker publishes the will.

        aiomqtt leaves the socket open after a timeout, and would go on hearing commands on it.
        """
        self._client._sock_close()
        for outcome in (self._connected, self._disconnected):
            if not outcome.done():
                outcome.set_result(None)
            elif not outcome.cancelled():
                outcome.exception()  # or asyncio logs that nobody looked

    def _read(self) -> None:
        try:
            data = self._receive(self._splitter.wanted_bytes)
            packets = list(self._splitter.feed(data)) if data else [b""]
        except BlockingIOError:
            return
        except (OSError, ValueError):
            packets = [b""]  # to paho, the end of the stream
        for packet in packets:
            if isinstance(packet, Message):
                self._hear(packet)
            else:
                self._pass_on(packet)

    def _pass_on(self, packet: bytes) -> None:
        stream = io.BytesIO(packet)

        def receive(bufsize: int) -> bytes:
            if packet and stream.tell() == len(packet):
                raise BlockingIOError
            return stream.read(bufsize)

        self._client._sock_recv = receive  # type: ignore[method-assign]
        self._paho_read()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        # Python 3.11's wait_for can swallow a cancellation, and the daemon would then not stop.
        timeout = timeout or self.timeout
        try:
            async with asyncio.timeout(timeout):
                return await fut
        except TimeoutError:
            raise UnansweredError(f"no answer in {timeout:g} s") from None

    def _on_disconnect(self, *args: Any, **kwargs: Any) -> None:
        if self._connected.done() and not self._connected.cancelled():
            super()._on_disconnect(*args, **kwargs)
        elif not self._connected.done():  # aiomqtt would sit out its timeout
            self._connected.set_exception(UnansweredError("it hung up"))

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def register() -> None:
            # By now the socket may be closed, and its number may be that of a bus link.
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(register)
