"""Takes out of the readings what balancing current drops in shared sense leads.

Current j into a tap adds R j to the cell below that tap and takes it from the cell above. Each
step in balancing current shows the resistances of the taps that it passed, so they are learnt,
by recursive least squares, and need no setting.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, median_of
from service.core import tuning


@dataclass(slots=True)
class Leads:
    ohm: Floats
    # A reading involves two neighbouring taps, so the information matrix is tridiagonal.
    diagonal: Floats
    beside: Floats
    rise_v: Floats | None = None  # between the last two samples, with no step to explain it

    @classmethod
    def blank(cls, cells: int) -> "Leads":
        return cls(
            np.zeros(cells + 1), np.full(cells + 1, (2 * tuning.LEAD_OHM) ** -2), np.zeros(cells)
        )

    def drop_v(self, balance_a: Floats) -> Floats:
        """What the leads add to each cell's reading."""
        tap_v = self.ohm * _tap_a(balance_a)
        return tap_v[1:] - tap_v[:-1]

    def unknown(self, balance_a: Floats) -> Bools:
        """The cells whose drop is not yet known well enough to judge their SOC by."""
        return self._variance(_tap_a(balance_a)) > tuning.APART_V**2

    def _variance(self, tap_a: Floats) -> Floats:
        """Of each cell's drop."""
        variance: Floats = tap_a**2 / self.diagonal
        return variance[1:] + variance[:-1]

    def learn(
        self, step_v: Floats, from_a: Floats, to_a: Floats, load_step_a: float, cell_ohm: Floats
    ) -> None:
        """From the changes in reading, balancing current and load between two samples."""
        step_a = to_a - from_a
        rise_v, self.rise_v = self.rise_v, step_v
        least_a = max(tuning.LEAD_STEP_A, tuning.OVER_LOAD * abs(load_step_a))
        if 2 * largest(np.abs(step_a)) < least_a:
            return
        tap_a = _tap_a(step_a)
        stepped = np.abs(tap_a) >= least_a
        if not anywhere(stepped):
            return
        keep = np.where(stepped, tuning.STEP_MEMORY, 1.0)
        self.diagonal *= keep**2
        self.beside *= keep[1:] * keep[:-1]

        own_v = cell_ohm * (step_a + load_step_a)
        # The load is not sampled with the cells, and taps that stepped too little also moved them.
        variance = (tuning.CELL_OHM_SIGMA * cell_ohm * step_a) ** 2 + (cell_ohm * load_step_a) ** 2
        # Or a cell's rise on a knee could be put down to the leads, and hidden from the gate.
        variance += (tuning.DROP_ERROR * cell_ohm) ** 2 * np.maximum(from_a * to_a, 0.0)
        residual_v = step_v - own_v - self.drop_v(step_a)
        if rise_v is not None:
            # A rise on a knee goes on through a step, while an error in the leads turns with it.
            again = (rise_v - median_of(rise_v)) * (residual_v - median_of(residual_v))
            variance += np.maximum(again, 0.0)
        weight = 1 / (tuning.READING_V**2 + variance + self._variance(tap_a * ~stepped))
        bystanders = ~(stepped[1:] | stepped[:-1])
        if anywhere(bystanders):
            residual_v -= median_of(residual_v[bystanders])
        tap_a *= stepped
        top_a, bottom_a = tap_a[1:], -tap_a[:-1]
        self.diagonal[1:] += weight * top_a**2
        self.diagonal[:-1] += weight * bottom_a**2
        self.beside += weight * top_a * bottom_a
        pull = np.zeros(len(tap_a))
        pull[1:] += weight * top_a * residual_v
        pull[:-1] += weight * bottom_a * residual_v
        self.ohm = self.ohm + _solved(self.diagonal.tolist(), self.beside.tolist(), pull.tolist())
        self.rise_v = step_v - own_v - self.drop_v(step_a)


def _tap_a(balance_a: Floats) -> Floats:
    tap_a = np.zeros(len(balance_a) + 1)
    tap_a[1:] = balance_a
    tap_a[:-1] -= balance_a
    return tap_a


def _solved(diagonal: list[float], beside: list[float], right: list[float]) -> Floats:
    """The Thomas algorithm. Importing scipy for this would cost the daemon 23 MB."""
    for row, link in enumerate(beside):
        share = link / diagonal[row]
        diagonal[row + 1] -= share * link
        right[row + 1] -= share * right[row]
    right[-1] /= diagonal[-1]
    for row in reversed(range(len(beside))):
        right[row] = (right[row] - beside[row] * right[row + 1]) / diagonal[row]
    return np.array(right)
