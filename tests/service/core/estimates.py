"""Estimates written by hand, for the parts that act on them."""

import numpy as np

from service.core.estimation.interface import Estimate, Health, Sample
from service.files.cells import load_cell

MODEL = load_cell("panasonic-18650pf-nca")


def estimate(soc_pct, sigma_pct=0.01, capacity_ah=3.0, **health):
    zeros = np.zeros(len(soc_pct))
    sigma = zeros + np.divide(sigma_pct, 100)
    per_cell = {
        "size": np.divide(capacity_ah, 3),
        "capacity_sigma": 0.001,
        "covariance": 0.0,
        "resistance": 1.0,
        "polarisation": 1.0,
        "resistance_sigma": 0.02,
        "leak": 0.0,
        "leak_sigma": 1e-5,
        "bias_bound": 0.0,
        "innovation_v": 0.0,
        "innovation_sigma_v": 0.001,
    }
    known = {key: zeros + health.pop(key, usual) for key, usual in per_cell.items()}
    known |= {"outlier": zeros > 0, "inconsistent": False}
    state = Health(pack_capacity_sigma=0.01, **known | health)
    soc = np.array(soc_pct) / 100
    return Estimate(soc, sigma, sigma, zeros + capacity_ah, zeros + 0.02, 0.0, state)


def follow(usage, interval_s, load_a, balance_a, believed, given=0.0):
    sample = Sample(interval_s, load_a, balance_a, load_a, balance_a, believed.soc, believed.soc)
    usage.follow(sample, interval_s, believed, given + 0 * believed.soc, MODEL)
