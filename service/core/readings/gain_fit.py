"""Least squares for the ratios of a board's currents, with its resistances unknown."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats, Ints
from service.core import tuning
from service.core.circuits.flyback import TOLERANCE

PRIOR_WEIGHT = 3 / TOLERANCE**2  # of an error that is anywhere within the tolerance


@dataclass(slots=True)
class GainFit:
    """The logarithms of one board's gains. Resistances drift, so each pass fits its own."""

    weight: Floats
    pull: Floats
    errors: Floats

    @classmethod
    def blank(cls, channels: int) -> "GainFit":
        return cls(np.zeros((channels, channels)), np.zeros(channels), np.zeros(channels))

    def add(self, channels: Ints, paths: Floats, step_v: Floats, sigma_v: Floats) -> Floats:
        """Each argument has a row for each response. Returns the new estimate."""
        errors = self.errors
        seen = (step_v / sigma_v).ravel()
        owner = np.eye(len(errors))[channels].repeat(step_v.shape[1], axis=0)
        rated = (paths / sigma_v[..., np.newaxis]).reshape(len(seen), -1)
        for _ in range(tuning.REPEATS):
            basis = rated * np.exp(owner @ errors)[:, np.newaxis]
            inverse = np.linalg.pinv(basis, 1e-9)
            fitted = basis @ (inverse @ seen)
            # Only what no other choice of resistances could explain tells of the gains.
            slope = owner * fitted[:, np.newaxis]
            slope -= basis @ (inverse @ slope)
            misfit = float(np.mean((seen - fitted) ** 2))
            weight = tuning.PASS_MEMORY * self.weight + slope.T @ slope / max(misfit, 1.0)
            pull = tuning.PASS_MEMORY * self.pull + slope.T @ (
                seen - fitted + slope @ errors
            ) / max(misfit, 1)
            errors = np.linalg.solve(PRIOR_WEIGHT * np.eye(len(errors)) + weight, pull).clip(
                -1.0, 1.0
            )
        if misfit <= tuning.PEER_SIGMAS**2:
            self.weight, self.pull, self.errors = weight, pull, errors
        return np.array(self.errors)
