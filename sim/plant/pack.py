"""Cells in series under a load and an equalizer, and the voltages on their sense leads."""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, smallest
from sim.plant.bms import Bms
from sim.plant.cells import Cells
from sim.plant.circuits.equalizer import Equalizer
from sim.plant.loads import Load
from sim.plant.sensing import Sensing

# The conversions of one scan share a step: the cells move by microvolts in this time.
SHORTEST_STEP_S = 0.03
RESISTANCE_PER_FADE = 3.0


class Pack:
    def __init__(
        self,
        cells: Cells,
        load: Load,
        equalizer: Equalizer,
        sensing: Sensing,
        bms: Bms | None = None,
    ) -> None:
        self.cells = cells
        self.load = load
        self.equalizer = equalizer
        self.sensing = sensing
        self.bms = bms
        self.fade_per_s: Floats | None = None  # the share of its capacity that each cell loses
        self.stepped_s = 0.0
        self.peak_cell_a = 0.0
        self.peak_gap, self.peak_cell_v, self.least_cell_v = 0.0, -np.inf, np.inf
        self.delivered_ws = 0.0
        self._string_v = 0.0
        self._load_as = 0.0
        self._terminal: tuple[Floats, float, Floats] | None = None  # see `_terminal_v`
        self._go_on(0.0)

    def step_to(self, time_s: float) -> None:
        """The cells get the exact charge of the interval, as one constant current."""
        interval_s = time_s - self.stepped_s
        if interval_s <= 0:
            return
        load_as = self.load.charge_as(time_s)
        gained_as = self.equalizer.drain(time_s) + (load_as - self._load_as)
        if self.bms:
            gained_as = gained_as + self.bms.charge_as(self.stepped_s, time_s)
        if self.fade_per_s is not None:
            faded = self.fade_per_s * interval_s
            self.cells.age(np.exp(-faded), np.exp(RESISTANCE_PER_FADE * faded))
        self.cells.step(gained_as / interval_s, interval_s)
        self.delivered_ws += max(self._load_as - load_as, 0.0) * self._string_v
        self.stepped_s, self._load_as = time_s, load_as
        self._go_on(time_s)

    def note_peak(self, time_s: float) -> None:
        """Call on both sides of any change in the equalizer."""
        _, charging_a, discharging_a = self.equalizer.currents(time_s)
        load_a = self.load.current_a(time_s)
        self.peak_cell_a = max(self.peak_cell_a, load_a + charging_a, discharging_a - load_a)

    def cell_a(self, time_s: float) -> Floats:
        others_a = self.load.current_a(time_s) + (self.bms.current_a(time_s) if self.bms else 0.0)
        return self.equalizer.currents(time_s).cell_a + others_a

    def sensed_v(self, time_s: float) -> Floats:
        if time_s - self.stepped_s >= SHORTEST_STEP_S:
            self.step_to(time_s)
        balance_a, load_a = self.equalizer.currents(time_s).cell_a, self.load.current_a(time_s)
        terminal_v = self._terminal_v(balance_a, load_a)
        if self.bms:
            terminal_v = terminal_v + self.cells.r0_ohm * self.bms.current_a(time_s)
        return self.sensing.read(terminal_v, balance_a, load_a, time_s)

    def forget_voltages(self) -> None:
        """Call when the cells have changed."""
        self._terminal = None

    def _terminal_v(self, balance_a: Floats, load_a: float) -> Floats:
        """Without the BMS's own drop. It is kept, as a scan converts many times."""
        known = self._terminal
        if known is None or known[0] is not balance_a or known[1] != load_a:
            known = self._terminal = balance_a, load_a, self.cells.voltage_v(balance_a + load_a)
        return known[2]

    def _go_on(self, time_s: float) -> None:
        balance_a = self.equalizer.currents(time_s).cell_a
        self.load.regulate(time_s, self.cells, balance_a)
        self.note_peak(time_s)
        self.forget_voltages()
        terminal_v, soc = self._terminal_v(balance_a, self.load.current_a(time_s)), self.cells.soc
        if self.bms:
            self.bms.look(terminal_v)
        self.equalizer.follow(terminal_v, time_s)
        self._string_v = np.add.accumulate(terminal_v).item(-1)
        self.peak_gap = max(self.peak_gap, largest(soc) - smallest(soc))
        self.peak_cell_v = max(self.peak_cell_v, largest(terminal_v))
        self.least_cell_v = min(self.least_cell_v, smallest(terminal_v))
