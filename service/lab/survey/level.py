"""A first guess at the pack's SOC through a stretch, for the fit to start from.

LiFePO4's curve is so flat that a local search would keep any wrong start. This is the
forward-backward algorithm (Rabiner, 1989) over every SOC, with the counted charge as its motion.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from drivers.arrays import Floats
from service.core.cells.tables import ROOM_C
from service.lab.survey.fit import Start
from service.lab.survey.make import GAIN, OHMIC_TABLE, TABLE, Make
from service.lab.survey.rows import middle
from service.lab.survey.stretches import Stretch

STEP = 0.004
GRID: Floats = np.arange(-3.0, 254.0) * STEP
NEAR_STEPS = (5, 20)  # half the distance at which the furthest cell often is, and rarely passes
GAINS = np.geomspace(1 / 8, 8, 25)
INDEPENDENT_SOC = 0.05  # a learnt curve's error is much the same over this much
WORTH_AT_REST, GUESSED_WORTH = 0.05, 6.0  # in independent readings: of a point, and of a stretch
LEARNT_ERROR = 0.3  # of the first guess's


def level(make: Make, stretch: Stretch, start: Start) -> Floats:
    learnt = not np.array_equal(start.guess[TABLE], make.first.mean[TABLE])
    cost = _cost(make, stretch, start.guess, LEARNT_ERROR if learnt else 1.0)
    path = np.abs(stretch.charge) + np.sqrt(stretch.unlogged_variance)
    worth = np.minimum(path / INDEPENDENT_SOC + WORTH_AT_REST, 1)
    if not learnt:
        # A guessed curve errs alike all along a swing, however many points there are.
        swings = 1 + np.sum(stretch.unlogged_variance > INDEPENDENT_SOC**2)
        worth = np.full_like(worth, min(GUESSED_WORTH * swings / len(worth), 1))
    likely = np.exp(-cost * worth[:, None])
    first = (1 + ((GRID - start.soc) / (start.soc_sigma + 0.01)) ** 2) ** -3
    moves, between = _moves(stretch, start.guess[GAIN])
    beliefs, later = _forward(first, likely, moves)[0], np.ones_like(GRID)
    for point, (shift, blur) in reversed(list(enumerate(moves))):
        beliefs[point] *= later
        later = _moved(later * likely[point], -shift, blur)
        later /= later.sum()
    return np.asarray(beliefs @ GRID / beliefs.sum(axis=1) + between)


def likeliest_gain(make: Make, stretch: Stretch, error: float) -> float:
    """The make's capacity over the true one, which is believed to be 1 to within `error`."""
    cost = _cost(make, stretch, make.first.mean, 1.0)
    likely = np.exp(-cost * GUESSED_WORTH / len(cost))
    costs = 2 * np.log1p((np.log(GAINS) / error) ** 2 / 3)
    costs += [_forward(np.ones_like(GRID), likely, _moves(stretch, gain)[0])[1] for gain in GAINS]
    return float(GAINS[costs.argmin()])


def _cost(make: Make, stretch: Stretch, values: Floats, error: float) -> Floats:
    """[point, GRID]: the negative log-likelihood of the middle cell's voltage."""
    tables = make.tables(values, GRID)
    branch_v = tables[:OHMIC_TABLE].sum(axis=0)
    drop_v = stretch.drives * np.median(stretch.cold, axis=1)[:, None] @ tables[OHMIC_TABLE:]
    hysteresis_v = np.outer(np.tanh(20 * stretch.drives[:, -1]), branch_v)
    model_v = make.ocv_v(values, GRID) + drop_v + hysteresis_v
    error_v = error * make.model.at(GRID, ROOM_C).error_v
    sigma_v = np.sqrt(error_v**2 + (0.3 * drop_v) ** 2 + (0.7 * branch_v) ** 2)

    def cost(cell_v: Floats) -> Floats:
        return np.asarray(3 * np.log1p(((cell_v[:, None] - model_v) / sigma_v) ** 2 / 5))

    # Often one cell alone reaches a knee. The others are then not far from it.
    lowest, highest = (cost(of.reduce(stretch.cell_v, axis=1)) for of in (np.fmin, np.fmax))
    total = cost(middle(stretch.cell_v)) + np.log(sigma_v / sigma_v.min())
    for near in NEAR_STEPS:
        total += minimum_filter1d(lowest, 2 * near + 1, mode="nearest", origin=near) / 2
        total += minimum_filter1d(highest, 2 * near + 1, mode="nearest", origin=-near) / 2
    return np.asarray(total)


def _moves(stretch: Stretch, gain: float) -> tuple[list[tuple[int, float]], Floats]:
    """Each point's shift and blur in steps of the grid, and the SOC that is left between steps."""
    moved = gain * np.cumsum(stretch.charge)
    variance = np.cumsum(gain**2 * stretch.charge_variance + stretch.unlogged_variance)
    steps = np.round(moved / STEP).astype(int)
    # Variance is saved up until it is worth a step.
    shifts, blurs = np.diff(steps, prepend=0), np.sqrt(np.diff(variance // STEP**2, prepend=0))
    return list(zip(shifts.tolist(), blurs.tolist(), strict=True)), moved - steps * STEP


def _forward(first: Floats, likely: Floats, moves: list[tuple[int, float]]) -> tuple[Floats, float]:
    beliefs, belief, cost = np.empty_like(likely), first / first.sum(), 0.0
    for point, move in enumerate(moves):
        belief = _moved(belief, *move) * likely[point]
        cost -= np.log(total := belief.sum())
        beliefs[point] = belief = belief / total
    return beliefs, cost


def _moved(belief: Floats, shift: int, blur: float) -> Floats:
    if shift:
        belief = np.interp(GRID - shift * STEP, GRID, belief, left=0, right=0)
    if blur:
        belief = gaussian_filter1d(belief, min(blur, 0.5 / STEP), mode="constant")
    return belief + 1e-40
