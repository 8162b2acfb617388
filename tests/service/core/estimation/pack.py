"""Simulated cells wired straight to the estimator, with noisy sensors and an ideal equalizer."""

import numpy as np

from service.core.estimation.estimator import Estimator
from service.core.estimation.interface import Sample
from service.core.estimation.settings import EstimatorSettings
from service.files.cells import load_cell
from sim.plant.cells import CellSpread, CircuitCells

LFP = load_cell("a123-26650-lfp")
NCA = load_cell("panasonic-18650pf-nca")


class Pack:
    def __init__(self, model, soc, seed=0, offset_a=0.0, plant=None, **spread):
        self.rng = np.random.default_rng(seed)
        self.count = len(soc)
        self.model = model
        self.cells = CircuitCells(plant or model, np.array(soc), CellSpread(**spread), self.rng)
        self.estimator = self.new_estimator()
        self.offset_a = offset_a
        self.offset_v = self.rng.normal(0, 0.0003, self.count)
        self.balance_gain = 1 + self.rng.normal(0, 0.005)
        self.unread = np.zeros(self.count, dtype=bool)
        self.sensor_lost = False
        self.time_s = 0.0

    def new_estimator(self):
        capacity_ah = np.full(self.count, self.model.capacity_ah)
        return Estimator(self.model, capacity_ah, EstimatorSettings())

    def sample(self, interval_s, pack_a=0.0, balance_a=0.0):
        balance_a = balance_a + np.zeros(self.count)
        self.cells.step(pack_a + balance_a, interval_s)
        self.time_s += interval_s
        cell_v = self.cells.voltage_v(pack_a + balance_a) + self.offset_v
        cell_v += self.rng.normal(0, 0.0003, self.count)
        cell_v[self.unread] = np.nan
        read_a = np.nan if self.sensor_lost else pack_a + self.offset_a
        balance_a = balance_a * self.balance_gain
        temperature_c = self.cells.temperature_c
        return Sample(interval_s, read_a, balance_a, read_a, balance_a, cell_v, temperature_c)

    def step(self, interval_s, pack_a=0.0, balance_a=0.0):
        self.estimate = self.estimator.update(self.sample(interval_s, pack_a, balance_a))
        return self.estimate

    def run(self, duration_s, pack_a=0.0, balance_a=0.0, interval_s=10.0):
        for _ in range(round(duration_s / interval_s)):
            self.step(interval_s, pack_a, balance_a)
        return self.estimate

    @property
    def error(self):
        return self.estimate.soc - self.cells.soc

    @property
    def relative_error(self):
        return self.error - self.error.mean()

    @property
    def gap(self):
        return np.ptp(self.cells.soc)

    @property
    def proven_gap(self):
        soc, margin = self.estimate.soc, 2 * self.estimate.relative_sigma
        return (soc - margin).max() - (soc + margin).min()

    def toward_mean(self, current_a):
        """Currents that move the cell farthest from the estimated mean toward it."""
        apart = self.estimate.soc - self.estimate.soc.mean()
        cell = np.abs(apart).argmax()
        return (
            -np.sign(apart[cell]) * current_a * ((np.arange(self.count) == cell) - 1 / self.count)
        )
