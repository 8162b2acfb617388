"""Who can command the daemon, and whether its secrets are usable and safe."""

from collections.abc import Callable, Iterator
from functools import partial

from service.core.commands import COMMANDS
from service.daemon.check.verdict import Level, Verdict
from service.daemon.config import Config
from service.files.errors import InputError
from service.telemetry.mqtt.access import obeyed, open_to_strangers
from service.telemetry.mqtt.credentials import has_password, read_credentials
from service.telemetry.mqtt.settings import MqttSettings


def review_access(config: Config) -> Iterator[Verdict]:
    if config.mqtt:
        yield from _review_broker(config.mqtt)
    yield from _review_way_back(config)
    yield from _review_secrets(config)


def _review_broker(mqtt: MqttSettings) -> Iterator[Verdict]:
    names = obeyed(mqtt)
    which = "every command" if COMMANDS.keys() == set(names) else ", ".join(names) or "no command"
    found = f"obeys {which} through {mqtt.address}"
    if not open_to_strangers(mqtt):
        yield Verdict(Level.OK, "MQTT", found)
    elif mqtt.commands is None:
        why = "as it is on another host and is given no password or certificate"
        remedy = "for more, log in to the broker, or list them in mqtt.commands"
        yield Verdict(Level.OK, "MQTT", f"{found}, and no more, {why}", remedy)
    else:
        yield Verdict(Level.OK, "MQTT", found + ", from anyone who can reach it" * bool(names))
    if has_password(mqtt) and not (mqtt.tls or mqtt.on_this_host):
        yield Verdict(
            Level.WARNING,
            "MQTT",
            f"the password goes to {mqtt.address} without TLS, so the network can read it",
            "turn TLS on at the broker, and set mqtt.tls or mqtt.ca_file",
        )


def _review_way_back(config: Config) -> Iterator[Verdict]:
    """With saved state, no restart ends a latch or a pause."""
    if config.web or not config.state:
        return
    names = obeyed(config.mqtt) if config.mqtt else ()
    needed = ["clear-faults", "resume"] if "pause" in names else ["clear-faults"]
    if missing := [name for name in needed if name not in names]:
        yield Verdict(
            Level.WARNING,
            "config",
            f"nothing can send {' or '.join(missing)}, and a restart ends no latch or pause",
            "add [web], which takes commands from this computer only",
        )


def _review_secrets(config: Config) -> Iterator[Verdict]:
    """The daemon balances without them, but loses the broker or control from the dashboard."""
    readers: list[Callable[[], object]] = [config.web.read_token] if config.web else []
    if config.mqtt:
        readers.append(partial(read_credentials, config.mqtt))
    for read in readers:
        try:
            read()
        except InputError as error:
            found, _, remedy = str(error).partition("; ")
            yield Verdict(Level.WARNING, "config", found, remedy)
