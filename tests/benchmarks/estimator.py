"""The estimator, and a whole simulated cycle, beside one filterpy filter per cell."""

import numpy as np
from filterpy.kalman import KalmanFilter

from service.core.estimation.estimator import Estimator
from sim.runs.rig import Rig
from tests.benchmarks.timing import ROUNDS, Loop, faster, in_turn, storage_pack

CELLS, PEER_STEPS = 192, 10


def filterpy_steps():
    """SOC, two RC voltages and hysteresis. It is spared the cost of looking up a cell model."""
    filters = [KalmanFilter(dim_x=4, dim_z=1, dim_u=1) for _ in range(CELLS)]
    for one in filters:
        one.F, one.B = np.diag([1, 0.99, 0.999, 1.0]), np.full((4, 1), 1e-5)
        one.H, one.Q, one.R = np.array([[0.8, 1, 1, 0.01]]), 1e-9 * np.eye(4), np.array([[1e-6]])

    def steps():
        for _ in range(PEER_STEPS):
            for one in filters:
                one.predict(u=1.0)
                one.update(0.48)

    return steps


def figures():
    scenario, samples = storage_pack(CELLS), []
    rig, settled = Rig(scenario), 1200
    rig.loop.listeners.append(lambda snapshot: samples.append(snapshot.reading.sample))
    rig.run(scenario.control.cycle_s * (settled + (ROUNDS + 1) * Loop.CYCLES))
    estimator = Estimator(scenario.design.model, scenario.design.capacity_ah, scenario.estimator)
    pending = iter(samples)

    def steps(count=Loop.CYCLES):
        for _ in range(count):
            estimator.update(next(pending))

    steps(settled)
    ours_s, loop_s, peer_s = in_turn(steps, Loop(CELLS).stretch, filterpy_steps())
    peer_s /= PEER_STEPS
    yield faster("Estimator step against filterpy", ours_s / Loop.CYCLES, peer_s, 20)
    yield faster("Whole simulated cycle against that", loop_s / Loop.CYCLES, peer_s, 1)
