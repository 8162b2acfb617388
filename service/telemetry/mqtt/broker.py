"""One connection to a broker, for the daemon and for the command line."""

import contextlib
import logging
import secrets
import ssl
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any

import aiomqtt
from aiomqtt import MqttCodeError, MqttError, ProtocolVersion

from service.telemetry.mqtt.client import Client, UnansweredError
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from service.telemetry.mqtt.packets import Message
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import in_thread

KEEPALIVE_S = 5  # a silent link is dropped within about twice this, with the commands stuck in it
PATIENCE_S = 10.0
HASTE_S = 0.5
UNSUPPORTED_VERSION, BAD_PASSWORD, NOT_AUTHORIZED = 132, 134, 135

# paho reports each failed attempt; we say it once, with the remedy.
_UNHEARD = logging.Logger("mqtt", logging.CRITICAL)


class BrokerError(Exception):
    """The message says what went wrong, and the remedy."""


@contextlib.asynccontextmanager
async def connected(
    settings: MqttSettings,
    hear: Callable[[Message], None],
    *,
    largest_bytes: int = 1_000_000,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    prefer_v5: bool = False,
) -> AsyncIterator[Client]:
    """Raises BrokerError, or InputError for unusable credentials.

    The session is always clean, so the broker keeps no command for later.
    """
    credentials = await in_thread(partial(read_credentials, settings))
    anonymous = partial(
        Client,
        settings.host,
        settings.port,
        hear=hear,
        largest_bytes=largest_bytes,
        identifier=f"cellbalance{secrets.token_hex(6)}",
        tls_context=credentials.tls,
        keepalive=KEEPALIVE_S,
        timeout=PATIENCE_S,
        logger=_UNHEARD,
    )
    named = partial(anonymous, username=settings.username, password=credentials.password, will=will)
    if identifier:
        named = partial(named, identifier=identifier)
    try:
        client = await (_open_newest(named, anonymous) if prefer_v5 else _open(named))
    except (MqttError, OSError, UnicodeError) as error:  # the last for an impossible name
        raise BrokerError(_explain(error, settings)) from None
    try:
        yield client
    except MqttError as error:
        client.abort()
        raise BrokerError(f"lost the broker at {settings.address}: {error}") from None
    finally:
        await _close(client)


async def _open(make: Callable[..., Client], **options: Any) -> Client:
    client = make(**options)
    try:
        await client.open()
    except BaseException:
        client.abort()
        raise
    client.timeout = PATIENCE_S
    return client


async def _close(client: Client) -> None:
    client.timeout = HASTE_S
    try:
        with contextlib.suppress(MqttError):
            await client.__aexit__(None, None, None)
    finally:
        client.abort()


async def _open_newest(named: Callable[..., Client], anonymous: Callable[..., Client]) -> Client:
    """Only MQTT 5 marks a command that is published with `retain` while we listen."""
    try:
        return await _open(named, protocol=ProtocolVersion.V5, timeout=HASTE_S)
    except UnansweredError:
        # Slow, or old? amqtt misreads a version 5 will or user name, and waits for more bytes.
        version = await _version_spoken(anonymous)
    except MqttCodeError as error:
        if error.rc != UNSUPPORTED_VERSION:
            raise
        version = ProtocolVersion.V311
    return await _open(named, protocol=version)


async def _version_spoken(anonymous: Callable[..., Client]) -> ProtocolVersion:
    try:
        await _close(await _open(anonymous, protocol=ProtocolVersion.V5))
    except MqttCodeError as error:
        return ProtocolVersion.V311 if error.rc == UNSUPPORTED_VERSION else ProtocolVersion.V5
    except UnansweredError:
        return ProtocolVersion.V311
    return ProtocolVersion.V5


def _explain(error: Exception, settings: MqttSettings) -> str:
    broker = f"the broker at {settings.address}"
    login = f"username, and the password in password_file or {PASSWORD_VARIABLE}"
    if isinstance(error, MqttCodeError):
        if error.rc in (BAD_PASSWORD, NOT_AUTHORIZED):
            return f"{broker} refused the user name or password; check {login}"
        return f"{broker} refused the connection: {error.rc}; see the broker's log"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{broker} is not trusted: {error.verify_message}; check ca_file and host"
    if isinstance(error, UnansweredError | ssl.SSLError | ConnectionResetError):
        tls = "port, tls and cert_file" if settings.tls else "port and tls"
        return f"{broker} did not let us in: {error}; check {tls}, {login}"
    return f"cannot reach {broker}: {error}; check host and port, and that it is running"
