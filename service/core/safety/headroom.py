"""How much balancing current each cell can take now, and sharing that among channels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, smallest
from service.core.circuits.circuit import Circuit, Rating

ROUNDING_A = 1e-9


@dataclass(frozen=True, slots=True)
class Headroom:
    """All are magnitudes, and none is negative."""

    # What the load leaves of the cell current limits. Switching peaks count, and charge and
    # discharge are added up apart, because pulses of opposite sign need not coincide.
    peak_charge_a: float
    peak_discharge_a: float
    # Per cell, the mean currents that would bring it to its voltage limits.
    charge_a: Floats
    discharge_a: Floats

    @classmethod
    def unlimited(cls, cells: int) -> "Headroom":
        return cls(np.inf, np.inf, np.full(cells, np.inf), np.full(cells, np.inf))

    def allows(self, circuit: Circuit, rating: Rating, levels: Floats) -> bool:
        peaks = levels**circuit.peak_exponent
        charge_a = circuit.sink.spread(peaks * rating.sink_peak_a)
        discharge_a = circuit.source.spread(peaks * rating.source_peak_a)
        if circuit.peak_exponent == 1 and rating.ripple_free:
            mean_a = charge_a - discharge_a
        else:
            mean_a = circuit.cell_a(levels * rating.source_a, levels * rating.sink_a)
        return bool(
            largest(charge_a) <= self.peak_charge_a + ROUNDING_A
            and largest(discharge_a) <= self.peak_discharge_a + ROUNDING_A
            and largest(mean_a - self.charge_a) <= ROUNDING_A
            and smallest(mean_a + self.discharge_a) >= -ROUNDING_A
        )

    def allot(
        self, circuit: Circuit, rating: Rating, wanted: Floats, order: Iterable[int]
    ) -> Floats:
        """All that is wanted if it fits, or else what `shared_out` gives."""
        if not anywhere(wanted) or self.allows(circuit, rating, wanted):
            return wanted
        return self.shared_out(circuit, rating, wanted, order)

    def shared_out(
        self, circuit: Circuit, rating: Rating, wanted: Floats, order: Iterable[int]
    ) -> Floats:
        """Give each channel in `order` as much of its wanted level as the earlier ones left."""
        levels = circuit.off()
        charge_peak_a, discharge_peak_a, mean_a = np.zeros((3, circuit.cells))
        for index in order:
            if wanted[index] <= 0 or rating.source_a[index] <= 0:
                continue
            channel = circuit.channels[index]
            source = slice(channel.source.start, channel.source.stop)
            sink = slice(channel.sink.start, channel.sink.stop)
            flat_out_a = np.zeros(circuit.cells)
            flat_out_a[source] -= rating.source_a[index]
            flat_out_a[sink] += rating.sink_a[index]

            peak = min(
                _share(
                    self.peak_discharge_a, discharge_peak_a[source], rating.source_peak_a[index]
                ),
                _share(self.peak_charge_a, charge_peak_a[sink], rating.sink_peak_a[index]),
            )
            reached = flat_out_a != 0
            bound_a = np.where(flat_out_a > 0, self.charge_a, -self.discharge_a)
            by_voltage = ((bound_a - mean_a)[reached] / flat_out_a[reached]).min(initial=1.0)
            level = min(wanted[index], peak ** (1 / circuit.peak_exponent), by_voltage)
            if level >= circuit.min_level:
                levels[index] = level
                mean_a += level * flat_out_a
                discharge_peak_a[source] += (
                    level**circuit.peak_exponent * rating.source_peak_a[index]
                )
                charge_peak_a[sink] += level**circuit.peak_exponent * rating.sink_peak_a[index]
        return levels


def _share(limit_a: float, used_a: Floats, peak_a: float) -> float:
    """The part of `peak_a` that fits on top of what the most loaded of some cells carries."""
    if peak_a <= 0:
        return 1.0
    return min(1.0, max(0.0, (limit_a - largest(used_a)) / peak_a))
