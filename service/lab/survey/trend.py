"""Each cell against the middle one, at the start of a log and at the end of each stretch."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.lab.survey.result import Survey
from service.lab.survey.verdicts import leaking, resistive, small, soc_apart


class Trend(NamedTuple):
    """[moment, cell], with NaN where that part of the log does not show it."""

    time_s: Floats
    soc_apart_pct: Floats
    size_pct: Floats
    resistance_times: Floats
    leak_pct_per_day: Floats


def trend(survey: Survey) -> Trend:
    moments, trusted = survey.track.moments, survey.trusted
    lacks, excess, leak = (
        np.array([np.where(np.isfinite(of.limit), of.value, np.nan) for of in verdicts])
        for verdicts in (
            [ask(at, trusted) for at in moments] for ask in (small, resistive, leaking)
        )
    )
    apart = np.array([soc_apart(at, trusted, at.level).value for at in moments])
    time_s = np.array([at.time_s for at in moments])
    return Trend(time_s, 100 * apart, 100 * (1 - lacks), 1 + excess, 2400 * leak)
