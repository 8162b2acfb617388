"""The one gate between any strategy and the hardware. What it does not permit stays off."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, largest, smallest
from service.core.circuits.circuit import Circuit, Rating
from service.core.readings.validator import Reading
from service.core.safety.headroom import Headroom
from service.core.safety.limits import Limits
from service.core.safety.tracker import Fault
from service.core.waits import Wait

# Balancing current tapers to nothing this far inside the voltage limits, so it never trips them.
BELOW_MAX_V = 0.02
ABOVE_MIN_V = 0.05
# Polarisation adds to a cell's resistance within seconds, and the taper must not overshoot.
RESISTANCE_FACTOR = 2.0
# The resistance may be far above the config's, so the taper is never narrower than this.
TAPER_V = 0.05
# A cold or worn cell's own resistance can pass for that of its leads, up to this many times it.
HIDDEN_FACTOR = 1.5
HIDDEN_SHARE = 0.3  # and never less than this much of it
HIDDEN_V = 0.02  # or this much flat out, where the config's resistance is far too low


@dataclass(frozen=True, slots=True)
class Permit:
    """Leave to balance in this cycle, and how much."""

    rating: Rating
    headroom: Headroom


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str


class Gate:
    def __init__(self, circuit: Circuit, limits: Limits) -> None:
        self._circuit = circuit
        self._limits = limits
        flat_out_a = largest(circuit.flat_out_a(limits.max_cell_v))
        self._least_ohm, self._hidden_ohm = TAPER_V / flat_out_a, HIDDEN_V / flat_out_a

    def permit(
        self,
        reading: Reading,
        faults: tuple[Fault, ...],
        cell_ohm: Floats,
        gain: Floats | None = None,
        hold: str = "",
        misread_v: Floats | float = 0.0,
    ) -> Permit | Refusal:
        """`gain` is each channel's real current over its rating, where that is learnt.

        `hold` is a reason to wait that is no fault. A cell may be `misread_v` above its reading.
        """
        if reason := self._objection(reading, faults) or hold:
            return Refusal(reason)
        limits, (least_a, most_a) = self._limits, reading.load_a
        ohm, read_a = np.maximum(RESISTANCE_FACTOR * cell_ohm, self._least_ohm), reading.sampled_a
        # The leads are told from the cell no better than its resistance is known.
        most_ohm = np.maximum(HIDDEN_FACTOR * cell_ohm, self._hidden_ohm)
        hidden_ohm = np.maximum(np.minimum(reading.lead_ohm, most_ohm), HIDDEN_SHARE * cell_ohm)
        ohm, hidden_v = ohm + hidden_ohm, hidden_ohm * read_a
        below_top_v = limits.max_cell_v - BELOW_MAX_V - (reading.cell_v + hidden_v)
        above_bottom_v = reading.cell_v + hidden_v - limits.min_cell_v - ABOVE_MIN_V
        below_top_v = below_top_v - np.maximum(misread_v, 0.0)
        above_bottom_v = above_bottom_v + np.minimum(misread_v, 0.0)
        headroom = Headroom(
            peak_charge_a=max(limits.charge_a - most_a, 0.0),
            peak_discharge_a=max(limits.discharge_a + least_a, 0.0),
            charge_a=np.maximum(below_top_v / ohm + read_a, 0.0),
            discharge_a=np.maximum(above_bottom_v / ohm - read_a, 0.0),
        )
        rating = self._circuit.rating(reading.cell_v).scaled(gain)
        return Permit(rating, headroom)

    def admit(self, levels: Floats, permit: Permit | Refusal) -> Floats:
        """As much of a strategy's levels as is safe."""
        circuit = self._circuit
        if isinstance(permit, Refusal) or not everywhere(np.isfinite(levels)):
            return circuit.off()
        wanted = np.where(levels >= circuit.min_level, np.minimum(levels, 1.0), 0.0)
        [on] = wanted.nonzero()
        if largest(np.bincount(circuit.converter[on], minlength=1)) > circuit.slots:
            return circuit.off()
        return permit.headroom.allot(circuit, permit.rating, wanted, on)

    def enables(self, reading: Reading, faults: tuple[Fault, ...]) -> bool:
        """A board that cannot be heard may be stuck, and a stuck one ignores all but the line."""
        heard = reading.measurement.balancing.age_s <= self._limits.stale_s
        return heard and not any(fault.stops for fault in faults)

    def _objection(self, reading: Reading, faults: tuple[Fault, ...]) -> str:
        """Comparisons say what is permitted, so that NaN fails them. None is debounced."""
        limits, measurement = self._limits, reading.measurement
        volts, heat = reading.cell_v, measurement.scan.temperature_c
        for fault in faults:
            if fault.stops:
                return f"{fault.code}: {fault.detail}"
        if not reading.cell_age_s <= limits.stale_s:
            return Wait.NO_VOLTAGES
        if not reading.interval_s <= limits.stale_s:
            return Wait.HELD_UP
        if not measurement.scan.diagnosed:
            return Wait.SELF_TESTS
        if not measurement.current.age_s <= limits.stale_s:
            return Wait.NO_CURRENT
        if not reading.load_a[0] <= reading.load_a[1]:
            return Wait.NO_TREND
        if not measurement.balancing.age_s <= limits.stale_s:
            return Wait.NO_STATUS
        if not (smallest(volts) >= limits.min_cell_v and largest(volts) <= limits.max_cell_v):
            return Wait.VOLTAGE
        if not everywhere((heat >= limits.min_c) & (heat <= limits.max_c)):
            return Wait.TEMPERATURE
        return ""
