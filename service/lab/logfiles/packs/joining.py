"""Several parts on one clock, with the proof that they are of one pack."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from service.files.errors import InputError
from service.lab.logfiles.packs.parts import Part
from service.lab.logfiles.packs.seams import ROWS, carries_on
from service.lab.logfiles.packs.series import Key, Series
from service.lab.logfiles.voltages import CELL_V

_SAME_V = 0.0015
_SAME_CURRENT = 0.05  # of its peak
_DISAGREEING = 0.25  # of the readings that two parts share
_SEAM_PACES = 5.0
_OF_CURRENT = ("current", "state")


def joined(parts: list[Part], notes: list[str]) -> tuple[dict[Key, Series], float | None]:
    """Each quantity over all parts, which are left empty, and the clock's Unix time at 0 s."""
    origin_s = _to_one_clock(parts)
    with_cells = [part for part in parts if part.cells()]
    if with_cells and all(part.meter for part in with_cells):
        for part in parts:
            if part.meter and not part.cells():
                notes.append(f"left out the current in {part.name}, as the cells have their own")
                part.meter = None
                part.series = {k: s for k, s in part.series.items() if k[0] not in _OF_CURRENT}
    for first, second in combinations(parts, 2):
        _refuse(first, second, _contradiction(first, second))
    for first, second in pairwise(with_cells):
        _refuse(first, second, _break(first, second))
    if len(parts) > 1:
        notes.append(f"joined {len(parts)} files or sheets by their times, as the log of one pack")
    keys = dict.fromkeys(key for part in parts for key in part.series)
    series: dict[Key, Series] = {}
    last_s = np.empty(0)
    for key in keys:
        each = _chained([part.series.pop(key) for part in parts if key in part.series])
        last_s = last_s if np.array_equal(last_s, each.time_s) else each.time_s
        series[key] = replace(each, time_s=last_s)
    return series, origin_s


def _to_one_clock(parts: list[Part]) -> float | None:
    """Sorts the parts, and moves their times."""
    dated = [part for part in parts if part.clock.origins]
    if dated and len(dated) < len(parts):
        other = next(part for part in parts if not part.clock.origins)
        raise InputError(
            f"{dated[0].name} has dates and {other.name} has none, so they cannot be joined by "
            "time; export both with dates, or name such a column with --column time=HEADING"
        )
    origins = np.zeros((1, len(parts)))
    if dated:
        orders = set.intersection(*(set(part.clock.origins) for part in parts))
        origins = np.array([[part.clock.origins[order] for part in parts] for order in orders])
        if not orders or np.ptp(origins - origins[:, :1], axis=0).any():
            raise InputError("the dates can be read in two orders; give --date-order dmy or mdy")
    moves = dict(zip(map(id, parts), origins[0] - origins[0, 0], strict=True))
    parts.sort(key=lambda part: (part.clock.seconds[0] + moves[id(part)], part.name))
    behind: dict[Key, float] = {}  # a clock that was put back in one part is still so in the next
    for part in parts:
        behind_s = max((behind.get(key, 0.0) for key in part.series), default=0.0)
        behind |= dict.fromkeys(part.series, behind_s + part.behind_s)
        # Most series of a part share one array of times, which must move only once.
        for time_s in {id(each.time_s): each.time_s for each in part.series.values()}.values():
            time_s += moves[id(part)] + behind_s
    if not dated or np.ptp(origins[:, 0]):
        return None
    return float(origins[0, 0]) + parts[0].clock.ahead_s


def _refuse(first: Part, second: Part, reason: str) -> None:
    if reason:
        raise InputError(
            f"{first.name} and {second.name} do not look like one pack's log, as {reason}; "
            "survey each by itself (--sheet picks a sheet)"
        )


def _contradiction(first: Part, second: Part) -> str:
    if first.owner - second.owner and second.owner - first.owner:
        return "they name different packs"
    cells = first.cells().keys(), second.cells().keys()
    if cells[0] & cells[1] and cells[0] != cells[1]:
        return f"they have columns for {len(cells[0])} and {len(cells[1])} cells"
    for key in [*(cells[0] & cells[1]), ("current", ())]:
        one, other = first.series.get(key), second.series.get(key)
        if one is None or other is None or one.time_s[-1] < other.time_s[0]:
            continue
        shared = other.where(other.time_s <= one.time_s[-1])
        apart = np.abs(one.at(shared.time_s) - shared.values)
        apart = apart[~np.isnan(apart)]
        peak = np.nan_to_num(np.abs(one.values)).max()
        differs = apart > (_SAME_V if key[0] == "cell" else _SAME_CURRENT * peak)
        if differs.sum() > _DISAGREEING * apart.size:
            return "they give different readings for the same times"
    return ""


def _break(first: Part, second: Part) -> str:
    """What speaks against the second part's carrying on from the first."""
    before, after = first.cells(), second.cells()
    if before.keys() != after.keys():
        ends_s = [next(iter(cells.values())).time_s for cells in (before, after)]
        apart = ends_s[0][-1] < ends_s[1][0] and first.meter and second.meter
        return "their cells have different numbers" if apart else ""
    used = [
        np.array([(np.abs(series.values) >= CELL_V[0]).any() for series in cells.values()])
        for cells in (before, after)
    ]
    # One cell may have died in between.
    if used[1].any() and ((used[1] & ~used[0]).any() or (used[0] & ~used[1]).sum() > 1):
        return f"they have {used[0].sum()} and {used[1].sum()} cells in use"
    one, other = next(iter(before.values())), next(iter(after.values()))
    if not 0 < other.time_s[0] - one.time_s[-1] <= _SEAM_PACES * one.pace_s:
        return ""
    left = [series.at(one.time_s[-ROWS:]) for series in before.values()]
    right = [series.at(other.time_s[:ROWS]) for series in after.values()]
    same = len(left) < 2 or carries_on(left, len(left[0]) - 1, right, 0)
    return "" if same else "the cells' voltages jump from the one to the other"


def _chained(pieces: list[Series]) -> Series:
    if len(pieces) == 1:
        return pieces[0]
    time_s, first = np.unique(
        np.round(np.concatenate([piece.time_s for piece in pieces]), 6), return_index=True
    )
    values = np.concatenate([piece.values for piece in pieces])[first]
    return replace(pieces[0], time_s=time_s, values=values)
