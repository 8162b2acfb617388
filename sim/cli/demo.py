"""`cellbalance-sim demo`."""

import asyncio
import importlib.util

import click

from sim.cli import options
from sim.demo.children import DemoError
from sim.demo.ports import choose_ports
from sim.demo.run import Demo

SCENARIO = "demo-12s"
PREFERRED = {"mqtt": options.MQTT_PORT, "web": 8080}


@click.command()
@click.option("--mqtt-port", type=options.PORT, help="[default: 1883, or a free one if taken]")
@click.option("--web-port", type=options.PORT, help="[default: 8080, or a free one if taken]")
@click.option("--keep-running", is_flag=True, help="Stay up, with no time limit.")
def demo(mqtt_port: int | None, web_port: int | None, keep_running: bool) -> None:
    """Balance a simulated pack live, with broker, plant and daemon on loopback."""
    if importlib.util.find_spec("amqtt") is None:  # only the broker's process imports it
        raise ModuleNotFoundError(name="amqtt")
    ports = choose_ports({"mqtt": mqtt_port, "web": web_port, "spi": None, "can": None}, PREFERRED)
    show = Demo(SCENARIO, ports, keep_running)
    try:
        signal_number = asyncio.run(show.run())
    except DemoError as error:
        raise click.ClickException(str(error)) from None
    if signal_number and not show.balanced:
        click.echo("Stopped before the pack was balanced.", err=True)
        raise SystemExit(128 + signal_number)
