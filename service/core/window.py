"""What the counter hands to the filter and to the learner, about twice a minute."""

from typing import NamedTuple

from drivers.arrays import Bools, Floats

DAY_S = 86_400.0


class Window(NamedTuple):
    """The samples between two corrections.

    Charge is a share of each cell's nominal capacity.
    """

    duration_s: float
    missed_s: float  # the part of it without a pack current; a suspect one counts by its size
    outage_s: float  # how long the pack current had been missing, at most
    pack_a: float  # the sensor's mean reading, offset included
    pack_ripple_a: float  # RMS about that mean
    load_a: float  # the RMS reading; for a window of no length, the last
    pack_charge: Floats  # as the sensor read it
    balance_charge: Floats
    charge_per_a: Floats  # what one ampere of offset adds to `pack_charge`
    temperature_c: Floats
    read: Bools  # the cells that had a voltage; what follows are means over their readings
    voltage_v: Floats
    current_a: Floats
    polarisation_v: Floats  # across both RC pairs
    slowing_v: Floats  # its rate of change with the logarithm of the slow time constant
    hysteresis: Floats
    charge_since: Floats  # from the readings to the window's end
    rms_a: Floats
    unknown_a: Floats  # RMS of the current that went unmeasured
    other_c_rate: float = 0.0  # RMS, of the BMS's own balancer
    supplying: Bools | None = None  # the cells that feed the BMS
    uncounted: bool = False  # the cells show that enough flows unmeasured to part unequal ones

    @property
    def charge(self) -> Floats:
        """All that went into each cell."""
        return self.pack_charge + self.balance_charge
