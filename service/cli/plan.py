"""`cellbalance plan`: a schedule on the ideal model."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from service.cli.group import gap_option, json_option, soc_option, strategy_option
from service.core.balancing.solver import NoScheduleError
from service.core.balancing.strategies import STRATEGIES
from service.daemon.config import Config, load_config
from service.files.errors import InputError
from service.lab.ideal_pack import IdealPack, Step
from service.telemetry.state import sides

LISTED_STEPS = 40


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@soc_option(required=True, help="Each cell's SOC in per cent, from the negative end.")
@strategy_option
@gap_option
@json_option
def plan(
    config_path: Path, soc: list[float], strategy: str | None, gap: float | None, as_json: bool
) -> None:
    """Work out a schedule, with constant currents, exact SOCs and no pauses.

    \b
    For example:
      cellbalance-sim config tree-8s > tree.toml
      cellbalance plan tree.toml --soc 66,48,64,54,67,74,61,47 --gap 1
    """
    config = load_config(config_path).changed(
        config_path, balancing={"strategy": strategy, "target_gap_pct": gap}
    )
    if not config.equalizer:
        raise InputError(f"{config_path}: this config only watches; add an [equalizer] to plan for")
    if len(soc) != config.wiring.cells:
        raise InputError(
            f"--soc has {len(soc)} values, but {config_path} has {config.wiring.cells} cells; "
            "give one for each"
        )
    try:
        planned = _planned(config, soc)
    except NoScheduleError:
        raise InputError(
            f"{config_path}: this circuit cannot bring these SOCs inside the target; "
            "check [equalizer], or widen --gap"
        ) from None
    click.echo(json.dumps(planned) if as_json else _describe(planned))


def _planned(config: Config, soc_pct: list[float]) -> dict[str, Any]:
    design = config.design
    pack = IdealPack(design.circuit, design.model, design.capacity_ah, np.array(soc_pct) / 100)
    outcome = pack.run(config.balancing)

    gap_pct = 100 * float(np.ptp(outcome.final_soc))
    # A rule that knows no SOC may stop anywhere.
    blind = not STRATEGIES[config.balancing.strategy].uses_soc

    def described(step: Step) -> dict[str, Any]:
        level = step.on_time_s / step.duration_s
        return sides(design.circuit, step.channel) | {
            "start_s": step.start_s,
            "duration_s": step.duration_s,
            "current_a": level * float(pack.rating.source_a[step.channel]),
        }

    return {
        "strategy": config.balancing.strategy,
        "balanced": gap_pct <= config.balancing.target_gap_pct if blind else outcome.balanced,
        "time_s": outcome.time_s,
        "bound_s": pack.bound_s(config.balancing.target_gap_pct / 100),
        "final_gap_pct": gap_pct,
        "final_soc_pct": (100 * outcome.final_soc).tolist(),
        "loss_wh": outcome.loss_wh,
        "steps": [described(step) for step in outcome.steps],
    }


def _describe(planned: dict[str, Any]) -> str:
    steps = planned["steps"]
    if not steps and not planned["balanced"]:
        return (
            f"{planned['strategy']} moves nothing (bound: {planned['bound_s']:,.0f} s) "
            f"and leaves a gap of {planned['final_gap_pct']:.2f} points."
        )
    lines = (
        [f"{'start s':>9} {'for s':>8}  {'from':<14}{'to':<14}{'drawing A':>9}"] if steps else []
    )
    lines += [
        f"{step['start_s']:9.0f} {step['duration_s']:8.1f}  {_cells(step['source']):<14}"
        f"{_cells(step['sink']):<14}{step['current_a']:9.3f}"
        for step in steps[:LISTED_STEPS]
    ]
    if len(steps) > LISTED_STEPS:
        lines.append(f"and {len(steps) - LISTED_STEPS} more; --json lists them all")
    verdict = "takes" if planned["balanced"] else "has not reached the target after"
    lines.append(
        f"{planned['strategy']} {verdict} {planned['time_s']:,.0f} s in {len(steps)} steps "
        f"(bound: {planned['bound_s']:,.0f} s), loses {planned['loss_wh']:.2f} Wh "
        f"and leaves a gap of {planned['final_gap_pct']:.2f} points."
    )
    return "\n".join(lines)


def _cells(run: tuple[int, int] | None) -> str:
    if run is None:
        return "heat"
    return f"cell {run[0]}" if run[0] == run[1] else f"cells {run[0]}-{run[1]}"
