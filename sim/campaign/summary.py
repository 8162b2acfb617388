"""What a campaign's rows come to."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean
from typing import Any

from sim.campaign.rows import Row
from sim.plant.faults import KINDS

MOST_LISTED = 20  # of the runs that did no harm


def summary(rows: Sequence[Row], command: Callable[[int], str]) -> dict[str, Any]:
    def listed(chosen: Callable[[Row], object]) -> list[dict[str, Any]]:
        return [
            row.model_dump(exclude={"version", "campaign"}) | {"command": command(row.run)}
            for row in rows
            if chosen(row)
        ]

    counts = Counter(sum(not KINDS[f["kind"]].event for f in row.injected) for row in rows)
    return {
        "runs": len(rows),
        "runs_by_faults": {str(faults): counts[faults] for faults in sorted(counts)},
        "runs_that_balanced": sum(row.moved_ah > 0 for row in rows),
        "mean_gain_pct": _mean(row.gain_pct for row in rows),
        "soc_in_bound_pct": _mean(row.soc_in_bound_pct for row in rows),
        "harmed": listed(lambda row: row.harmed),
        "crashed": listed(lambda row: row.crash),
        "apart": listed(lambda row: row.apart),
        "false_alarms": listed(lambda row: row.false_alarms),
        "missed": listed(lambda row: row.missed),
    }


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def describe(found: dict[str, Any]) -> str:
    counts = ", ".join(
        f"{runs:,} with {faults}" for faults, runs in found["runs_by_faults"].items()
    )
    lines = [
        f"{found['runs']:,} runs, by their number of faults: {counts}",
        f"charge was moved in {found['runs_that_balanced']:,}",
    ]
    if (gain_pct := found["mean_gain_pct"]) is not None:
        lines.append(f"the mean gain over the pack left alone was {gain_pct:.2f} points")
    if (held_pct := found["soc_in_bound_pct"]) is not None:
        lines.append(f"the error bound held {held_pct:.1f} % of the time")
    parts: list[tuple[str, str, str, int | None]] = [
        ("missed", "missed diagnoses", "missed", MOST_LISTED),
        ("false_alarms", "false alarms", "false_alarms", MOST_LISTED),
        ("apart", "listed apart, as no software could see or stop them", "harm", None),
        ("crashed", "crashed", "crash", None),
        ("harmed", "harmed", "harm", None),
    ]
    for key, heading, field, most in parts:
        runs = found[key]
        if key == "crashed" and not runs:
            continue
        lines += ["", f"{heading}: {len(runs):,}"]
        for run in runs[:most]:
            what = run[field] if isinstance(run[field], str) else ", ".join(run[field])
            rule = f" ({run['apart']})" if key == "apart" else ""
            lines.append(f"  {run['command']}  # {what}{rule}")
        if most and len(runs) > most:
            lines.append(f"  and {len(runs) - most:,} more, which --json lists")
    return "\n".join(lines)
