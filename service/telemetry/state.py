"""The `state` payload: one snapshot in users' units, with null for whatever is not known."""

import math
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from drivers.arrays import Floats
from service.core.balancing.balancer import Mode
from service.core.balancing.capacity import capacity_of
from service.core.balancing.strategies import STRATEGIES, fitting
from service.core.circuits.circuit import Circuit
from service.core.design import Design
from service.core.safety.faults import Severity
from service.core.safety.tracker import Fault
from service.core.snapshot import Snapshot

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


class Loop(BaseModel):
    cycles: int
    missed_deadlines: int
    lapsed_leases: int
    spi_retries: int
    late_p50_ms: float
    late_p99_ms: float
    late_worst_ms: float


class Records(BaseModel):
    """Whether each is on. Without the saved state, a restart drops latches and the pause."""

    state: bool
    recorder: bool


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
    """From the first cell full to the first cell empty, with what the plan will move meanwhile"""
    added_ah: float | None = None
    """How much of that balancing has added, since the saved state began"""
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


def state_of(
    snapshot: Snapshot, pack: str, design: Design, loop: Loop, records: Records | None = None
) -> State:
    reading, estimate, intent = snapshot.reading, snapshot.estimate, snapshot.intent
    circuit, balancing = design.circuit, reading.measurement.balancing
    fresh = reading.cell_age_s <= design.limits.stale_s
    heard = balancing.age_s <= design.limits.stale_s
    remaining_s = circuit.off() if intent.remaining_s is None else intent.remaining_s
    capacity = capacity_of(estimate, snapshot.account.given, intent.cycle_ah)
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
        cell_v=_per_cell(reading.cell_v if fresh else reading.sample.cell_v, 4),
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
        added_ah=capacity and round(capacity.added_ah, 3),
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
        faults=[_fault(fault, snapshot.time_s) for fault in faults],
        loop=loop,
        records=records,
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


def _fault(fault: Fault, now_s: float) -> FaultState:
    return FaultState(
        code=fault.code,
        severity=fault.rule.severity,
        latched=fault.latched,
        cell=fault.cell,
        detail=fault.detail,
        remedy=fault.rule.remedy,
        age_s=round(now_s - fault.time_s, 1),
    )


def _number(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None


def _per_cell(values: Floats, digits: int) -> PerCell:
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]
