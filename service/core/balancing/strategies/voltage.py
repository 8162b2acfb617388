"""The rule of shop balancers: drain the highest cell and feed the lowest, by voltage alone."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategy import Strategy, View
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.circuits.circuit import Circuit
from service.core.jobs import Jobs

SPELL_S = 10.0
# The settings that delivered most on the built-in cycling packs. A converter does best always on,
# at the finest trigger that a shop unit accepts. Resistors do best only near full.
MOVING_TRIGGER_MV, BURNING_TRIGGER_MV = 2.0, 5.0
BURNING_FROM_SOC = 0.95


def with_start_v(
    settings: BalancingSettings, circuit: Circuit, model: CellModel
) -> BalancingSettings:
    """With the start voltage that suits this cell, unless one is given."""
    if settings.start_v is not None or circuit.returns_charge:
        return settings
    cell = model.at(np.array([BURNING_FROM_SOC]), ROOM_C)
    return settings.model_copy(update={"start_v": (cell.ocv_v + cell.hysteresis_v).item()})


@dataclass(slots=True)
class Spell:
    levels: Floats
    end_s: float = -np.inf
    feeding: bool = True


class Voltage(Strategy):
    uses_soc = False
    memory: Spell

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self._feeds = np.array([0 < len(c.sink) < len(c.source) for c in circuit.channels])
        self._cell = np.where(self._feeds, circuit.sink.start, circuit.source.start)
        usual_mv = MOVING_TRIGGER_MV if circuit.returns_charge else BURNING_TRIGGER_MV
        self._trigger_v = (settings.trigger_mv or usual_mv) / 1000
        self.memory = Spell(circuit.off())

    @classmethod
    def fits(cls, circuit: Circuit) -> bool:
        return circuit.direct

    def finished(self, view: View) -> bool:
        started = view.cell_v.max() >= (self.settings.start_v or 0.0)
        return not (started and np.ptp(view.cell_v) > self._trigger_v)

    def levels(self, view: View) -> Floats:
        memory = self.memory
        if view.time_s >= memory.end_s:
            memory.feeding = not memory.feeding and bool(self._feeds.any())
            memory.levels, memory.end_s = self._spell(view.cell_v), view.time_s + SPELL_S
        return memory.levels

    def _spell(self, cell_v: Floats) -> Floats:
        """Each converter takes its worst cell, if that is far enough out."""
        apart_v = (cell_v.max() - cell_v if self.memory.feeding else cell_v - cell_v.min())[
            self._cell
        ]
        least_v = max(self._trigger_v, np.ptp(cell_v) / 2 * self._feeds.any())
        due = np.flatnonzero((self._feeds == self.memory.feeding) & (apart_v > least_v))
        levels, free = self.circuit.off(), np.full(self.circuit.converters, self.circuit.slots)
        for channel in due[np.argsort(-apart_v[due], kind="stable")]:
            if free[self.circuit.converter[channel]]:
                free[self.circuit.converter[channel]] -= 1
                levels[channel] = 1.0
        return levels
