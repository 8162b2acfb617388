"""Runs a recording through the real controller, and finds where decisions differ."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.arrays import Floats
from service.core.commands import RefusedError
from service.core.jobs import Job
from service.core.memory import Memory
from service.core.parsing import parsed
from service.core.safety.tracker import fault_name
from service.core.snapshot import Snapshot
from service.daemon.assembly import build_controller
from service.daemon.config import Config
from service.daemon.recorded_config import DECIDING, UNRECORDED, recorded_config
from service.files.errors import InputError
from service.lab.recordings.jobs import ReplayedJobs
from service.lab.recordings.reader import Cycle, Decision, Recording
from service.records.layout import Keyframe, Kind
from service.telemetry.commands import parse_command

LEVEL_TOLERANCE = 1e-3  # another processor rounds differently
DRIVER_TABLES = {"monitor", "current_sensor", "bms"}


@dataclass(frozen=True)
class Difference:
    cycle: int
    time_s: float
    what: str  # mode, faults, levels, enable line or crash
    recorded: str
    replayed: str


@dataclass(frozen=True)
class Replay:
    recording: Recording
    differences: list[Difference]
    inexact: str  # why the start was not the exact keyframe, or empty
    other_plans: int  # that today's planner would have made differently
    unapplied: list[str]  # changed tables that act before a measurement is recorded

    @property
    def identical(self) -> bool:
        return not self.differences


def rerun(recording: Recording, path: Path, config: Config | None) -> Replay:
    """With `config`, it shows what that would have done. Raises InputError."""
    if (keyframe := recording.keyframe) is None:
        raise InputError(f"{path}: a recording of version {recording.version} cannot be run again")
    recorded = None
    if config is None:
        config = recorded = recorded_config(recording.header, path)
    else:
        if config.wiring.cells != recording.header.cells:
            raise InputError(
                f"{path}: recorded on {recording.header.cells} cells, but the config has "
                f"{config.wiring.cells}; use a config of the same pack"
            )
        with suppress(InputError):
            recorded = recorded_config(recording.header, path)
    changed = {t for t in DECIDING if not recorded or _table(config, t) != _table(recorded, t)}
    run, inexact = _Run(recording, config), ""
    try:
        if recorded and _shape(recorded) != _shape(config):
            raise ValueError("the circuit is another")
        run.start_exactly(keyframe, changed)
    except ValueError as error:
        run, inexact = _Run(recording, config), str(error).partition("\n")[0]
        try:
            run.start_roughly(keyframe)
        except ValueError as refusal:
            inexact += f"; and {refusal}, so SOCs start from the voltages"
    differences = run.differences()
    unapplied = sorted(changed & DRIVER_TABLES) if recorded else []
    return Replay(recording, differences, inexact, run.jobs.other_plans, unapplied)


class _Run:
    def __init__(self, recording: Recording, config: Config) -> None:
        self._recording, self.jobs = recording, ReplayedJobs()
        self._controller = build_controller(config, self.jobs, start_s=0.0)

    def start_exactly(self, keyframe: Keyframe, changed: set[str]) -> None:
        """Raises ValueError if the keyframe does not fit."""
        balancer = self._controller.balancer
        self._controller.recall(parsed(Memory, keyframe.memory))
        self.jobs.timed = set(Job) if changed <= {"limits"} else set(Job) - {Job.PLAN}
        if "balancing" in changed:
            balancer.configure(balancer.configured)
            self._controller.obey(keyframe.orders.model_copy(update={"latched": {}}), 0.0)

    def start_roughly(self, keyframe: Keyframe) -> None:
        """As a restart would. Raises ValueError if the estimate is of no use either."""
        controller = self._controller
        controller.obey(keyframe.orders, self._recording.cycles[0].time_s)
        controller.balancer.usage.memory.history = keyframe.history
        controller.estimator.take_cell(None)
        if keyframe.cell:
            controller.restore_cell(keyframe.cell)
        controller.estimator.restore(keyframe.estimate or {}, 0.0)

    def differences(self) -> list[Difference]:
        found: list[Difference] = []
        for cycle in self._recording.cycles:
            try:
                outcome = self._cycle(cycle)
            except Exception as error:  # finding this again may be what the replay is for
                outcome = repr(error)
            found += (
                Difference(cycle.number, cycle.time_s, what, recorded, replayed)
                for what, recorded, replayed in _compare(cycle, outcome)
                if recorded != replayed
            )
            if isinstance(outcome, str):
                break
            if found:
                self.jobs.timed.discard(Job.PLAN)
        return found

    def _cycle(self, cycle: Cycle) -> Snapshot | str:
        if isinstance(cycle.outcome, Decision):
            self._controller.other_symptoms = dict(cycle.outcome.verdict.other_symptoms)
        # A crash in a driver leaves no measurement, and can only be taken as recorded.
        outcome: Snapshot | str = _crash(cycle.outcome)
        self.jobs.done = cycle.values(Kind.JOB_DONE)
        for kind, value in cycle.events:
            if kind is Kind.COMMAND:
                self._obey(value[1])
            elif kind is Kind.MEASUREMENT:
                outcome = self._controller.decide(value)
        return outcome

    def _obey(self, text: str) -> None:
        with suppress(RefusedError):
            parse_command(text.encode()).apply(self._controller)


def _compare(cycle: Cycle, now: Snapshot | str) -> Iterator[tuple[str, str, str]]:
    then = cycle.outcome
    if isinstance(then, str) or isinstance(now, str):
        yield "crash", _crash(then), _crash(now)
        return
    yield "mode", then.verdict.mode, now.mode.value
    yield (
        "faults",
        _listed(sorted(then.verdict.faults)),
        _listed(sorted(map(fault_name, now.faults))),
    )
    levels = then.columns[Kind.LEVELS]
    if levels.shape != now.levels.shape or np.abs(levels - now.levels).max() > LEVEL_TOLERANCE:
        yield "levels", _levels(levels), _levels(now.levels)
    yield "enable line", _line(cycle.values(Kind.ENABLE)), _line([now.enable])


def _shape(config: Config) -> tuple[str, int, int]:
    circuit = config.design.circuit
    name = config.equalizer.circuit if config.equalizer else "none"
    return name, circuit.converters, len(circuit.channels)


def _table(config: Config, name: str) -> object:
    if name == "pack":  # the recorded cell has another path, and the SOCs are the keyframe's
        model = config.design.model
        return config.design.capacity_ah.tolist(), model.name, model.tables.values.tobytes()
    if name == "bms":
        return config.bms and config.bms.model_dump(exclude=set(UNRECORDED))
    return getattr(config, name)


def _listed(items: list[str]) -> str:
    return ", ".join(items) or "none"


def _crash(outcome: object) -> str:
    return outcome if isinstance(outcome, str) else "none"


def _levels(levels: Floats) -> str:
    return _listed([f"channel {k + 1} at {levels[k]:.4f}" for k in np.flatnonzero(levels)])


def _line(settings: list[bool]) -> str:
    return _listed(["high" if high else "low" for high in settings])
