"""Tests each cell's innovation: its voltage, less what the filter expected of it.

The tests are those of Mehra & Peschon (1971): an innovation must lie inside a gate, and its moving
mean must stay near zero. A cell that fails is an outlier, and `signatures.inflated` says what then
becomes uncertain. Charge cannot jump, so SOC is a suspect only as far as it may have moved unseen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import largest
from service.core import tuning
from service.core.estimation.belief import Belief
from service.core.estimation.observation import Voltages
from service.core.estimation.states import State
from service.core.window import Window


class Outlier(NamedTuple):
    """What it would take to explain each cell's innovation; 0 for a cell that passed."""

    size_v: Floats
    soc: Floats  # the change of SOC, as far as one is possible
    by_soc_v: Floats  # the part of the innovation that it explains
    ohmic: Floats  # the change of relative resistance, or 0 if none could
    load_v: Floats  # the drop that the load makes
    quiet_h: Floats  # since the cell's last outlier


def beyond_gate(sigmas: Floats, gate: float) -> Bools:
    """A wild cell drags the fit and makes sound ones look odd, so the worst go first."""
    odd: Bools = sigmas > max(gate, largest(sigmas) / 2)
    return odd


def resistance_needed(apart_v: Floats, voltages: Voltages, resistance: Floats) -> Floats:
    """The change in relative resistance that would explain each voltage; 0 where none can."""
    total = resistance + apart_v / np.where(voltages.ohmic_v == 0, 1e-12, voltages.ohmic_v)
    possible = (total > tuning.LEAST_OHMICS) & (total < tuning.JOINT_OHMICS)
    return np.where(possible, total - resistance, 0.0)


@dataclass(slots=True)
class Innovations:
    """Arrays are by cell, and are replaced, never written to."""

    last_v: Floats  # in the last window, before any inflation; NaN without a reading
    sigma_v: Floats
    passed_v: Floats  # the gate that its last good voltage passed
    mean: Floats  # moving, in sigmas
    reach: Floats  # how far each SOC may have moved with no voltage showing it
    unread: Floats  # the most that it has moved since its last voltage
    quiet_s: Floats  # since its last outlier
    any_outlier: bool = False

    @classmethod
    def blank(cls, cells: int) -> "Innovations":
        none, unknown = np.zeros(cells), np.full(cells, np.nan)
        return cls(unknown, unknown, none + np.inf, none, none, none, none + tuning.SPELL_S)

    def advance(self, window: Window) -> None:
        load = np.abs(window.pack_charge) + tuning.UNKNOWN_C_RATE * window.missed_s / 3600
        moved = tuning.PARTING_SHARE * load + np.abs(window.balance_charge)
        moved += tuning.MOST_LEAK * window.duration_s / 3600
        self.reach, self.unread = np.minimum(self.reach + moved, 0.5), self.unread + load + moved
        self.quiet_s = self.quiet_s + window.duration_s
        self.last_v = self.sigma_v = self.last_v + np.nan

    def note(self, own_v: Floats, sigma_v: Floats, cells: Bools) -> None:
        """Keeps the first of a window, which shows what the filter had not expected."""
        new = cells & np.isnan(self.last_v)
        self.last_v = np.where(new, own_v, self.last_v)
        self.sigma_v = np.where(new, sigma_v, self.sigma_v)

    def trailing_v(
        self, own_v: Floats, sigma_v: Floats, voltages: Voltages, cells: Bools
    ) -> Floats:
        """For `cells` that passed the gate: the innovations that have kept to one side.

        The filter follows a slow drift, but trails it. A voltage that passes also bounds the SOC.
        """
        self.passed_v = np.where(cells, tuning.PEER_SIGMAS * sigma_v, self.passed_v)
        hidden_v = self.passed_v + voltages.usual.hysteresis_v
        hidden = (hidden_v + voltages.load_v / 2) / voltages.slope_v()
        self.reach = np.where(cells, np.minimum(self.reach, hidden), self.reach)
        self.unread = np.where(voltages.window.read, 0.0, self.unread)
        sigmas = np.where(cells, own_v / sigma_v, 0.0)
        mean = sigmas + tuning.INNOVATION_MEMORY * (self.mean - sigmas)
        odd = cells & (np.abs(mean) > 1)
        self.mean = np.where(odd, 0.0, mean)
        return np.where(odd, 2 * mean * sigma_v, 0.0)

    def outlier(self, belief: Belief, voltages: Voltages, apart_v: Floats) -> Outlier:
        model, size_v, soc = voltages.model, np.abs(apart_v), belief.average[State.SOC]
        vague = belief.weight @ (voltages.sigma + np.abs(voltages.soc - soc))
        farthest, here_v = self.reach + tuning.PROOF_SIGMAS * vague, model.rest_v(soc)
        needed = np.clip(model.soc_at(here_v + apart_v) - soc.clip(0, 1), -farthest, farthest)
        there = model.at(soc + needed, np.nan)
        # However wrong the SOC is, the voltage can have parted from it only so fast.
        gradual_v = self.passed_v + 2 * there.ocv_slope_v * self.unread
        by_soc_v = np.minimum(np.minimum(np.abs(there.ocv_v - here_v), gradual_v), size_v)
        # What explains only a little of an innovation is not its cause.
        moved = np.abs(needed) * (by_soc_v / (size_v + 1e-9)) ** 2
        moved = np.sign(apart_v) * np.minimum(moved, size_v / tuning.FLAT_SLOPE_V)
        ohmic = resistance_needed(apart_v, voltages, 1 + belief.average[State.OHMIC])
        quiet_h = np.maximum(self.quiet_s, tuning.RELAXING_S) / 3600
        self.quiet_s, self.any_outlier = np.where(apart_v, 0.0, self.quiet_s), True
        return Outlier(size_v, moved, by_soc_v, ohmic, voltages.load_v, quiet_h)
