"""`cellbalance-sim run`."""

import dataclasses
import json
import textwrap

import click
from rich.console import Console
from rich.progress import Progress

from service.cli.group import gap_option, json_option, soc_option, strategy_option
from sim.campaign.draws import describe_draw, draw
from sim.cli.options import duration_option, fault_option, scenario_argument, seed_option
from sim.comparison.delivery import SETTLING, loss_pct, settled_pct
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Result, Rig, simulate


@click.command()
@scenario_argument
@strategy_option
@soc_option(help="The cells' true SOCs at the start, in per cent.")
@gap_option
@seed_option
@click.option(
    "--draw",
    "number",
    type=click.IntRange(0),
    metavar="N",
    help="Repeat this run of the campaign with that --seed. Other flags change what was drawn.",
)
@duration_option
@fault_option
@json_option
def run(
    name: str,
    strategy: str | None,
    soc: list[float] | None,
    gap: float | None,
    seed: int,
    number: int | None,
    duration: float | None,
    faults: list[Injection],
    as_json: bool,
) -> None:
    """Run daemon and plant on simulated time, and report the plant's truth.

    The run ends when the daemon declares the pack balanced or the scenario's duration_s is up, and
    exits 0 either way. It always lasts duration_s if it has a defect, a power cut, a replaced cell,
    plant.bms, a solar or home load, or a cc-cv load with plant.capacity_ah.
    """
    scenario = load_scenario(name)
    if number is not None:
        scenario, seed = draw(scenario, seed, number)
        duration = duration or scenario.duration_s
        click.echo(describe_draw(scenario), err=True)
    scenario = scenario.varied(strategy=strategy, soc_pct=soc, gap_pct=gap, faults=faults)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("simulating")

        def show(rig: Rig) -> None:
            now_s, eta_s = rig.clock.now(), rig.snapshot and rig.snapshot.intent.eta_s
            end_s = duration or (now_s + eta_s + 1 if eta_s else scenario.duration_s)
            progress.update(task, completed=now_s, total=end_s)

        result = simulate(scenario, seed, duration, show if console.is_terminal else None)
    cycled_s = None
    if scenario.cycles and not scenario.ends_when_balanced:
        cycled_s = duration or scenario.duration_s
    click.echo(json.dumps(dataclasses.asdict(result)) if as_json else describe(result, cycled_s))


def describe(result: Result, cycled_s: float | None = None) -> str:
    """For a pack in daily use, the time to balance says nothing."""
    verdict = "balanced in" if result.balanced else "not declared balanced after"
    bound = "none" if result.bound_s is None else f"{result.bound_s:,.0f} s"
    heading = f"{verdict} {result.time_s:,.0f} s (bound: {bound})"
    if cycled_s:
        heading = f"cycled for {cycled_s:,.0f} s; discharges finished: {len(result.discharges_pct)}"
    lines = [
        f"{result.strategy}: {heading}",
        f"true gap   {result.initial_gap_pct:.2f} -> {result.final_gap_pct:.2f} points,"
        f" at most {result.peak_gap_pct:.2f}",
        f"cells      {result.least_cell_v:.3f} to {result.peak_cell_v:.3f} V",
        f"usable     {result.usable_gain_ah:+.3f} Ah",
        f"moved      {result.moved_ah:.3f} Ah, losing {result.loss_wh:.3f} Wh",
        f"peak       {result.peak_cell_current_a:.2f} A in a cell"
        + (", with the scenario's widened limits" if result.widened_limits else ""),
        f"switching  {result.switch_operations} operations in {result.cycles:,} cycles",
    ]
    if result.discharges_pct:
        lines += _delivery(result)
    lines += [
        f"{f['severity']:11}{f['code']} at {f['time_s']:.1f} s: {f['detail']}"
        for f in result.faults
    ]
    return "\n".join(lines)


def _delivery(result: Result) -> list[str]:
    given_pct = result.discharges_pct
    counted = f" after the first {SETTLING}" if len(given_pct) > SETTLING else ""
    each = ", ".join(f"{pct:.1f}" for pct in given_pct)
    return [
        f"delivered  {settled_pct([given_pct]):.1f} % of the mean capacity per discharge{counted}",
        textwrap.fill(f"discharges {each} %", 80, subsequent_indent=" " * 11),
        f"lost       {loss_pct([result]) or 0:.2f} % of the {result.delivered_wh:.1f} Wh delivered",
    ]
