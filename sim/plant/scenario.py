"""A scenario file is a daemon config with the plant's truth added."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from drivers.arrays import Floats
from drivers.monitors.settings import MonitorSettings
from drivers.settings import Settings
from service.core.balancing.strategies import STRATEGIES
from service.core.cells.model import CellModel
from service.core.circuits import EqualizerSettings
from service.core.safety.limits import LimitSettings
from service.daemon.config import Config
from service.files.errors import InputError
from service.files.toml import read_toml, validated
from service.lab.ideal_pack import IdealPack
from sim.plant.cells import Cells, CircuitCells, PhysicsCells
from sim.plant.faults import KINDS, Injection
from sim.plant.loads import AnyShape, Cycling, Home, Solar
from sim.plant.settings import PlantSettings

BUILT_IN = {
    path.stem: path for path in sorted((Path(__file__).parents[1] / "scenarios").glob("*.toml"))
}


class WidenedLimits(Settings):
    """For baselines that exceed the cell current limit by design."""

    strategies: tuple[str, ...]
    charge_a: PositiveFloat
    discharge_a: PositiveFloat

    def check_against(self, limits: LimitSettings) -> None:
        if unknown := set(self.strategies) - set(STRATEGIES):
            raise ValueError(
                f"widened_limits.strategies: {min(unknown)!r} is unknown; "
                f"use any of: {', '.join(STRATEGIES)}"
            )
        if self.charge_a < limits.charge_a or self.discharge_a < limits.discharge_a:
            raise ValueError("widened_limits: these are narrower than [limits]; raise them")


class Scenario(Config):
    description: str = ""
    duration_s: PositiveFloat = Field(default=86_400)  # a run gives up after this
    monitor: MonitorSettings
    equalizer: EqualizerSettings
    plant: PlantSettings
    load: tuple[AnyShape, ...] = ()
    fault: tuple[Injection, ...] = ()
    widened_limits: WidenedLimits | None = None

    @model_validator(mode="after")
    def _plant_fits(self) -> Self:
        given, cells = len(self.plant.soc_pct), self.monitor.cells
        if given != cells:
            raise ValueError(f"plant.soc_pct: {given} values for {cells} cells; give one each")
        for key in ("capacity_ah", "resistance_scale", "ambient_c"):
            if (values := getattr(self.plant, key)) is not None and len(values) not in (1, cells):
                raise ValueError(f"plant.{key}: {len(values)} values; give one, or {cells}")
        if self.plant.bms and (given := len(self.plant.bms.supply_a)) > cells:
            raise ValueError(f"plant.bms.supply_a: {given} values for {cells} cells; give fewer")
        try:
            self.real_cells()
        except ValueError as error:
            raise ValueError(f"plant.{error}") from None
        if self.widened_limits:
            self.widened_limits.check_against(self.limits)
        for injection in self.fault:
            injection.check_against(self)
        return self

    @property
    def widened(self) -> bool:
        wider = self.widened_limits
        return wider is not None and self.balancing.strategy in wider.strategies

    @property
    def cycles(self) -> bool:
        return any(isinstance(shape, Cycling | Solar | Home) for shape in self.load)

    @property
    def ends_when_balanced(self) -> bool:
        """Not where the daemon's word settles nothing: with a defect, or a pack in daily use."""
        daily = any(isinstance(shape, Solar | Home) for shape in self.load)
        used = daily or self.plant.bms or (self.cycles and self.plant.capacity_ah)
        kinds = [KINDS[injection.kind] for injection in self.fault]
        return not used and not any(kind.defect or kind.event for kind in kinds)

    def real_cells(self) -> tuple[CellModel, Floats]:
        """The model of a mean cell and each cell's capacity, before any spread."""
        truth = self.plant.model_dump(include={"cell", "capacity_ah"}, exclude_none=True)
        if (chemistry := self.plant.chemistry) and not self.pack.capacity_ah:
            truth.setdefault("capacity_ah", (chemistry.capacity_ah / self.pack.time_compression,))
        if not truth:
            return self.design.model, self.design.capacity_ah
        real = self.pack.model_copy(update=truth)
        return real.model_and_capacities(self.monitor.cells, self.limits)

    def build_cells(self, rng: np.random.Generator) -> Cells:
        plant, (model, capacity_ah) = self.plant, self.real_cells()
        spread = plant.spread
        if plant.capacity_ah:
            spread = spread.model_copy(update={"capacity_pct": 0.0})
        soc, ambient_c = np.array(plant.soc_pct) / 100, np.array(plant.ambient_c)
        each = ambient_c, capacity_ah, np.array(plant.resistance_scale), self.pack.time_compression
        if chemistry := plant.chemistry:
            return PhysicsCells(chemistry, soc, spread, rng, *each)
        return CircuitCells(model, soc, spread, rng, *each)

    def ideal_pack(self) -> IdealPack:
        soc = np.array(self.plant.soc_pct) / 100
        return IdealPack(self.design.circuit, *self.real_cells(), soc)

    def daemon_tables(self) -> dict[str, Any]:
        """All that the daemon is told."""
        told = set(Config.model_fields)
        tables = self.model_dump(mode="json", include=told, exclude_unset=True, exclude_none=True)
        if self.plant.soc_known:
            tables["pack"]["initial_soc_pct"] = list(self.plant.soc_pct)
        if self.widened_limits and self.widened:
            tables["limits"] |= self.widened_limits.model_dump(exclude={"strategies"})
        return tables

    def daemon_config(self) -> Config:
        return validated(Config, self.daemon_tables(), self.pack.name)

    def varied(
        self,
        *,
        strategy: str | None = None,
        soc_pct: Sequence[float] | None = None,
        gap_pct: float | None = None,
        faults: Sequence[Injection] = (),
    ) -> Self:
        """With what the command line can change. None leaves a value as it is."""
        more = self.model_copy(update={"fault": (*self.fault, *faults)})
        balancing = {"strategy": strategy, "target_gap_pct": gap_pct}
        return more.changed(self.pack.name, balancing=balancing, plant={"soc_pct": soc_pct})


def load_scenario(name_or_file: str) -> Scenario:
    path = BUILT_IN.get(name_or_file, Path(name_or_file))
    if not path.exists():
        raise InputError(
            f"{name_or_file}: no such file or built-in scenario; use one of: {', '.join(BUILT_IN)}"
        )
    return validated(Scenario, read_toml(path), path)
