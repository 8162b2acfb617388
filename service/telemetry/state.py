"""The `state` payload: one snapshot in users' units, with null for whatever is not known.

Give a new field of `State` a docstring and a default, since `watch` also hears older daemons. Then
run `python -m service.telemetry.schemas docs/schemas`.
"""

import math
import re
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from drivers.arrays import Floats
from service.core.balancing.balancer import Mode
from service.core.balancing.capacity import Capacity, capacity_of, gains, least_gains
from service.core.balancing.strategies import STRATEGIES, fitting
from service.core.circuits.circuit import Circuit
from service.core.commands import COMMANDS
from service.core.design import Design
from service.core.safety.faults import Severity
from service.core.safety.tracker import Fault, detail_of
from service.core.snapshot import Snapshot
from service.telemetry.replies import impossible, only_watches

PerCell = list[float | None]
Aim = Literal["capacity", "equal-soc", "equal-voltage"]

GRAVEST_FIRST = Severity.ALARM, Severity.FAULT, Severity.WARNING


class Path(BaseModel):
    source: tuple[int, int]
    sink: tuple[int, int] | None


class Flow(Path):
    """`source` and `sink` are each [first cell, last cell]. A bleed resistor has no sink."""

    current_a: float  # out of each source cell


class Step(Path):
    """`source` and `sink` are as in a flow."""

    remaining_s: float


class FaultState(BaseModel):
    code: str
    severity: Severity
    latched: bool
    cell: int | None = None
    detail: str
    remedy: str
    age_s: float
    cells: list[int] = []  # those to look at: `cell`, or the two beside an open tap


class Loop(BaseModel):
    cycles: int
    missed_deadlines: int
    lapsed_leases: int
    spi_retries: int
    late_p50_ms: float
    late_p99_ms: float
    late_worst_ms: float
    dropped_messages: int = 0  # of a BMS's feed


class Records(BaseModel):
    """Whether each is on. Without the saved state, a restart drops latches and the pause."""

    state: bool
    recorder: bool


class Written(NamedTuple):
    """What the threads that write to disk have to tell."""

    last_recording: str | None = None
    history_problem: str | None = None


class WouldAdd(BaseModel):
    """Usable charge, before an active circuit's losses. `least` allows for errors."""

    resistors_ah: float
    resistors_least_ah: float
    active_ah: float
    active_least_ah: float


class State(BaseModel):
    """An unknown value is null. Lists of numbers have one for each cell, from the negative end."""

    model_config = ConfigDict(use_attribute_docstrings=True)  # the schema is the users' reference

    pack: str
    time: datetime
    """In UTC"""
    uptime_s: float
    """Since the daemon started"""
    mode: Mode
    paused: bool
    """True after `pause`, even during a fault"""
    reason: str | None
    """Why no charge is moving"""
    strategy: str
    strategies: list[str]
    """Those that fit the circuit"""
    target_gap_pct: float
    """Holds only while `aim` is `equal-soc`"""
    gap_pct: float | None
    """The highest SOC minus the lowest"""
    eta_s: float | None
    """The time left to balance"""
    current_a: float | None
    """The pack's current"""
    current_offset_a: float
    """The estimated offset of its sensor"""
    cell_v: PerCell
    """Measured"""
    soc_pct: PerCell
    soc_sigma_pct: PerCell
    """The SOC's standard deviation"""
    soc_relative_sigma_pct: PerCell
    """The standard deviation of a cell's distance from the pack's mean"""
    temperature_c: PerCell
    """Measured"""
    balance_a: PerCell
    """Measured"""
    capacity_ah: PerCell
    """Estimated"""
    resistance_mohm: PerCell
    """Estimated"""
    flows: list[Flow]
    """Where charge is moving"""
    plan: list[Step]
    """What is left to do"""
    faults: list[FaultState]
    """The gravest first"""
    loop: Loop
    """The control loop's counts and lateness"""
    # These have defaults, since `watch` also hears daemons from before they were added.
    aim: Aim | None = None
    """What balancing works toward just now; null under the strategy `none`"""
    health_pct: PerCell = []
    """The learnt capacity over the configured"""
    health_sigma_pct: PerCell = []
    """Its standard deviation"""
    usable_ah: float | None = None
    """From the first cell full to the first cell empty. In use, as of the last discharge"""
    added_ah: float | None = None
    """How much of that balancing has achieved, since the saved state began. Never a forecast"""
    expected_usable_ah: float | None = None
    """What the plan would make of `usable_ah`; null without such a plan"""
    expected_added_ah: float | None = None
    """The same for `added_ah`"""
    loss_wh: float | None = None
    """The energy that balancing has cost, since the saved state began"""
    charge_limiting_cell: int | None = None
    """The cell that would be full first"""
    discharge_limiting_cell: int | None = None
    """The cell that would be empty first"""
    needs_full_charge: bool = False
    """True while only a full charge can show more about the cells"""
    cell_model: Literal["family", "file", "learnt"] = "file"
    """What is in use; a preset is a file"""
    shown_soc_pct: tuple[float, float] | None = None
    """The low and high SOC between which the pack has borne the model's curve out"""
    learning: str = ""
    """A sentence or two: what is known of the cell, and what would show more"""
    records: Records | None = None
    last_recording: str | None = None
    """The newest recording's file name, or `not saved:` and why"""
    history_problem: str | None = None
    """Why the cells' history is not being saved"""
    watching: bool = False
    """True if the config has no equalizer"""
    would_add: WouldAdd | None = None
    """What an equalizer would add; null unless `watching`"""
    stale: bool = False
    """True while some cell has no recent voltage, or a BMS's feed is stale"""
    cell_v_age_s: float | None = None
    """Of the oldest cell voltage; null until every cell has had one"""
    commands: list[str] = list(COMMANDS)
    """Those that this config can carry out"""


def state_of(
    snapshot: Snapshot, pack: str, design: Design, loop: Loop, records: Records | None = None
) -> State:
    reading, estimate, intent = snapshot.reading, snapshot.estimate, snapshot.intent
    circuit, balancing = design.circuit, reading.measurement.balancing
    fresh = reading.cell_age_s <= design.limits.stale_s
    cell_v = reading.cell_v if fresh else reading.sample.cell_v
    if reading.measurement.relayed:  # the feed knows which of its values are live
        cell_v = reading.measurement.scan.cell_v
    unheard = bool(np.isnan(cell_v).any())
    # Between a slow feed's readings, the same scan is shown at ever later times.
    age_s = reading.cell_age_s + max(snapshot.time_s - reading.measurement.scan.time_s, 0.0)
    heard = balancing.age_s <= design.limits.stale_s
    remaining_s = circuit.off() if intent.remaining_s is None else intent.remaining_s
    capacity = capacity_of(estimate, snapshot.account.given, *snapshot.ends)
    expected_ah, watching = capacity and _expected_ah(snapshot, capacity), only_watches(circuit)
    ruled_out = impossible(circuit, recorded=records is None or records.recorder)
    health_pct = 100 * estimate.capacity_ah / design.capacity_ah
    doubt = np.hypot(estimate.health.capacity_sigma, estimate.health.pack_capacity_sigma)
    faults = sorted(snapshot.faults, key=lambda fault: GRAVEST_FIRST.index(fault.rule.severity))
    model, shown = snapshot.progress.model, snapshot.progress.shown
    return State(
        pack=pack,
        time=datetime.now(UTC),
        uptime_s=round(snapshot.time_s, 3),
        mode=snapshot.mode,
        paused=intent.mode is Mode.PAUSED,
        reason=intent.reason or None,
        strategy=snapshot.settings.strategy,
        strategies=fitting(circuit),
        target_gap_pct=snapshot.settings.target_gap_pct,
        gap_pct=_number(100 * float(np.ptp(estimate.soc)), 3),
        eta_s=None if intent.eta_s is None else round(intent.eta_s, 1),
        current_a=_number(reading.sample.pack_a, 3),
        current_offset_a=round(estimate.current_offset_a, 4),
        cell_v=_per_cell(cell_v, 4),
        soc_pct=_per_cell(100 * estimate.soc, 3),
        soc_sigma_pct=_per_cell(100 * estimate.sigma, 3),
        soc_relative_sigma_pct=_per_cell(100 * estimate.relative_sigma, 3),
        temperature_c=_per_cell(reading.sample.temperature_c, 1),
        balance_a=_per_cell(balancing.flowing_a * (1 if heard else np.nan), 3),
        capacity_ah=_per_cell(estimate.capacity_ah, 4),
        resistance_mohm=_per_cell(1000 * estimate.resistance_ohm, 3),
        aim=_aim(snapshot),
        health_pct=_per_cell(health_pct, 1),
        health_sigma_pct=_per_cell(health_pct * doubt, 1),
        usable_ah=capacity and round(capacity.usable_ah, 3),
        added_ah=capacity and _added_ah(capacity.usable_ah, capacity),
        expected_usable_ah=expected_ah and round(expected_ah, 3),
        expected_added_ah=capacity and expected_ah and _added_ah(expected_ah, capacity),
        loss_wh=round(snapshot.account.loss_ws / 3600, 3),
        charge_limiting_cell=capacity and capacity.limits_charge,
        discharge_limiting_cell=capacity and capacity.limits_discharge,
        needs_full_charge=intent.needs_full_charge,
        cell_model="learnt" if model.learnt else "family" if model.guessed else "file",
        shown_soc_pct=shown and (round(100 * shown[0], 1), round(100 * shown[1], 1)),
        learning=snapshot.progress.words,
        flows=[
            Flow(**sides(circuit, k), current_a=round(balancing.channel_a[k], 3))
            for k in np.flatnonzero(balancing.channel_a).tolist()
        ],
        plan=[
            Step(**sides(circuit, k), remaining_s=round(remaining_s[k], 1))
            for k in np.argsort(-remaining_s, kind="stable").tolist()
            if remaining_s[k] > 0
        ],
        faults=[_fault(fault, snapshot) for fault in faults],
        loop=loop,
        records=records,
        watching=watching,
        would_add=_would_add(snapshot) if watching and capacity else None,
        stale=not fresh or unheard or any(fault.code == "feed-stale" for fault in faults),
        cell_v_age_s=_number(age_s, 1) if np.isfinite(reading.cell_v).all() else None,
        commands=[name for name in COMMANDS if name not in ruled_out],
    )


def sides(circuit: Circuit, index: int) -> dict[str, tuple[int, int] | None]:
    channel = circuit.channels[index]
    runs = {"source": channel.source, "sink": channel.sink}
    return {side: (run.start + 1, run.stop) if run else None for side, run in runs.items()}


def _aim(snapshot: Snapshot) -> Aim | None:
    strategy = STRATEGIES[snapshot.settings.strategy]
    if not strategy.moves_charge:
        return None
    if not strategy.uses_soc:
        return "equal-voltage"
    return "capacity" if snapshot.for_capacity else "equal-soc"


def _added_ah(usable_ah: float, capacity: Capacity) -> float:
    return round(usable_ah - capacity.alone_ah, 3) + 0.0  # never -0.0


def _expected_ah(snapshot: Snapshot, capacity: Capacity) -> float | None:
    if snapshot.mode is Mode.BALANCING and _aim(snapshot) == "equal-soc":
        # Cells that are level but for the target are as good as the smallest, but for that.
        level = 1 - snapshot.settings.target_gap_pct / 100
        return max(level * float(snapshot.estimate.capacity_ah.min()), capacity.usable_ah)
    return snapshot.intent.cycle_ah


def _would_add(snapshot: Snapshot) -> WouldAdd:
    estimate = snapshot.estimate
    likely, least = gains(estimate.soc, estimate.capacity_ah), least_gains(estimate)
    return WouldAdd(
        resistors_ah=round(likely.resistors_ah, 3),
        resistors_least_ah=round(least.resistors_ah, 3),
        active_ah=round(likely.active_ah, 3),
        active_least_ah=round(least.active_ah, 3),
    )


def _fault(fault: Fault, snapshot: Snapshot) -> FaultState:
    detail, cells = detail_of(fault, snapshot.details), [fault.cell] if fault.cell else []
    if tap := re.fullmatch(r"tap (\d+) open", detail):
        beside = int(tap[1]), int(tap[1]) + 1
        cells = [cell for cell in beside if 1 <= cell <= len(snapshot.estimate.soc)]
        where = f"between cells {cells[0]} and " if cells[1:] else "at the pack's end, on cell "
        detail += f": the sense lead {where}{cells[-1]}" if cells else ""
    return FaultState(
        code=fault.code,
        severity=fault.rule.severity,
        latched=fault.latched,
        cell=fault.cell,
        detail=detail,
        remedy=fault.rule.remedy,
        age_s=round(snapshot.time_s - fault.time_s, 1),
        cells=cells,
    )


def _number(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def _per_cell(values: Floats, digits: int) -> PerCell:
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]
