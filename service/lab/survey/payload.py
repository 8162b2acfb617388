"""A survey as the object that `--json` prints. What is unknown is null."""

import math
from typing import Any

from service.lab.survey.answers import low_cells, to_log_next
from service.lab.survey.result import Survey


def payload(survey: Survey) -> dict[str, Any]:
    columns = {
        "start_soc_pct": 100 * survey.start_soc,
        "end_soc_pct": 100 * survey.end_soc,
        "relative_sigma_pct": 100 * survey.end_sigma,
        "start_relative_sigma_pct": 100 * survey.start_sigma,
        "capacity_ah": survey.capacity_ah,
        "capacity_sigma_pct": 100 * survey.capacity_sigma,
        "resistance_mohm": 1000 * survey.resistance_ohm,
        "resistance_sigma_pct": 100 * survey.resistance_sigma,
    }
    cells = [
        {"cell": cell + 1, **{key: _number(of[cell]) for key, of in columns.items()}, "low": low}
        for cell, low in enumerate(low_cells(survey).tolist())
    ]
    stranded = survey.stranded
    shares: dict[str, Any] = {}
    for name, share in (
        ("stranded", stranded.total),
        ("passive", stranded.by_resistors),
        ("active_only", stranded.by_active),
    ):
        shares[f"{name}_pct"] = _number(share.pct)
        shares[f"{name}_range_pct"] = [_number(share.least_pct), _number(share.most_pct)]
    return {
        "cells": cells,
        "usable_ah": _number(stranded.usable_ah),
        **shares,
        "findings": [{"code": f.code, "cell": f.cell, "detail": f.detail} for f in survey.findings],
        "log_next": list(to_log_next(survey)),
        "notes": list(survey.notes),
    }


def _number(value: float) -> float | None:
    return float(f"{value:.5g}") if math.isfinite(value) else None
