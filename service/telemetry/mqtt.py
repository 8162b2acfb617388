"""State and availability over MQTT."""

import asyncio

import aiomqtt
import structlog

from service.config import Config
from service.telemetry.desk import Desk
from service.telemetry.feed import Feed

log = structlog.get_logger()


async def serve_mqtt(config: Config, feed: Feed, desk: Desk) -> None:
    """Until cancelled."""
    settings, root = config.mqtt, f"cellbalance/{config.pack.name}"
    assert settings
    will = aiomqtt.Will(f"{root}/availability", "offline", qos=1, retain=True)
    while True:
        try:
            async with aiomqtt.Client(settings.host, settings.port, will=will) as client:
                await client.publish(will.topic, "online", qos=1, retain=True)
                while True:
                    if state := feed.state():
                        await client.publish(f"{root}/state", state.model_dump_json())
                    await asyncio.sleep(settings.period_s)
        except aiomqtt.MqttError as error:
            log.warning("no broker", why=str(error))
            await asyncio.sleep(1)
