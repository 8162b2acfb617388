"""What goes into the estimator and what comes out. SOC runs from 0 to 1 here."""

from dataclasses import dataclass

from drivers.arrays import Floats


@dataclass(frozen=True, slots=True)
class Sample:
    """One interval, and the voltages at its end. Current is positive when charging."""

    interval_s: float
    mean_pack_a: float  # NaN while the sensor is lost
    mean_balance_a: Floats  # per cell, as the equalizer measured it
    pack_a: float  # at the moment of the voltages; NaN while the sensor is lost
    balance_a: Floats  # likewise
    cell_v: Floats  # NaN where there is no reading to trust
    temperature_c: Floats  # per cell; NaN where unknown
    passed_as: Floats | float = 0.0  # into a cell by one channel and out by another


@dataclass(frozen=True, slots=True)
class Estimate:
    """Per cell. SOC is NaN until a cell has had a voltage or a prior."""

    soc: Floats
    sigma: Floats
    relative_sigma: Floats  # of a cell's distance from the pack's mean; shared errors cancel
    capacity_ah: Floats
    resistance_ohm: Floats
    current_offset_a: float
