"""The programme beside a dense linprog of the same problem, and beside a swarm."""

import contextlib
import tempfile

import numpy as np
from scipy.optimize import linprog

from service.core.balancing.programme import Goal, Programme
from service.core.balancing.strategies import pso
from sim.plant.scenario import load_scenario
from tests.benchmarks.timing import Figure, faster, in_turn


class Problem:
    def __init__(self, name):
        scenario = load_scenario(name)
        self.circuit, self.rating = scenario.design.circuit, scenario.ideal_pack().rating
        self.capacity_ah = scenario.design.capacity_ah
        self.soc = np.array(scenario.plant.soc_pct) / 100
        self.target = scenario.balancing.target_gap_pct / 100
        source_a, sink_a = np.diag(self.rating.source_a), np.diag(self.rating.sink_a)
        flat_out_a = [self.circuit.cell_a(*pair) for pair in zip(source_a, sink_a, strict=True)]
        self.per_hour = np.array(flat_out_a).T / self.capacity_ah[:, None]
        self._kept = Programme(self.circuit)
        self._rng = np.random.default_rng(0)

    def plan_s(self, programme=None, soc=None):
        half_width = np.full(len(self.soc), self.target / 2)
        goal = Goal(self.soc if soc is None else soc, self.capacity_ah, half_width)
        return (programme or Programme(self.circuit)).solve(self.rating, goal).time_s

    def replan_s(self):
        """After the estimates have moved by about what one converter does between two plans."""
        return self.plan_s(self._kept, self.soc + self._rng.normal(0, 3e-4, len(self.soc)))

    def dense_s(self):
        """The same two stages: the least time, then the least loss within it."""
        cells, channels = self.per_hour.shape
        turns = np.eye(self.circuit.converters)[self.circuit.converter].T
        floor, nothing = np.ones((cells, 1)), np.zeros((cells, 1))
        rows = np.block(
            [
                [self.per_hour, -floor, nothing],
                [-self.per_hour, floor, nothing],
                [turns, np.tile([0, -1], (len(turns), 1))],
            ]
        )
        limits = np.concatenate([self.target - self.soc, self.soc, np.zeros(len(turns))])
        hours = linprog(np.eye(channels + 2)[-1], rows, limits).fun
        within = [(0, None)] * (channels + 1) + [(0, hours * (1 + 1e-9))]
        assert linprog([*self.rating.loss_w, 0, 0], rows, limits, bounds=within).success
        return 3600 * hours

    def swarm(self):
        import pyswarms

        def score(steps_h):
            hours = np.stack([np.maximum(-steps_h, 0), np.maximum(steps_h, 0)], -1)
            hours = hours.reshape(len(steps_h), -1)
            return pso.fitness(3600 * hours, self.soc + hours @ self.per_hour.T)

        reach_h = np.full(len(self.soc), 0.25)
        pyswarms.single.GlobalBestPSO(
            pso.PARTICLES,
            len(self.soc),
            {"c1": pso.ACCELERATION, "c2": pso.ACCELERATION, "w": pso.FIRST_INERTIA},
            bounds=(-reach_h, reach_h),
            oh_strategy={"w": "lin_variation"},
        ).optimize(score, pso.ITERATIONS, verbose=False)


def figures():
    large = Problem("storage-192s")
    large.replan_s()
    cold_s, warm_s, dense_s = in_turn(large.plan_s, large.replan_s, large.dense_s)
    yield faster("First plan against dense linprog", cold_s, dense_s, 75)
    yield faster("Replan against dense linprog", warm_s, dense_s)
    apart = abs(large.plan_s() / large.dense_s() - 1)
    yield Figure("Their optima differ by", f"{apart:.0e}", "under 1e-06", apart < 1e-6)

    small = Problem("full-bridge-12s")
    # pyswarms leaves a report.log wherever it runs.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ours_s, swarm_s = in_turn(small.plan_s, small.swarm)
    yield faster("First plan against pyswarms, 12 cells", ours_s, swarm_s, 30)
