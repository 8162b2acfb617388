"""Which commands are obeyed when they come through the broker."""

from service.core.commands import COMMANDS
from service.telemetry.mqtt.credentials import has_password
from service.telemetry.mqtt.settings import MqttSettings


def open_to_strangers(settings: MqttSettings) -> bool:
    """A broker on the network that asks the daemon for no secret will ask nobody else for one."""
    return not (settings.on_this_host or settings.cert_file or has_password(settings))


def obeyed(settings: MqttSettings) -> tuple[str, ...]:
    if settings.commands is not None:
        return settings.commands
    return ("pause",) if open_to_strangers(settings) else tuple(COMMANDS)
