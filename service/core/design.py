"""What the core is told about the pack. None of it changes while the daemon runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from drivers.arrays import Floats
from drivers.settings import Settings
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.circuits.absent import Absent
from service.core.circuits.circuit import Circuit
from service.core.safety.limits import Limits


class ControlSettings(Settings):
    cycle_s: float = Field(default=0.2, ge=0.02, le=1.0)
    lease_s: float = Field(default=0.5, ge=0.1, le=3.0)

    @model_validator(mode="after")
    def _lease_outlasts_a_lost_command(self) -> Self:
        if self.lease_s < 2 * self.cycle_s:
            raise ValueError(f"lease_s must be at least two cycles, {2 * self.cycle_s:g} s")
        return self


@dataclass(frozen=True)
class Design:
    """What the config's tables add up to.

    A simulated pack may live `time_compression` times faster than the clock. The validator turns
    each interval into the cells' own time, so all that works on samples sees an ordinary pack.
    """

    model: CellModel
    capacity_ah: Floats  # by the clock, as the planner and the owner count it
    limits: Limits
    circuit: Circuit
    time_compression: float = 1.0

    @property
    def only_watches(self) -> bool:
        return isinstance(self.circuit, Absent)

    @property
    def cell_ah(self) -> Floats:
        """Each label's capacity in the cells' own time."""
        return self.capacity_ah * self.time_compression

    @property
    def usual_ohm(self) -> Floats:
        """Each cell's resistance by the model, half full and at room temperature."""
        return self.model.at(np.full(self.circuit.cells, 0.5), ROOM_C).r0_ohm
