"""One connection to a broker, for the daemon and for the command line.

aiomqtt's last release under its old name, asyncio-mqtt, crashes with today's paho-mqtt.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import aiomqtt
from aiomqtt import Client, MqttCodeError, MqttError, ProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import in_thread

KEEPALIVE_S = 5  # a silent link is dropped within about twice this, with the commands stuck in it
PATIENCE_S = 10.0
HASTE_S = 0.5
FAREWELL_S = 1.0
GREETING_S = 5.0  # paho hangs up after one keepalive anyway
UNSUPPORTED_VERSION, BAD_PASSWORD, NOT_AUTHORIZED = 132, 134, 135

# paho reports each failed attempt; we say it once, with the remedy.
_UNHEARD = logging.Logger("mqtt", logging.CRITICAL)


class BrokerError(Exception):
    """The message says what went wrong, and the remedy."""


class _UnansweredError(MqttError):
    """Something accepted the connection, then hung up or kept silent."""


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool


@dataclass(frozen=True)
class Connection:
    client: Client
    v5: bool  # else MQTT 3.1.1

    async def until_lost(self) -> NoReturn:
        with contextlib.suppress(MqttError):
            await anext(self.client.messages)  # none comes this way, as `hear` gets them all
        raise MqttError("the connection was closed")


@contextlib.asynccontextmanager
async def connected(
    settings: MqttSettings,
    hear: Callable[[Message], None],
    *,
    largest_bytes: int | None = None,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
) -> AsyncIterator[Connection]:
    """Raises BrokerError, or InputError for unusable credentials.

    The session is always clean, so the broker keeps no command for later. With `largest_bytes`,
    MQTT 5 is tried first, and the broker then drops any larger packet.
    """
    credentials = await in_thread(partial(read_credentials, settings))
    listening = True

    class Inbox(asyncio.Queue[aiomqtt.Message]):
        """Holds nothing. `Client.messages` is slower than a flood, and would lose a pause in it."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            if listening:  # the socket of a stalled broker outlives the `with`
                message = Message(item.topic.value, item.payload, item.retain)
                asyncio.get_running_loop().call_soon(hear, message)  # its errors stay out of paho

    anonymous = partial(
        Client,
        settings.host,
        settings.port,
        identifier=f"cellbalance{secrets.token_hex(6)}",
        queue_type=Inbox,
        tls_context=credentials.tls,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        keepalive=KEEPALIVE_S,
        timeout=GREETING_S,
        logger=_UNHEARD,
    )
    named = partial(anonymous, username=settings.username, password=credentials.password, will=will)
    if identifier:
        named = partial(named, identifier=identifier)
    try:
        # A dead name server must hang this thread, and not aiomqtt's, which an exit waits for.
        await in_thread(partial(socket.getaddrinfo, settings.host, settings.port))
        newest = await _open_v5(named, anonymous, largest_bytes) if largest_bytes else None
        connection = Connection(newest or await _open(named()), v5=newest is not None)
    except (MqttError, OSError, UnicodeError) as error:  # the last for an impossible name
        raise BrokerError(_explain(error, settings)) from None
    try:
        yield connection
    except MqttError as error:
        raise BrokerError(f"lost the broker at {settings.address}: {error}") from None
    finally:
        listening = False
        if will is None or await _delivered(will, connection.client):
            await _close(connection.client, HASTE_S)


async def _delivered(will: aiomqtt.Will, client: Client) -> bool:
    """A goodbye makes the broker discard the will, so it may follow only an acknowledged copy.

    Without one, the keepalive or the end of the process closes the socket.
    """
    try:
        await client.publish(will.topic, will.payload, will.qos, will.retain, timeout=FAREWELL_S)
    except MqttError:
        return False
    return True


async def _open(client: Client) -> Client:
    attempt = asyncio.create_task(_greet(client))
    try:
        await asyncio.wait([attempt])
    except asyncio.CancelledError:
        # If it is cancelled halfway, aiomqtt logs a traceback when the broker hangs up.
        with contextlib.suppress(MqttError, OSError):
            await _close(await asyncio.wait_for(attempt, 2 * HASTE_S), HASTE_S)
        raise
    return attempt.result()


async def _greet(client: Client) -> Client:
    """`async with` would leave the socket open if the broker does not answer."""
    try:
        await client.__aenter__()
    except MqttError as error:
        await _close(client, 0)
        cause = error.__context__  # aiomqtt keeps only its words
        if isinstance(cause, TimeoutError) and not cause.args:  # asyncio's, and not a socket's
            raise _UnansweredError("no answer") from None
        raise (cause if isinstance(cause, OSError) else error) from None
    client.timeout = PATIENCE_S
    return client


async def _close(client: Client, wait_s: float) -> None:
    client.timeout = wait_s
    with contextlib.suppress(MqttError):
        await client.__aexit__(None, None, None)


async def _open_v5(
    named: Callable[..., Client], anonymous: Callable[..., Client], largest_bytes: int
) -> Client | None:
    """Only MQTT 5 limits a packet's size, and marks a command that is retained while we listen."""
    limit = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    limit.MaximumPacketSize = largest_bytes
    newest = partial(named, protocol=ProtocolVersion.V5, properties=limit)
    try:
        return await _open(newest(timeout=HASTE_S))
    except _UnansweredError:
        # Slow, or old? amqtt misreads a version 5 will or user name, and waits for more bytes.
        return await _open(newest()) if await _speaks_v5(anonymous) else None
    except MqttCodeError as error:
        if error.rc != UNSUPPORTED_VERSION:
            raise
        return None


async def _speaks_v5(anonymous: Callable[..., Client]) -> bool:
    try:
        await _close(await _open(anonymous(protocol=ProtocolVersion.V5)), HASTE_S)
    except MqttCodeError as error:
        return error.rc != UNSUPPORTED_VERSION
    except _UnansweredError:
        return False
    return True


def _explain(error: Exception, settings: MqttSettings) -> str:
    broker = f"the broker at {settings.address}"
    login = f"username, and the password in password_file or {PASSWORD_VARIABLE}"
    if isinstance(error, MqttCodeError):
        if error.rc in (BAD_PASSWORD, NOT_AUTHORIZED):
            return f"{broker} refused the user name or password; check {login}"
        return f"{broker} refused the connection: {error.rc}; see the broker's log"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{broker} is not trusted: {error.verify_message}; check ca_file and host"
    if isinstance(error, _UnansweredError | ssl.SSLError | ConnectionResetError):
        tls = "port, tls and cert_file" if settings.tls else "port and tls"
        return f"{broker} did not let us in: {error}; check {tls}, {login}"
    return f"cannot reach {broker}: {error}; check host and port, and that it is running"
