"""A comparison as the object that `--json` prints."""

import dataclasses

from sim.comparison import scores
from sim.comparison.delivery import loss_pct
from sim.comparison.runs import Comparison, Entry

_FIGURES = ("delivered_pct", "delivered_ah", "delivered_wh", "loss_wh")


def payload(comparison: Comparison) -> dict[str, object]:
    entries = comparison.entries
    if comparison.of_equalizers:
        return {
            **_verdict(comparison),
            "equalizers": [_equalizer(comparison, entry) for entry in entries],
            "left_out": comparison.unfit,
        }
    return {
        "target_gap_pct": comparison.scenario.balancing.target_gap_pct,
        "bound_s": comparison.bound_s,
        "runs": [dataclasses.asdict(result) for entry in entries for result in entry.results],
        **(_delivery(comparison) | _verdict(comparison) if comparison.cycling else {}),
    }


def _delivery(comparison: Comparison) -> dict[str, object]:
    scored = {entry.name: scores.score(comparison, entry) for entry in comparison.entries}
    return {
        "bound_pct": scores.bound_pct(comparison),
        "bounds_pct": comparison.bounds_pct,
        "delivered_pct": {name: score and score.delivered_pct for name, score in scored.items()},
        "state": {name: score and score.state for name, score in scored.items()},
        "loss_pct": {entry.name: loss_pct(entry.results) for entry in comparison.entries},
    }


def _verdict(comparison: Comparison) -> dict[str, object]:
    verdict = scores.verdict(comparison)
    return {
        "winner": verdict and verdict.winner.entry.name,
        "final": bool(verdict and not verdict.unsettled),
        "margins": [
            {
                "over": margin.over.entry.name,
                "margin_pct": margin.pct,
                "margin_ah": margin.ah,
                "margin_wh": margin.wh,
                "noise_ah": margin.noise_ah,
                "clear": margin.clear,
            }
            for margin in (verdict.margins if verdict else ())
        ],
    }


def _equalizer(comparison: Comparison, entry: Entry) -> dict[str, object]:
    score, scenario = scores.score(comparison, entry), entry.scenario
    settled_s = score.settled_s if score else None
    return {
        "name": entry.name,
        "equalizer": None if entry.name == "none" else scenario.equalizer.model_dump(mode="json"),
        "state": score and score.state,
        **{key: score and getattr(score, key) for key in _FIGURES},
        "settled_h": settled_s and settled_s / 3600,
        "discharges_ah": [[cycle.delivered_ah for cycle in cycles] for cycles in entry.cycles],
        "faults": [
            {key: fault[key] for key in ("code", "severity", "cell")}
            for fault in entry.results[0].faults
        ],
    }
