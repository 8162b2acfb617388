"""A pack in words."""

import math

from service.telemetry.state import Flow, State
from service.terminal.packs import Pack, duration


def plain(text: str) -> str:
    """Without the control characters by which a stranger's text could steer the terminal."""
    return "".join(mark if mark.isprintable() else "?" for mark in text)


def number(value: float | None, form: str, unit: str = "") -> str:
    return "?" if value is None or not math.isfinite(value) else f"{value:{form}}{unit}"


def figures(state: State) -> str:
    gap = f"gap {number(state.gap_pct, '.2f', ' %')} (target {state.target_gap_pct:g})"
    return f"{gap}, {duration(state.eta_s)} left" if state.eta_s else gap


def activity(state: State) -> str:
    """The faults, or else where charge is flowing, or else why none is."""
    if state.faults:
        return plain(", ".join(fault.code for fault in state.faults))
    if len(state.flows) > 2:
        return f"{len(state.flows)} converters at work"
    return "; ".join(map(_flow, state.flows)) or plain(state.reason or "")


def line(pack: Pack) -> str:
    if pack.trouble or pack.state is None:
        return f"{plain(pack.name)}: {pack.trouble}"
    state = pack.state
    known = [soc for soc in state.soc_pct if soc is not None]
    span = f"SOC {min(known):.1f} to {max(known):.1f} %" if known else ""
    parts = (state.mode.value, span, figures(state), activity(state))
    return f"{plain(pack.name)}: {', '.join(filter(None, parts))}"


def _flow(flow: Flow) -> str:
    return f"{_cells(flow.source)} -> {_cells(flow.sink) if flow.sink else 'resistor'}"


def _cells(run: tuple[int, int]) -> str:
    return f"cell {run[0]}" if run[0] == run[1] else f"cells {run[0]}-{run[1]}"
