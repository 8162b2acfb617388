"""Arguments that several of the simulator's commands take."""

import click

from service.cli.group import Number
from service.daemon.bms.settings import BmsSettings
from service.files.toml import validated
from sim.plant.faults import Injection
from sim.server.bms.bridges import FORMATS, Bridge

SPI_PORT, CAN_PORT, MQTT_PORT = 28811, 29536, 1883
PORT = click.IntRange(1, 65535)


def _injections(ctx: click.Context, param: click.Parameter, given: list[str]) -> list[Injection]:
    injections = []
    for text in given:
        kind, at, seconds = text.partition("@")
        if not at:
            raise click.BadParameter(f"{text!r} has no time; write it like spi-cut@60")
        seconds, *options = seconds.split(",")
        keys: dict[str, object] = {"kind": kind, "time_s": Number(0).convert(seconds, param, ctx)}
        keys |= {key: value for key, _, value in (option.partition("=") for option in options)}
        injections.append(validated(Injection, keys, "--fault"))
    return injections


def bridge(kind: str, topic: str | None) -> Bridge:
    """Raises InputError for a topic that cannot be that bridge's root."""
    keys = {"kind": kind, "topic": FORMATS[kind].root if topic is None else topic, "cells": 2}
    return Bridge(kind, validated(BmsSettings, keys, "--topic").root)


scenario_argument = click.argument("name", metavar="SCENARIO")
seed_option = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    show_default=True,
    help="Draws the cells, parts, noise and weather, alike under every strategy.",
)
duration_option = click.option(
    "--duration", type=Number(0, min_open=True), metavar="SECONDS", help="Run exactly this long."
)
fault_option = click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND@SECONDS",
    callback=_injections,
    help="Inject a fault from then on, like leak@0,target=3,size=0.1. May be repeated.",
)
bms_option = click.option(
    "--bms", type=click.Choice(list(FORMATS)), help="The kind of bridge that publishes the pack."
)
topic_option = click.option("--topic", metavar="ROOT", help="In place of that bridge's usual root.")
mqtt_port_option = click.option("--mqtt-port", type=PORT, default=MQTT_PORT, show_default=True)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, and not on the local cores."
)
spi_port_option = click.option(
    "--spi-port", type=PORT, default=SPI_PORT, show_default=True, help="For SPI over TCP."
)
can_port_option = click.option(
    "--can-port",
    type=PORT,
    default=CAN_PORT,
    show_default=True,
    help="For the socketcand protocol, on channel can0.",
)
