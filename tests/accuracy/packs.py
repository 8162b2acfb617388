"""Simulated packs put through the situations that decide whether balancing can be trusted."""

from typing import NamedTuple

import numpy as np

from tests.service.core.estimation.pack import LFP, NCA, Pack

FULL_BRIDGE_SOC_PCT = (42.0, 36.0, 43.8, 34.7, 47.4, 29.3, 38.7, 43.7, 39.5, 40.4, 37.5, 49.8)
STEP_S = 10.0


class Balancer:
    """An ideal equalizer that starts on a proven gap and stops at half the target."""

    def __init__(self, pack, target, current_a):
        self.pack, self.target, self.current_a = pack, target, current_a
        self.active = False
        self.worst_z = 0.0

    def step(self, pack_a):
        pack = self.pack
        if pack.proven_gap > self.target:
            self.active = True
        elif np.ptp(pack.estimate.soc) < self.target / 2:
            self.active = False
        pack.step(STEP_S, pack_a, pack.toward_mean(self.current_a) if self.active else 0.0)
        z = pack.relative_error / pack.estimate.relative_sigma
        self.worst_z = max(self.worst_z, np.sqrt(np.mean(z**2)))


class Outcome(NamedTuple):
    gap_pct: float
    relative_sigma_pct: float  # of the least certain cell, at the end
    worst_z: float  # RMS over the cells of relative error in relative sigmas, at its worst moment


def outcome(balancer):
    pack = balancer.pack
    return Outcome(100 * pack.gap, 100 * pack.estimate.relative_sigma.max(), balancer.worst_z)


def at_rest(pack, current_a):
    pack.step(0.0)
    balancer = Balancer(pack, 0.01, current_a)
    balancer.step(0.0)
    while balancer.active and pack.time_s < 20_000:
        balancer.step(0.0)
    return outcome(balancer)


def known_lfp_at_rest(seed):
    soc = np.array(FULL_BRIDGE_SOC_PCT) / 100
    pack = Pack(LFP.scaled(5.0), soc, seed)
    pack.estimator.set_soc(soc, 0.0002)
    return at_rest(pack, 2.4)


def unknown_nca_at_rest(seed):
    soc = np.random.default_rng(seed).uniform(0.2, 0.7, 20)
    return at_rest(Pack(NCA.scaled(2.7), soc, seed), 2.0)


class Fortnight(NamedTuple):
    worst_error_pct: float
    worst_z: float  # the largest error of any cell at any time, in sigmas
    error_when_full_pct: float
    offset_a: float


def fortnight_off_full(seed, low=0.3, high=0.7, interval_s=60.0):
    """100 Ah with a 0.1 A offset: a charge and a discharge a day for 14 days, then to full."""
    pack = Pack(LFP.scaled(100.0), np.full(4, 0.5), seed, 0.1 * (-1) ** seed)
    errors, sigmas = [], []
    while pack.time_s < 14 * 86_400:
        hour, level = pack.time_s / 3600 % 24, pack.cells.soc.mean()
        charging, discharging = 9 <= hour < 16 and level < high, not 6 <= hour < 18 and level > low
        estimate = pack.step(interval_s, 10.0 * charging - 5.0 * discharging)
        errors.append(np.abs(pack.error))
        sigmas.append(estimate.sigma)
    while pack.cells.voltage_v(10.0).max() < 3.6:
        pack.step(STEP_S, 10.0)
    return Fortnight(
        100 * np.max(errors),
        np.max(np.divide(errors, sigmas)),
        100 * np.abs(pack.error).max(),
        pack.estimate.current_offset_a,
    )
