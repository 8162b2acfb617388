"""`python -m sim.demo.broker PORT`: an MQTT broker on loopback, for machines that have none."""

import asyncio
import logging
import sys

from amqtt.broker import Broker
from amqtt.session import Session

READY = "listening"


class _Broker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt greets each client with what is retained for every other client's subscriptions.
        if any(holder is session for holder, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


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
