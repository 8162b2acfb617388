"""From files to a PackLog."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from drivers.arrays import Bools, Floats
from service.files.errors import InputError
from service.lab.logfiles.gaps import describe, find_gaps
from service.lab.logfiles.header import Header, check_named, what_is_missing
from service.lab.logfiles.limits import check_size
from service.lab.logfiles.log import Gap, PackLog
from service.lab.logfiles.opening import naming
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.packs.cells import blank_zeros, in_use, middle_v
from service.lab.logfiles.packs.glitches import spikes, without_drops
from service.lab.logfiles.packs.joining import joined
from service.lab.logfiles.packs.marks import drop_minus_signs, marked_cells
from service.lab.logfiles.packs.parts import Part, read_part
from service.lab.logfiles.packs.series import Key, Series
from service.lab.logfiles.packs.sources import headers_in
from service.lab.logfiles.packs.startup import start_up_rows
from service.lab.logfiles.packs.unsigned import signed
from service.lab.logfiles.sign import Meter, charging_signs
from service.lab.logfiles.times import elapsed
from service.lab.logfiles.values import MOST_A

_CURRENT: Key = ("current", ())
_UNIX_ZERO = datetime(1970, 1, 1)


def read_pack_log(
    paths: Path | str | Sequence[Path | str],
    options: ReadOptions | None = None,
    show: Callable[[float], None] | None = None,
) -> PackLog:
    """One pack's log, from files in any order. `show` is told the share that has been read."""
    files = [Path(path) for path in ([paths] if isinstance(paths, Path | str) else paths)]
    notes: list[str] = []
    parts = _parts(files, options or ReadOptions(), notes, show or (lambda _: None))
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    with naming(f"{files[0]}{more}"):
        log = _assembled(files[0].name + more, parts, notes)
    if show:
        show(1.0)
    return log


def _parts(
    files: list[Path], options: ReadOptions, notes: list[str], show: Callable[[float], None]
) -> list[Part]:
    if not files:
        raise InputError("no log was given")
    found: list[tuple[Path, Header]] = []
    for path in files:
        with naming(path):
            found += [
                (path, header) for header in headers_in(path, options, notes, len(files) == 1)
            ]
    headers = [header for _, header in found]
    with naming(", ".join(map(str, files))):
        check_named(headers, options)
        if not any("current" in header.candidates for header in headers):
            missing = what_is_missing(headers, ("current",), options)
            raise InputError(f"{missing}, or give the file that holds it as well")
    parts: list[Part] = []
    sources: dict[str, list[str]] = {}
    for path, header in found:
        sheet = f", sheet {header.sheet.name!r}" if header.sheet.name and len(found) > 1 else ""
        name, said = path.name + sheet, list[str]()
        with naming(f"{path}{sheet}"):
            parts.append(
                read_part(
                    name, header, options, said, lambda s: show((len(parts) + s) / len(found))
                )
            )
            check_size(values=sum(len(s.values) for part in parts for s in part.series.values()))
        for note in dict.fromkeys(said):
            sources.setdefault(note, []).append(name)
    for note, names in sources.items():
        notes.append(f"{names[0]}: {note}" if len(names) == 1 < len(parts) else note)
    return parts


def _assembled(name: str, parts: list[Part], notes: list[str]) -> PackLog:
    series, origin_s = joined(parts, notes)
    cells = sorted(key for key in series if key[0] == "cell")
    if len(cells) < 2:
        raise _no_pack(parts)
    if (meter := next((part.meter for part in parts if part.meter), None)) is None:
        raise InputError("has no values for the current; choose a column with --column current=")
    headings = [series[key].heading for key in cells]
    time_s = _row_times(series[_CURRENT], [series[key] for key in cells])
    cell_v = np.empty((len(time_s), len(cells)))
    for cell, key in enumerate(cells):
        cell_v[:, cell] = series.pop(key).at(time_s).round(6)
    by_sign = drop_minus_signs(cell_v, notes)
    balancing = marked_cells(series, cells, time_s, cell_v, notes)
    balancing = by_sign if balancing is None else balancing

    voltage_v = middle_v(cell_v)
    written_a = _written_a(series[_CURRENT], Series(time_s, voltage_v), notes)
    keep = _measured(time_s, written_a, cell_v, voltage_v, notes)
    cell_v[~keep] = np.nan
    used = in_use(cell_v, headings, max(part.pack_v for part in parts), notes)
    if used.sum() < 2:
        raise _no_pack(parts)
    cell_v = cell_v if keep.all() and used.all() else cell_v[np.ix_(keep, used)]
    headings = np.array(headings)[used].tolist()
    if [key[1][-1:] for key, use in zip(cells, used, strict=True) if use] != [
        (cell + 1,) for cell in range(len(headings))
    ]:
        span = f"{headings[0]!r} to {headings[-1]!r}"
        notes.append(f"cells 1 to {len(headings)} are the columns {span}")
    at_zero = blank_zeros(cell_v, notes)

    time_s = time_s[keep]
    quiet = np.diff(np.flatnonzero(keep)) == 1 if series[_CURRENT].held else None
    states = _filled(series.get(("state", ())), time_s)
    current_a, gaps = _current(
        meter, elapsed(time_s), written_a[keep], voltage_v[keep], states, quiet, notes
    )
    if gaps:
        notes.append(f"{describe(gaps)}; the charge that flowed there is unknown")
    on = _filled(series.get(("balancer", ())), time_s)
    return PackLog(
        name,
        elapsed(time_s),
        current_a,
        cell_v,
        _temperatures_c(series, time_s, used),
        tuple(headings),
        tuple(dict.fromkeys(notes)),
        gaps,
        began=_date(origin_s, time_s[0]),
        at_zero=at_zero,
        balancing=None if balancing is None else balancing[keep][:, used],
        balance_a=_filled(series.get(("balance_a", ())), time_s),
        bms_balancing=None if on is None else on > 0,
    )


def _no_pack(parts: list[Part]) -> InputError:
    if impossible := [reading for part in parts for reading in part.impossible]:
        return InputError(
            f"{impossible[0]} is not the voltage of one cell, and fewer than two columns hold "
            "one; give --unit voltage=UNIT, or name the cells' columns with --column 'voltage=U*'"
        )
    return InputError(
        "has no voltage column for each cell, such as 'Cell 1 (V)' and 'Cell 2 (V)'; name them "
        "with --column 'voltage=U*', or use `cellbalance replay` for one cell"
    )


def _row_times(current: Series, cells: list[Series]) -> Floats:
    """Those of the cell in the middle of a sweep, and the current's where it goes on alone."""
    cells = [cell for cell in cells if not np.isnan(cell.values).all()] or cells
    most = max(len(cell.time_s) for cell in cells)
    frequent = [cell for cell in cells if len(cell.time_s) >= 0.9 * most]
    sweeps = frequent[(len(frequent) - 1) // 2]
    if sweeps.held:  # a row for each change of any
        return np.unique(np.concatenate([each.time_s for each in (current, *cells)]))
    between = (current.time_s > sweeps.time_s[0]) & (current.time_s < sweeps.time_s[-1])
    return np.union1d(sweeps.time_s, current.time_s[between & ~sweeps.covers(current.time_s)])


def _written_a(current: Series, voltage: Series, notes: list[str]) -> Floats:
    """The current at the rows of the voltage, with the file's own sign and NaN where unknown."""
    voltage_v = voltage.at(current.time_s)
    values = signed(current.values, voltage_v, notes)
    if (odd := spikes(values, voltage_v)).any():
        notes.append(f"left out {odd.sum()} impossible current(s), such as {values[odd][0]:g} A")
        values = signed(np.where(odd, np.nan, values), voltage_v, notes)
    if (beyond := values[np.abs(values) > MOST_A]).size:
        raise InputError(
            f"{beyond[0]:g} A is not a current of at most {MOST_A} A; "
            "give --unit current=UNIT or --column current=HEADING"
        )
    if alone := (~current.covers(voltage.time_s)).sum():
        notes.append(f"left out {alone} row(s) of the cells from times with no current")
    return replace(current, values=values).means(voltage.time_s)


def _measured(
    time_s: Floats, current_a: Floats, cell_v: Floats, voltage_v: Floats, notes: list[str]
) -> Bools:
    """The rows that have a current, and are not from a BMS that is starting."""
    keep = ~np.isnan(current_a)
    if keep.sum() > 1:
        current_a = np.interp(time_s, time_s[keep], current_a[keep])
        starts = [0, *(gap.row for gap in find_gaps(time_s, current_a))]
        if (early := start_up_rows(cell_v, voltage_v, current_a, starts) & keep).any():
            notes.append(
                f"left out {early.sum()} row(s) of start-up values or zeros, which are no readings"
            )
            keep &= ~early
    if keep.sum() < 2:
        raise InputError(
            "has fewer than two rows with both a current and the cells' voltages; "
            "check that their times overlap, or choose other columns with --column"
        )
    return keep


def _current(
    meter: Meter,
    time_s: Floats,
    written_a: Floats,
    voltage_v: Floats,
    states: Floats | None,
    quiet: Bools | None,
    notes: list[str],
) -> tuple[Floats, tuple[Gap, ...]]:
    gaps = find_gaps(time_s, written_a, quiet)
    written_a[[gap.row for gap in gaps]] = np.nan
    written_a = without_drops(written_a, voltage_v, notes)
    states = np.zeros(len(time_s)) if states is None else states
    signs = charging_signs(meter, notes, time_s, written_a, voltage_v, states)
    gaps = tuple(gap._replace(current_a=float(signs[gap.row]) * gap.current_a) for gap in gaps)
    return signs * written_a + 0.0, gaps  # never -0.0


def _filled(series: Series | None, time_s: Floats) -> Floats | None:
    return None if series is None else np.nan_to_num(series.known().at(time_s))


def _temperatures_c(series: dict[Key, Series], time_s: Floats, used: Bools) -> Floats:
    """[row, cell]: each cell's own probe if all have one, and otherwise the mean of the probes."""
    own = sorted(key for key in series if key[0] == "probe")
    if len(own) == len(used):
        own = [key for key, use in zip(own, used, strict=True) if use]
    keys: list[Key] = own if len(own) == used.sum() else [("temperature", ())]
    temperature_c = np.full((len(time_s), len(keys)), np.nan)
    for cell, key in enumerate(keys):
        if probe := series.pop(key, None):
            temperature_c[:, cell] = np.interp(time_s, probe.time_s, probe.values)
    return np.broadcast_to(temperature_c, (len(time_s), used.sum()))


def _date(origin_s: float | None, time_s: float) -> datetime | None:
    try:
        return None if origin_s is None else _UNIX_ZERO + timedelta(seconds=origin_s + time_s)
    except OverflowError:
        return None
