"""`cellbalance-sim config`."""

import click

from service.cli.group import strategy_option
from sim.cli import options
from sim.plant.scenario import load_scenario
from sim.server.config import served_config, watching_config


@click.command()
@options.scenario_argument
@options.spi_port_option
@options.can_port_option
@options.mqtt_port_option
@click.option("--web-port", type=options.PORT, help="Serve the dashboard on this port.")
@click.option("--pack", metavar="NAME", help="In place of the scenario's name, in topics.")
@strategy_option
@options.bms_option
@options.topic_option
def config(
    name: str,
    spi_port: int,
    can_port: int,
    mqtt_port: int,
    web_port: int | None,
    pack: str | None,
    strategy: str | None,
    bms: str | None,
    topic: str | None,
) -> None:
    """Print the daemon config that matches `serve`."""
    scenario = load_scenario(name).varied(strategy=strategy).changed("--pack", pack={"name": pack})
    if bms:
        click.echo(
            watching_config(scenario, options.bridge(bms, topic), mqtt_port, web_port), nl=False
        )
    else:
        click.echo(served_config(scenario, spi_port, can_port, mqtt_port, web_port), nl=False)
