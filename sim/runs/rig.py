"""Daemon and plant in one process on simulated time, joined only by bus bytes."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.clock import SimulatedClock
from service.core.balancing.balancer import Mode
from service.core.balancing.capacity import usable_ah
from service.core.balancing.solver import NoScheduleError
from service.core.controller import Controller
from service.core.jobs import InlineJobs
from service.core.safety.tracker import Fault
from service.core.snapshot import Snapshot
from service.daemon.assembly import build_loop
from service.daemon.loop import ControlLoop
from service.records.saver import Saver
from sim.plant.cells import Cells
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario
from sim.runs.accuracy import Accuracy
from sim.runs.card import Card, booted
from sim.runs.wires import links_to


@dataclass(frozen=True)
class Result:
    """The plant's truth, but for `balanced`, `time_s`, `faults` and `cycles`."""

    strategy: str
    seed: int
    balanced: bool
    time_s: float
    bound_s: float | None  # None if the circuit cannot reach the target
    initial_gap_pct: float
    final_gap_pct: float
    final_soc_pct: list[float]
    final_cell_v: list[float]
    loss_wh: float
    moved_ah: float
    peak_cell_current_a: float
    switch_operations: int
    usable_gain_ah: float
    last_active_s: float | None
    widened_limits: bool
    faults: list[dict[str, str | float | None]]
    cycles: int
    peak_gap_pct: float
    peak_cell_v: float
    least_cell_v: float
    discharges_pct: list[float]
    delivered_wh: float
    soc_rmse_pct: float | None  # None if the daemon never had an estimate
    soc_in_band_pct: float | None
    soc_in_bound_pct: float | None


class Rig:
    """A closed loop that can be run piece by piece."""

    def __init__(self, scenario: Scenario, seed: int = 0, plant: Plant | None = None) -> None:
        self.plant = plant or Plant(scenario, seed)
        self.clock = SimulatedClock()
        self.config = scenario.daemon_config()
        self._saves = any(fault.kind == "power-off" for fault in scenario.fault)
        self.card = Card()
        self.loop = self._booted()
        self._off = False
        self.snapshot: Snapshot | None = None
        self._seed = seed
        self._beats = self._cycles = 0
        self._balanced_s: float | None = None
        self._faults: dict[Fault, None] = {}
        self._accuracy = Accuracy(scenario.monitor.cells)
        self._usable_ah = true_usable_ah(self.plant.pack.cells)

    @property
    def controller(self) -> Controller:
        return self.loop.controller

    def run(self, until_s: float, stop: Callable[["Rig"], bool] | None = None) -> None:
        """`stop` is asked after every cycle."""
        asyncio.run(self._run(until_s, stop))

    async def _run(self, until_s: float, stop: Callable[["Rig"], bool] | None) -> None:
        plant, cycle_s = self.plant, self.plant.scenario.control.cycle_s
        while (time_s := self._beats * cycle_s) < until_s - 1e-9:
            self._beats += 1
            if time_s < self.clock.now() - cycle_s:
                continue
            await self.clock.sleep_until(time_s)
            plant.advance(time_s)
            if "power-off" in plant.active:
                plant.enable(False, time_s)  # the line's pull-down resistor
                plant.can.read()
                self._off = True
            elif "daemon-freeze" not in plant.active:
                if self._off:
                    self.loop, self._off = self._booted(), False
                self._note(await self.loop.cycle())
            if stop and stop(self):
                break
            if self._beats % 1024 == 0:
                await asyncio.sleep(0)  # Ctrl-C is delivered only when the task yields
        else:
            await self.clock.sleep_until(until_s)
        plant.settle(self.clock.now())

    def _booted(self) -> ControlLoop:
        loop = build_loop(self.config, links_to(self.plant, self.clock), InlineJobs())
        pack, self.host = self.config.pack, booted(self.clock)
        if self._saves:
            saver = Saver(
                self.card, loop.controller, self.clock, pack.name, pack.initial_soc_pct, self.host
            )
            loop.listeners.append(saver.hear)
        return loop

    def _note(self, snapshot: Snapshot) -> None:
        if self.snapshot is None or snapshot.faults != self.snapshot.faults:
            self._faults.update(dict.fromkeys(f for f in snapshot.faults if not f.resumed))
        self.snapshot = snapshot
        self._cycles += 1
        self._accuracy.add(snapshot.estimate, self.plant.pack.cells.soc)
        if self._balanced_s is None and snapshot.mode is Mode.BALANCED:
            self._balanced_s = snapshot.time_s

    @property
    def balanced(self) -> bool:
        return self._balanced_s is not None

    def result(self) -> Result:
        scenario, pack = self.plant.scenario, self.plant.pack
        equalizer, soc_pct = pack.equalizer, 100 * pack.cells.soc
        full_as = 3600 * float(pack.cells.capacity_ah.mean())
        return Result(
            strategy=scenario.balancing.strategy,
            seed=self._seed,
            balanced=self.balanced,
            time_s=self.clock.now() if self._balanced_s is None else self._balanced_s,
            bound_s=_bound_s(scenario),
            initial_gap_pct=float(np.ptp(scenario.plant.soc_pct)),
            final_gap_pct=float(np.ptp(soc_pct)),
            final_soc_pct=soc_pct.tolist(),
            final_cell_v=pack.cells.voltage_v(pack.cell_a(self.plant.time_s)).tolist(),
            loss_wh=equalizer.loss_ws / 3600,
            moved_ah=equalizer.moved_as / 3600,
            peak_cell_current_a=pack.peak_cell_a,
            switch_operations=equalizer.switch_operations,
            usable_gain_ah=true_usable_ah(pack.cells) - self._usable_ah,
            last_active_s=equalizer.last_active_s,
            widened_limits=scenario.widened,
            faults=[_described(fault) for fault in self._faults],
            cycles=self._cycles,
            peak_gap_pct=100 * pack.peak_gap,
            peak_cell_v=pack.peak_cell_v,
            least_cell_v=pack.least_cell_v,
            discharges_pct=[100 * given_as / full_as for given_as in pack.load.discharges_as],
            delivered_wh=pack.delivered_ws / 3600,
            soc_rmse_pct=self._accuracy.rmse_pct,
            soc_in_band_pct=self._accuracy.in_band_pct,
            soc_in_bound_pct=self._accuracy.in_bound_pct,
        )


def simulate(
    scenario: Scenario,
    seed: int = 0,
    duration_s: float | None = None,
    watch: Callable[[Rig], None] | None = None,
) -> Result:
    """Until balanced or the scenario's time is up; with `duration_s`, for exactly that long."""
    early = duration_s is None and scenario.ends_when_balanced

    def stop(rig: Rig) -> bool:
        if watch:
            watch(rig)
        return early and rig.balanced

    rig = Rig(scenario, seed)
    rig.run(scenario.duration_s if duration_s is None else duration_s, stop)
    return rig.result()


def true_usable_ah(cells: Cells) -> float:
    return usable_ah(cells.soc * cells.capacity_ah, cells.capacity_ah)


def _described(fault: Fault) -> dict[str, str | float | None]:
    return {
        "code": fault.code,
        "time_s": fault.time_s,
        "detail": fault.detail,
        "severity": fault.rule.severity.value,
        "cell": fault.cell,
    }


def _bound_s(scenario: Scenario) -> float | None:
    try:
        return scenario.ideal_pack().bound_s(scenario.balancing.target_gap_pct / 100)
    except NoScheduleError:
        return None
