"""The findings on the cells, from their verdicts through the log."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.tuning import FAST_LEAK
from service.lab.logfiles import PackLog
from service.lab.survey.findings import Finding, rounded, when
from service.lab.survey.track import Moment, Track
from service.lab.survey.verdicts import Apart, Verdict, behind, leaking, resistive, since_s, small

SIZE_MARGIN, NEAR_FULL = 1.2, 0.9
LIKELY_SIGMAS, FEWEST_LIKELY = 2.5, 3


@dataclass(frozen=True)
class Judged:
    low: Verdict
    high: Verdict
    small: Verdict
    resistive: Verdict
    leaking: Verdict
    findings: list[Finding]


def judge(
    log: PackLog, track: Track, trusted: Bools, end: Apart, soc_error: float, dilution: float
) -> Judged:
    """`soc_error` is that of any distance in SOC, as a share; `dilution` is as in `Steps`."""
    moments, last, found = track.moments, track.moments[-1], []
    judges = {
        "cell-low": partial(behind, last=last, trusted=trusted, plateau=track.plateau),
        "cell-high": partial(behind, last=last, trusted=trusted, plateau=track.plateau, side=-1),
        "cell-weak": partial(small, trusted=trusted),
        "cell-resistance": partial(resistive, trusted=trusted),
        "cell-leaking": partial(
            leaking, trusted=trusted, plateau=track.plateau, hidden=track.hidden_leak
        ),
    }
    now = {code: of(last) for code, of in judges.items()}
    now["cell-leaking"], leak_since_s = _leaks(moments, judges["cell-leaking"], now["cell-low"])
    may_be_small = ~now["cell-weak"].cleared & ~now["cell-weak"].named & (last.seen[1] < NEAR_FULL)
    leaks = now["cell-leaking"].named
    for code, verdict in now.items():
        since = leak_since_s if code == "cell-leaking" else since_s(moments, judges[code], verdict)
        named = verdict.named & ~(leaks & (code == "cell-low"))
        for cell in sorted(np.flatnonzero(named).tolist(), key=lambda cell: -verdict.value[cell]):
            seen, first_s = _detail(code, cell, verdict, end), _time(since[cell])
            if first_s is not None and len(moments) > 2:
                seen += f", since about {when(log, first_s)}"
            if code == "cell-low" and may_be_small[cell]:
                seen += "; only a full charge can tell whether it is small instead"
            fast = code == "cell-leaking" and verdict.value[cell] > FAST_LEAK
            found.append(Finding("cell-draining" if fast else code, seen, cell + 1, first_s))
    found += _lifted(log, track, judges["cell-low"], end, ~now["cell-low"].named & ~leaks)
    by_soc = np.exp(2.5 * min(soc_error, 2))
    margins = by_soc, by_soc, SIZE_MARGIN, dilution, by_soc
    low, high, lacking, excess, leak = (
        replace(of, limit=of.limit * by) for of, by in zip(now.values(), margins, strict=True)
    )
    return Judged(low, high, lacking, excess, leak, found)


def _leaks(moments: list[Moment], judge: partial[Verdict], low: Verdict) -> tuple[Verdict, Floats]:
    """The verdict of all stretches together, and since when each leak holds."""
    *earlier, leak = verdicts = [judge(moment) for moment in moments[1:]]
    since = since_s(moments, judge, leak)
    # What is likely in stretch after stretch is proven.
    likely = np.array(
        [of.value > np.maximum(leak.least, LIKELY_SIGMAS * of.sigma) for of in verdicts]
    )
    often = likely[-2 * FEWEST_LIKELY :].sum(axis=0) >= FEWEST_LIKELY
    leak = replace(leak, named=leak.named | (likely[-1] & often))
    # A short may come and go. It still counts while the cell has not regained what it lost.
    for moment, then in reversed(list(zip(moments[1:], earlier, strict=False))):
        stopped = then.named & low.named & ~leak.named & (then.value * moment.hours > low.least / 2)
        since[stopped] = moment.since_s
        value, sigma = np.where(stopped, [then.value, then.sigma], [leak.value, leak.sigma])
        leak = replace(leak, value=value, sigma=sigma, named=leak.named | stopped)
    return leak, since


def _detail(code: str, cell: int, verdict: Verdict, end: Apart) -> str:
    value, sigma = verdict.value[cell], verdict.sigma[cell]
    if code == "cell-weak":
        seen = f"holds {100 * value:.0f} ± {rounded(100 * max(sigma, 0.005), 1)} %"
        seen += " less than the middle cell"
    elif code == "cell-resistance":
        seen = f"has {1 + value:.1f} ± {max(sigma, 0.1):.1f} times the middle cell's resistance"
    elif code == "cell-leaking":
        seen = f"loses {rounded(2400 * value, 2)} ± {rounded(2400 * sigma, 1)} points a day"
        seen += " on the others"
        if end.value[cell] < -2 * end.sigma[cell] - 0.01:
            seen += f", and ends {-100 * end.value[cell]:.1f} points under them"
    else:
        points, sigma = 100 * abs(end.value[cell]), 100 * end.sigma[cell]
        side = "under" if code == "cell-low" else "over"
        seen = f"ends {points:.1f} ± {sigma:.1f} points {side} the middle cell"
        if 0.1 * points < sigma < 0.45 * points:
            seen += f" (at least {points - 2 * sigma:.1f})"
    return f"cell {cell + 1} {seen}"


def _lifted(
    log: PackLog, track: Track, low: partial[Verdict], end: Apart, unnamed: Bools
) -> list[Finding]:
    """Cells that were low and are less so now, as a BMS's balancer leaves them."""
    found: dict[int, Finding] = {}
    for moment in track.moments[:-1]:
        then = low(moment)
        clear = then.value > 1.5 * then.least  # it is asked at every moment
        risen = then.value + end.value > np.maximum(2 * then.sigma, then.value / 4)
        for cell in np.flatnonzero(then.named & clear & risen & unnamed).tolist():
            at = f"at {when(log, moment.time_s)}" if moment.time_s else "when the log began"
            now = "level" if end.value[cell] > -0.01 else f"to within {-100 * end.value[cell]:.1f}"
            seen = f"cell {cell + 1} was {100 * then.value[cell]:.1f} points low {at}, and has "
            seen += f"since been brought {now}, as by the BMS's balancer"
            found.setdefault(cell, Finding("cell-was-low", seen, cell + 1))
    return list(found.values())


def _time(time_s: Floats) -> float | None:
    return None if np.isnan(time_s) else float(time_s)
