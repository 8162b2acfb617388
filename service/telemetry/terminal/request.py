"""One command through the broker, and its reply."""

import asyncio
import contextlib
import math
import secrets

from aiomqtt import Client
from pydantic import ValidationError

from service.core.commands import Command, Pause
from service.telemetry.dispatcher import Reply
from service.telemetry.mqtt.broker import Message, connected
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.mqtt.topics import topic
from service.telemetry.tasks import first_of

REPEAT_S = 1.0


async def ask(settings: MqttSettings, pack: str, command: Command, timeout_s: float) -> Reply:
    """Silence also gives a reply that is not ok. Raises BrokerError."""
    command = command.model_copy(update={"id": secrets.token_hex(8)})
    answer: asyncio.Future[Reply] = asyncio.Future()
    availability = b""

    def hear(message: Message) -> None:
        nonlocal availability
        if message.topic == topic(pack, "availability"):
            availability = message.payload
            return
        with contextlib.suppress(ValidationError):
            reply = Reply.model_validate_json(message.payload)
            if reply.id == command.id and not answer.done():
                answer.set_result(reply)

    async def converse(client: Client) -> Reply:
        for leaf in ("availability", "reply"):
            await client.subscribe(topic(pack, leaf))
        payload = command.model_dump_json(exclude_none=True)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not answer.done():
                    await client.publish(topic(pack, "command"), payload, qos=1, timeout=math.inf)
                    # A flooded broker drops messages. A pause must arrive, and bears repeating.
                    repeat_s = REPEAT_S if isinstance(command, Pause) else None
                    await asyncio.wait([answer], timeout=repeat_s)
                return answer.result()
        why = {
            b"online": "it may have acted; look with `cellbalance watch`",
            b"offline": "it is offline; start its daemon and send again",
        }.get(availability, "the broker knows no such pack; check the name")
        return Reply(
            id=command.id, ok=False, error=f"no reply from {pack} in {timeout_s:g} s: {why}"
        )

    async with connected(settings, hear) as connection:
        return await first_of(converse(connection.client), connection.until_lost())
