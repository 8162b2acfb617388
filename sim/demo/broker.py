"""`python -m sim.demo.broker PORT`: an MQTT broker on loopback, for machines that have none."""

import asyncio
import logging
import sys
from typing import Any

from amqtt.broker import Broker
from amqtt.session import Session
from paho.mqtt.client import topic_matches_sub

READY = "listening"
REFUSED = 0x80


class _Broker(Broker):  # type: ignore[misc]
    """Keeps retained messages itself, as amqtt greets each client with those of all the others."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self.kept: dict[str, bytes] = {}

    async def retain_message(
        self, source_session: Session, topic_name: str, data: bytes, qos: int | None = None
    ) -> None:
        self.kept[topic_name] = data

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        granted: int = await super().add_subscription(subscription, session)
        _, handler = self.sessions[session.client_id]
        for topic, data in list(self.kept.items()):
            if data and granted != REFUSED and topic_matches_sub(subscription[0], topic):
                await handler.mqtt_publish(topic, data, 0, retain=True)
        return granted


async def serve(port: int) -> None:
    """Until killed; it keeps nothing worth saving."""
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}}
    broker = _Broker({"listeners": listeners, "plugins": anyone})
    await broker.start()
    print(READY, flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    logging.basicConfig(level=logging.CRITICAL)  # it reports every client that hangs up
    asyncio.run(serve(int(sys.argv[1])))
