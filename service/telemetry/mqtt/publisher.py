"""The daemon on MQTT. Each sender has one message in flight, so a stalled broker costs nothing."""

import asyncio
import contextlib
import math
import random
import time
from typing import NoReturn

import aiomqtt
import structlog
from aiomqtt import Client
from paho.mqtt.subscribeoptions import SubscribeOptions

from service.core.commands import COMMANDS
from service.files.errors import InputError
from service.telemetry.dispatcher import LARGEST_BYTES, Dispatcher, Reply
from service.telemetry.feed import Event, Feed
from service.telemetry.mqtt.access import obeyed
from service.telemetry.mqtt.broker import KEEPALIVE_S, BrokerError, Connection, Message, connected
from service.telemetry.mqtt.discovery import birth_topics, discovery_topic
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.mqtt.topics import topic
from service.telemetry.tasks import first_of
from service.telemetry.throttle import QuietLog, Throttle

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 10.0
STEADY_S = 30.0  # a connection that lasted this long starts the back-off afresh
REPLIES, REFUSALS = 512, 448  # waiting to be sent; refusals leave room for a pause's reply
HEADER_BYTES = 4096

log = structlog.get_logger()


async def serve_mqtt(
    settings: MqttSettings, discovery: str, cycle_s: float, feed: Feed, dispatcher: Dispatcher
) -> None:
    """Until cancelled. `discovery` is the payload for Home Assistant."""
    with feed.events() as events:
        await Publisher(settings, discovery, cycle_s, feed, dispatcher, events).run()


class Publisher:
    def __init__(
        self,
        settings: MqttSettings,
        discovery: str,
        cycle_s: float,
        feed: Feed,
        dispatcher: Dispatcher,
        events: asyncio.Queue[Event],
    ) -> None:
        self._settings, self._discovery, self._cycle_s = settings, discovery, cycle_s
        self._pack, self._obeyed = feed.pack, obeyed(settings)
        self._feed, self._dispatcher, self._events = feed, dispatcher, events
        self._unsent: Event | None = None
        self._replies: asyncio.Queue[Reply] = asyncio.Queue(REPLIES)
        self._changed, self._undescribed = asyncio.Event(), asyncio.Event()
        self._awake_s = time.monotonic()
        self._trouble: str | None = None
        self._log = QuietLog(Throttle(10, 1 / 300, time.monotonic))

    async def run(self) -> NoReturn:
        retry_s = FIRST_RETRY_S
        while True:
            began_s = time.monotonic()
            try:
                await self._connection()
            except (BrokerError, InputError) as error:
                if str(error) != self._trouble:
                    self._trouble = why = str(error)
                    self._log.write(why, log.warning, "no MQTT; balancing goes on", why=why)
            if time.monotonic() - began_s > STEADY_S:
                retry_s = FIRST_RETRY_S
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))  # packs must not return as one
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    async def _connection(self) -> None:
        availability = topic(self._pack, "availability")
        async with connected(
            self._settings,
            self._hear,
            largest_bytes=LARGEST_BYTES + HEADER_BYTES,
            # The same each time: the broker then ends a dead session of ours at once, where its
            # will would otherwise come later and overwrite `online`.
            identifier=f"cellbalance-{self._pack}",
            will=aiomqtt.Will(availability, "offline", qos=1, retain=True),
        ) as connection:
            # The keepalive finds a dead broker. aiomqtt's timeouts can swallow a cancellation on
            # Python 3.11, and the senders would then never stop.
            connection.client.timeout = math.inf
            self._awake_s = time.monotonic()
            await first_of(connection.until_lost(), self._stay_awake(), self._speak(connection))

    async def _speak(self, connection: Connection) -> None:
        client, v5 = connection.client, connection.v5
        await self._subscribe(client, v5)  # first, so that whoever sees `online` is heard
        await client.publish(topic(self._pack, "availability"), "online", qos=1, retain=True)
        self._trouble, version = None, "5" if v5 else "3.1.1"
        obeys = "all" if COMMANDS.keys() == set(self._obeyed) else ",".join(self._obeyed) or "none"
        broker = self._settings.address
        self._log.write("", log.info, "MQTT connected", broker=broker, mqtt=version, commands=obeys)
        senders = [self._send_states, self._send_events, self._send_replies]
        if self._settings.discovery:
            senders.append(self._send_descriptions)
        await first_of(*(sender(client) for sender in senders))

    async def _subscribe(self, client: Client, v5: bool) -> None:
        # At QoS 0 a flood is not acknowledged, so it cannot fill the outgoing buffer.
        options = SubscribeOptions(retainAsPublished=True) if v5 else None
        commands = topic(self._pack, "command")
        [granted] = await client.subscribe(commands, options=options)
        if granted != 0:
            why = "the broker forbids the subscription; allow it in the broker's ACL"
            self._log.write(why, log.warning, "no commands over MQTT", topic=commands, why=why)
        if self._settings.discovery:
            for birth in birth_topics(self._settings):
                await client.subscribe(birth)

    def _hear(self, message: Message) -> None:
        if self._overslept():
            return
        if message.topic != topic(self._pack, "command"):
            if message.payload == b"online":
                self._undescribed.set()
        elif message.payload or not message.retained:  # else it removes a retained command
            reply = self._dispatcher.handle(message.payload, "mqtt", message.retained, self._obeyed)
            if self._replies.qsize() < (REPLIES if reply.ok else REFUSALS):
                self._replies.put_nowait(reply)

    def _overslept(self) -> bool:
        return time.monotonic() - self._awake_s > KEEPALIVE_S

    async def _stay_awake(self) -> NoReturn:
        """Commands wait in the socket while this process is frozen. They are too old to obey."""
        while not self._overslept():
            self._awake_s = time.monotonic()
            await asyncio.sleep(KEEPALIVE_S / 10)
        raise aiomqtt.MqttError("the daemon was frozen; commands sent meanwhile are dropped")

    async def _send_states(self, client: Client) -> NoReturn:
        while True:
            self._changed.clear()
            if state := self._feed.state():
                await client.publish(topic(self._pack, "state"), state.model_dump_json())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._settings.period_s):
                    await self._changed.wait()
                    # A command shows in the state only after a whole cycle.
                    await asyncio.sleep(2 * self._cycle_s)

    async def _send_events(self, client: Client) -> NoReturn:
        while True:
            self._unsent = self._unsent or await self._events.get()
            self._changed.set()
            await client.publish(topic(self._pack, "event"), self._unsent.model_dump_json(), qos=1)
            self._unsent = None

    async def _send_replies(self, client: Client) -> NoReturn:
        while True:
            reply = await self._replies.get()
            if reply.ok:
                self._changed.set()
            await client.publish(topic(self._pack, "reply"), reply.model_dump_json())

    async def _send_descriptions(self, client: Client) -> NoReturn:
        """Not retained, which would leave ghosts of packs that are gone."""
        while True:
            await client.publish(
                discovery_topic(self._settings, self._pack), self._discovery, qos=1
            )
            await asyncio.sleep(1)  # Home Assistant subscribes to the state only now
            self._changed.set()
            await self._undescribed.wait()
            await asyncio.sleep(random.uniform(0, 1))
            self._undescribed.clear()
