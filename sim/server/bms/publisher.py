"""A bridge on a real broker, with its last will and Venus's keep-alive."""

import asyncio
import math
import time
from collections.abc import AsyncIterator

import aiomqtt
import structlog

from service.telemetry.mqtt.broker import BrokerError, Message, connected
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import first_of
from sim.server.bms.bridges import Bridge
from sim.server.bms.readings import Reading

KEPT_ALIVE_S = 60.0
RETRY_S = 1.0

log = structlog.get_logger()


class Publisher:
    def __init__(self, mqtt: MqttSettings, bridge: Bridge) -> None:
        self._mqtt, self._bridge = mqtt, bridge
        self._readings: asyncio.Queue[Reading | None] = asyncio.Queue(1)
        self._asked_s = -math.inf
        self._connected = asyncio.Event()

    async def run(self, readings: AsyncIterator[Reading]) -> None:
        """From the first connection until the readings end. A lost broker loses readings."""
        await first_of(self._keep_connected(), self._take(readings))

    async def _take(self, readings: AsyncIterator[Reading]) -> None:
        await self._connected.wait()
        async for reading in readings:
            if self._readings.full():
                self._readings.get_nowait()
            self._readings.put_nowait(reading)
        await self._readings.put(None)
        await asyncio.Event().wait()

    async def _keep_connected(self) -> None:
        told = ""
        while True:
            try:
                return await self._connection()
            except BrokerError as error:
                if told != (told := str(error)):
                    log.warning("no MQTT", why=told)
            await asyncio.sleep(RETRY_S)

    async def _connection(self) -> None:
        root, status = self._bridge.root, self._bridge.format.status
        will = aiomqtt.Will(f"{root}/{status[0]}", status[2], 1, True) if status else None
        async with connected(self._mqtt, self._hear, will=will) as connection:
            client = connection.client
            client.timeout = math.inf  # the keepalive finds a dead broker
            await first_of(connection.until_lost(), self._speak(client))

    async def _speak(self, client: aiomqtt.Client) -> None:
        bridge, habits = self._bridge, self._bridge.format
        if habits.status:
            await client.publish(f"{bridge.root}/{habits.status[0]}", habits.status[1], retain=True)
        if habits.on_demand:
            head, _, portal = bridge.root.rpartition("N/")
            await client.subscribe(f"{head}R/{portal}/keepalive")
        bridge.start_afresh()
        log.info("publishing", broker=self._mqtt.address, topic=bridge.root)
        self._connected.set()
        while reading := await self._readings.get():
            if not habits.on_demand or time.monotonic() - self._asked_s < KEPT_ALIVE_S:
                for topic, payload in bridge.publications(reading):
                    await client.publish(topic, payload, retain=habits.retained)

    def _hear(self, keepalive: Message) -> None:
        self._asked_s = time.monotonic()
        if not keepalive.payload:
            self._bridge.start_afresh()
