"""A survey as the object that `--json` prints. What is unknown is null."""

import math
from typing import Any

from service.lab.survey.advice import advice
from service.lab.survey.answers import limit, to_log_next
from service.lab.survey.findings import KINDS
from service.lab.survey.result import Survey
from service.lab.survey.trend import trend


def payload(survey: Survey) -> dict[str, Any]:
    stranded, began = survey.stranded, survey.log.began
    shares: dict[str, Any] = {}
    for name, share in (
        ("stranded", stranded.total),
        ("passive", stranded.by_resistors),
        ("active_only", stranded.by_active),
    ):
        shares[f"{name}_pct"] = _number(share.pct)
        shares[f"{name}_range_pct"] = [_number(share.least_pct), _number(share.most_pct)]
    kinds = {code: {"alarm": kind.alarm, "remedy": kind.remedy} for code, kind in KINDS.items()}
    over_time = trend(survey)._asdict()
    return {
        "cell_model": survey.label.name,
        "began": began and began.isoformat(),
        "advice": [
            {
                "question": said.question,
                "answer": said.answer,
                "reasons": [*said.reasons, *filter(None, [said.command])],
            }
            for said in advice(survey)
        ],
        "cells": _cells(survey),
        "usable_ah": _number(survey.usable_ah),
        **shares,
        "limiting_cell": stranded.empty_first,
        "findings": [found._asdict() | kinds[found.code] for found in survey.findings],
        "limits": {
            "low_pct": _number(100 * limit(survey, "Low")),
            "small_pct": _number(100 * limit(survey, "Small")),
            "resistance_times": _number(1 + limit(survey, "Resistive")),
            "leak_pct_per_day": _number(2400 * limit(survey, "Leaking")),
        },
        "trend": [
            {"time_s": time_s} | {key: list(map(_number, of[at])) for key, of in over_time.items()}
            for at, time_s in enumerate(over_time.pop("time_s").tolist())
        ],
        "log_next": list(to_log_next(survey)),
        "notes": list(survey.log.notes),
    }


def _cells(survey: Survey) -> list[dict[str, Any]]:
    judged = survey.judged
    columns = {
        "start_soc_pct": 100 * survey.start_soc,
        "end_soc_pct": 100 * survey.end_soc,
        "relative_sigma_pct": 100 * survey.end_sigma,
        "start_relative_sigma_pct": 100 * survey.start_sigma,
        "capacity_ah": survey.capacity_ah,
        "size_pct": 100 * survey.size,
        "capacity_sigma_pct": 100 * survey.size_sigma,
        "resistance_mohm": 1000 * survey.resistance_ohm,
        "resistance_sigma_pct": 100 * survey.resistance_sigma,
    }
    return [
        {"cell": cell + 1}
        | {key: _number(of[cell]) for key, of in columns.items()}
        | {"low": survey.fits and bool(judged.low.named[cell])}
        | {"high": survey.fits and bool(judged.high.named[cell])}
        for cell in range(len(survey.trusted))
    ]


def _number(value: float) -> float | None:
    return float(f"{value:.5g}") if math.isfinite(value) else None
