"""A stretch of a log as cells of one make that carry one current: the unknowns, and their slopes.

For point k and cell c, with z the pack's SOC and i the current and its lags:

    v[k,c] = U(x) + H(x) h[k] + (1 + resistance[c]) R(x) i[k] + misread[c]
    x[k,c] = z[k] + place[c] + swing[c] (z[k] - 1/2) - leak[c] t[k] + what the BMS moved

U, H and R are the make's. Where the BMS's balancing is not logged, each cell has a rate of its own
for each spell in which a balancer may have worked.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.lab.survey import make as shared
from service.lab.survey.make import OHMIC_TABLE, SIZE, TABLE, TABLE_SOC, TABLES, Make, bracket
from service.lab.survey.stretches import Stretch, lagged

TRAITS = PLACE, SWING, LEAK, OHMIC, TILT, POLARISATION, MISREAD = range(7)
MOST_SPELLS, MOST_RATES = 8, 150
LEAST_BLUR = 0.001


class Linearised(NamedTuple):
    """[point, cell]: the residuals, and their slopes by z, the make's unknowns and the cell's."""

    soc: Floats
    off_v: Floats
    by_level: Floats
    by_make: Floats
    by_cell: Floats
    slope_v: Floats
    drop_v: Floats


class Pack:
    def __init__(
        self, make: Make, stretch: Stretch, level: Floats, guess: Floats, branch: Floats
    ) -> None:
        """`guess` is of the make and the traits, and `branch` the hysteresis state at the start."""
        self.make, self.stretch, self._first_branch = make, stretch, branch
        points, count = stretch.cell_v.shape
        self.spells_h = _spells_h(stretch.possible_h, min(MOST_SPELLS, MOST_RATES // count + 1))
        width = len(TRAITS) + self.spells_h.shape[2]
        # One vector holds z, the make, and each cell's traits and balancing rates.
        self.unknowns = np.r_[level, np.zeros(SIZE + count * width)]
        self.level, self.values = self.unknowns[:points], self.unknowns[points : points + SIZE]
        self.cells = self.unknowns[points + SIZE :].reshape(count, width)
        # These are places in that vector.
        self.of_cells = points + SIZE + np.arange(count * width).reshape(count, width)
        self.lasting = np.r_[points + np.arange(SIZE), self.of_cells[:, : len(TRAITS)].ravel()]
        self.unknowns[self.lasting] = guess
        self.follow_branch()

    def follow_branch(self) -> None:
        """The hysteresis follows z, which also holds the charge that was not logged."""
        rises = np.diff(self.level, prepend=self.level[0])
        rates = self.make.model.hysteresis_rate * np.array(shared.BRANCH_RATES)
        kept = np.exp(-np.outer(rates, np.abs(rises)))
        each = zip(kept, self._first_branch, strict=True)
        self._branch = np.column_stack([lagged(np.sign(rises), *of_rate) for of_rate in each])
        self._unforgotten = np.cumprod(kept, axis=1).T

    def branch(self) -> Floats:
        return np.asarray(self._branch + self.values[shared.BRANCH] * self._unforgotten)

    def moved(self) -> Floats:
        by_spells = np.einsum("kcj,cj->kc", self.spells_h, self.cells[:, len(TRAITS) :])
        return np.asarray(by_spells + self.values[shared.BALANCER] * self.stretch.logged_charge)

    def soc(self) -> Floats:
        level, cells = self.level[:, None], self.cells
        placed = level + cells[:, PLACE] + cells[:, SWING] * (level - 0.5)
        return np.asarray(placed - np.outer(self.stretch.hours, cells[:, LEAK]) + self.moved())

    def linearised(self, blur: float) -> Linearised:
        """Slopes are taken over `blur` of SOC to each side, which lets a far start find a knee."""
        stretch, values, cells, soc = self.stretch, self.values, self.cells, self.soc()
        slow = stretch.drives[:, 2, None]
        surface, reach = soc + values[shared.DIFFUSION] * slow, max(blur, LEAST_BLUR)
        above_v, below_v = (self.make.ocv_v(values, surface + side) for side in (reach, -reach))
        slope_v = (above_v - below_v) / (2 * reach)

        currents = stretch.drives[:, None] * stretch.cold[..., None]
        drives = np.dstack([np.repeat(self.branch()[:, None], len(cells), axis=1), currents])
        row, down = bracket(TABLE_SOC, soc.clip(0, 1))
        tables = values[TABLE].reshape(TABLES, -1).T
        rises = np.diff(tables, axis=0)[row]
        at_soc = tables[row] + down[..., None] * rises
        drops_v = at_soc[..., OHMIC_TABLE:] * currents
        ohmic_v, polarisation_v = drops_v[..., 0], drops_v[..., 1:].sum(axis=2)
        tilt = 2 * self.level[:, None] - 1  # cells warm and age unevenly, so their shares drift
        drives[..., OHMIC_TABLE] *= 1 + cells[:, OHMIC] + cells[:, TILT] * tilt
        drives[..., OHMIC_TABLE + 1 :] *= 1 + cells[:, POLARISATION, None]
        model_v = self.make.ocv_v(values, surface) + (at_soc * drives).sum(axis=2)
        model_v += cells[:, MISREAD] + values[shared.LEAD] * stretch.logged
        bend_v = (rises * drives).sum(axis=2) / np.diff(TABLE_SOC)[row]
        by_soc = slope_v + bend_v * (soc > 0) * (soc < 1)

        by_make, each = np.zeros((soc.size, SIZE)), np.arange(soc.size)
        knot, past = bracket(self.make.soc, surface.ravel())
        by_make[each, knot], by_make[each, knot + 1] = 1 - past, past
        column = TABLE.start + row.reshape(-1, 1) + len(TABLE_SOC) * np.arange(TABLES)
        upper = (drives * down[..., None]).reshape(soc.size, -1)
        by_make[each[:, None], column] = drives.reshape(soc.size, -1) - upper
        by_make[each[:, None], column + 1] = upper
        by_make[:, shared.DIFFUSION] = (slope_v * slow).ravel()
        by_make[:, shared.BALANCER] = (by_soc * stretch.logged_charge).ravel()
        by_make[:, shared.LEAD] = stretch.logged.ravel()
        by_make[:, shared.BRANCH] = (
            at_soc[..., :OHMIC_TABLE] @ self._unforgotten[..., None]
        ).ravel()
        placing = by_soc, by_soc * (self.level[:, None] - 0.5), -by_soc * stretch.hours[:, None]
        by_traits = *placing, ohmic_v, ohmic_v * tilt, polarisation_v, np.ones_like(soc)
        return Linearised(
            soc=soc,
            off_v=np.nan_to_num(stretch.cell_v - model_v),
            by_level=by_soc * (1 + cells[:, SWING]),
            by_make=by_make.reshape(*soc.shape, -1),
            by_cell=np.dstack([*by_traits, by_soc[..., None] * self.spells_h]),
            slope_v=slope_v,
            drop_v=np.abs(ohmic_v) + np.abs(polarisation_v),
        )


def _spells_h(possible_h: Floats, count: int) -> Floats:
    """[point, cell, spell]: the time in which a balancer may have worked, cut into equal spells."""
    each_h = np.diff(possible_h, axis=0, prepend=0)
    so_far_h = np.cumsum(np.abs(each_h).max(axis=1))
    if not so_far_h[-1]:
        return np.zeros((*possible_h.shape, 0))
    spell = np.minimum(so_far_h / so_far_h[-1] * count, count - 1).astype(int)
    return np.cumsum(each_h[..., None] * (spell[:, None] == np.arange(count))[:, None], axis=0)
