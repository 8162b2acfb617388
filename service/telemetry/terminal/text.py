"""A pack in words."""

import math

from service.core.safety.faults import Severity
from service.telemetry.state import FaultState, Flow, State
from service.telemetry.terminal.packs import Pack, duration

AIMS = {"capacity": "aiming at capacity", "equal-voltage": "going by voltage", None: "watching"}


def plain(text: str) -> str:
    """Without the control characters by which a stranger's text could steer the terminal."""
    return "".join(mark if mark.isprintable() else "?" for mark in text)


def number(value: float | None, form: str, unit: str = "") -> str:
    return "?" if value is None or not math.isfinite(value) else f"{value:{form}}{unit}"


def figures(state: State) -> str:
    aim = AIMS.get(state.aim, f"target {state.target_gap_pct:g}")
    gap = f"gap {number(state.gap_pct, '.2f', ' %')}"
    # An older daemon does not say its aim.
    if (state.aim or state.strategy == "none") and not state.watching:
        gap += f" ({aim})"
    return f"{gap}, {duration(state.eta_s)} left" if state.eta_s else gap


def capacity(state: State) -> str:
    if state.usable_ah is None:
        return ""
    added, loss = number(state.added_ah, "+z.2f", " Ah"), number(state.loss_wh, "z.1f", " Wh")
    usable = f"usable {number(state.usable_ah, '.2f', ' Ah')}"
    if gains := state.would_add:
        active = f"an active circuit {gains.active_ah:.2f} Ah"
        return f"{usable}; resistors would add {gains.resistors_ah:.2f} Ah, {active}"
    expected = "" if (ah := state.expected_added_ah) is None else f"; {ah:+z.2f} Ah expected"
    return f"{usable}; balancing gave {added} for {loss}{expected}"


def mode(state: State) -> str:
    return "watching" if state.watching and not stops(state) else state.mode.value


def limiting_cells(state: State) -> str:
    full, empty = state.charge_limiting_cell, state.discharge_limiting_cell
    limits = f"cell {full} is full first, cell {empty} empty first" if full and empty else ""
    return "; ".join(filter(None, [limits, "needs a full charge" * state.needs_full_charge]))


def stops(state: State) -> bool:
    return any(fault.severity is not Severity.WARNING for fault in state.faults)


def by_code(state: State) -> list[list[FaultState]]:
    """Several cells can hold one code."""
    groups: dict[str, list[FaultState]] = {}
    for fault in state.faults:
        groups.setdefault(fault.code, []).append(fault)
    return list(groups.values())


def title(faults: list[FaultState]) -> str:
    """Of faults that share a code."""
    cells = sorted(fault.cell for fault in faults if fault.cell)
    where = f" (cell{'s' * (len(cells) > 1)} {', '.join(map(str, cells))})" if cells else ""
    kind = "" if faults[0].severity is Severity.FAULT else f"{faults[0].severity.value} "
    return plain(f"{kind}{faults[0].code}{where}")


def troubles(state: State) -> str:
    return ", ".join(map(title, by_code(state)))


def activity(state: State) -> str:
    """Where charge is flowing, or else why none is. After a stop, the faults say why."""
    if state.watching and state.stale:
        age_s = state.cell_v_age_s if None in state.cell_v else None
        return "STALE: no fresh readings" + ("" if age_s is None else f" for {duration(age_s)}")
    if stops(state) or state.watching:
        return ""
    if len(state.flows) > 2:
        return f"{len(state.flows)} converters at work"
    return "; ".join(map(_flow, state.flows)) or plain(state.reason or "")


def line(pack: Pack) -> str:
    if pack.trouble or pack.state is None:
        return f"{plain(pack.name)}: {pack.trouble}"
    state = pack.state
    known = [soc for soc in state.soc_pct if soc is not None]
    span = f"SOC {min(known):.1f} to {max(known):.1f} %" if known else ""
    parts = (mode(state), span, figures(state), activity(state), troubles(state))
    return f"{plain(pack.name)}: {', '.join(filter(None, parts))}"


def _flow(flow: Flow) -> str:
    return f"{_cells(flow.source)} -> {_cells(flow.sink) if flow.sink else 'resistor'}"


def _cells(run: tuple[int, int]) -> str:
    return f"cell {run[0]}" if run[0] == run[1] else f"cells {run[0]}-{run[1]}"
