"""The estimator at 192 cells, beside one filterpy filter per cell that corrects as often."""

import numpy as np
from filterpy.kalman import KalmanFilter

from service.core.estimation.estimator import Estimator
from service.core.tuning import WINDOW_S
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.benchmarks.timing import ROUNDS, faster, in_turn

SETTLED_WINDOWS, FEW = 2, 10


def filterpy_steps(cells):
    """SOC, two RC voltages and hysteresis. It is spared the cost of looking up a cell model."""
    filters = [KalmanFilter(dim_x=4, dim_z=1, dim_u=1) for _ in range(cells)]
    for one in filters:
        one.F, one.B = np.diag([1, 0.99, 0.999, 1.0]), np.full((4, 1), 1e-5)
        one.H, one.Q, one.R = np.array([[0.8, 1, 1, 0.01]]), 1e-9 * np.eye(4), np.array([[1e-6]])

    def steps(count, correct_every):
        for step in range(1, count + 1):
            for one in filters:
                one.predict(u=1.0)
                if step % correct_every == 0:
                    one.update(0.48)

    return steps


def figures():
    scenario, samples = load_scenario("storage-192s"), []
    rig, window = Rig(scenario), round(WINDOW_S / scenario.control.cycle_s)
    rig.loop.listeners.append(lambda snapshot: samples.append(snapshot.reading.sample))
    rig.run(WINDOW_S * (SETTLED_WINDOWS + ROUNDS + 1))
    estimator = Estimator(scenario.design.model, scenario.design.cell_ah, scenario.estimator)
    pending, peer = iter(samples), filterpy_steps(scenario.monitor.cells)

    def ours(count, correct_every):
        for step in range(1, count + 1):
            estimator.update(next(pending), last=step % correct_every == 0)

    ours(SETTLED_WINDOWS * window, window)
    ours_s, peer_s = in_turn(lambda: ours(window, window), lambda: peer(window, window))
    what = "Estimator against filterpy, both correcting"
    yield faster(f"{what} twice a minute", ours_s / window, peer_s / window, 20)
    ours_s, peer_s = in_turn(lambda: ours(FEW, 1), lambda: peer(FEW, 1))
    yield faster(f"{what} always", ours_s / FEW, peer_s / FEW)
