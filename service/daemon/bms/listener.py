"""Brings a feed's messages from the broker. All that it ever publishes is Venus's keep-alive."""

import asyncio
import math
import time
from collections.abc import Callable
from itertools import count
from typing import NoReturn

import structlog
from aiomqtt import Client

from service.daemon.bms.source import BmsSource
from service.files.errors import InputError
from service.telemetry.mqtt.broker import BrokerError, Message, connected
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import first_of

LARGEST_PACKET_BYTES = 16_000_000  # an MQTT 5 broker keeps anything larger from us
RETRY_S = 2.0
REFUSED = 128  # and above, of a subscription
KEEPALIVE_S, ASK_AGAIN_S = 20.0, 5.0
FIRST_TRIES = 4  # after a broker's restart, Venus may come back later than we do
ONLY_KEEP_ALIVE = '{"keepalive-options": ["suppress-republish"]}'

log = structlog.get_logger()


async def follow_feed(mqtt: MqttSettings, source: BmsSource) -> NoReturn:
    """Until cancelled."""
    told = ""
    while True:
        try:
            await listen(mqtt, source, source.hear)
        except (BrokerError, InputError) as error:
            source.link(str(error))
            if told != (told := str(error)):
                log.warning("no feed from the BMS", why=told)
        await asyncio.sleep(RETRY_S)


async def listen(
    mqtt: MqttSettings, source: BmsSource, hear: Callable[[Message], None], topics: str = ""
) -> None:
    """Until cancelled. Raises BrokerError or InputError. `topics` replaces the feed's own."""
    topics = topics or f"{source.settings.root}/#"
    async with connected(mqtt, hear, largest_bytes=LARGEST_PACKET_BYTES) as connection:
        connection.client.timeout = math.inf  # the keepalive finds a dead broker
        await first_of(connection.until_lost(), _attend(connection.client, source, topics))


async def _attend(client: Client, source: BmsSource, topics: str) -> None:
    [granted] = await client.subscribe(topics)
    if (granted if isinstance(granted, int) else granted.value) >= REFUSED:
        raise BrokerError(f"the broker does not let us read {topics!r}; see its access list")
    source.link("")
    if not source.settings.row.keepalive:
        await asyncio.Event().wait()
    head, _, portal = source.settings.root.rpartition("N/")
    topic, sent_s, heard_s = f"{head}R/{portal}/keepalive", -math.inf, math.nan
    for turn in count():
        due = time.monotonic() - sent_s >= KEEPALIVE_S
        # An empty one brings every value of the system, so it is sent only when one is in doubt.
        doubted = bool(source.lacking()) or heard_s == source.sets.heard_s
        if due or (turn < FIRST_TRIES and source.lacking()):
            await client.publish(topic, "" if doubted else ONLY_KEEP_ALIVE)
            sent_s, heard_s = time.monotonic(), source.sets.heard_s
        await asyncio.sleep(ASK_AGAIN_S)
