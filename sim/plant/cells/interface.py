"""What the rest of the plant needs of its cells."""

from typing import Protocol

from drivers.arrays import Floats


class Cells(Protocol):
    """One value per cell. Changes made from outside count from the next step."""

    soc: Floats
    capacity_ah: Floats
    ambient_c: Floats
    temperature_c: Floats
    short_a: Floats  # drains a cell from inside, on top of self-discharge
    charge_ah: Floats  # has entered through the terminals since the start
    r0_ohm: Floats  # what a sudden current meets

    def voltage_v(self, current_a: Floats) -> Floats:
        """The terminal voltage now, if this current flows."""

    def step(self, current_a: Floats, interval_s: float) -> None:
        """Hold a current."""

    def age(self, capacity: Floats, resistance: Floats) -> None:
        """By these factors. Each cell keeps its SOC."""

    def replace(self, cell: int, soc: float, capacity_ah: float) -> None:
        """With a new one that has rested."""
