"""Sun et al. 2015: a particle swarm gives each cell one step, and the steps run in order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.programme import Schedule
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.one_converter import OneConverter
from service.core.balancing.strategy import View
from service.core.circuits.circuit import Circuit
from service.core.jobs import Job, Jobs

# The paper's Table I.
PARTICLES, ITERATIONS = 40, 100
FIRST_INERTIA, LAST_INERTIA = 0.9, 0.4
ACCELERATION = 2.0
# The paper gives no speed limit. This one is a share of the search range.
TOP_SPEED = 0.1


@dataclass(slots=True)
class PsoMemory:
    stop_at_s: Floats
    flights: int = 0
    flying: bool = False


class Pso(OneConverter):
    """If the steps leave the pack short of the target, the swarm flies again from there."""

    memory: PsoMemory

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self.memory = PsoMemory(circuit.off())

    def levels(self, view: View) -> Floats:
        memory = self.memory
        if not memory.flying and not len(self._steps_left(view)):
            self.jobs.start(Job.PLAN, partial(self._fly, view, memory.flights))
            memory.flights, memory.flying = memory.flights + 1, True
        if memory.flying and (schedule := self.jobs.result(Job.PLAN)):
            memory.stop_at_s, memory.flying = view.on_time_s + schedule.on_time_s, False
        self.remaining_s = np.maximum(memory.stop_at_s - view.on_time_s, 0.0)
        for channel in self._steps_left(view):
            return self.only(channel, min(1.0, self.remaining_s[channel] / view.cycle_s))
        return self.circuit.off()

    def finished(self, view: View) -> bool:
        return view.on_target and not len(self._steps_left(view))

    def _fly(self, view: View, earlier: int) -> Schedule:
        """Each flight takes up the random numbers where the earlier ones left them."""
        draws = earlier * 2 * (ITERATIONS + 1) * PARTICLES * self.circuit.cells
        rng = np.random.Generator(np.random.PCG64(2015).advance(draws))
        on_time_s = swarm(self.circuit, view, rng)
        return Schedule(on_time_s, float(on_time_s.sum()), np.ones(1))

    def _steps_left(self, view: View) -> list[int]:
        left = self.memory.stop_at_s - view.on_time_s >= self.circuit.min_level * view.cycle_s
        return [int(channel) for channel in np.flatnonzero(left)]


def effect_per_s(circuit: Circuit, view: View) -> Floats:
    """SOC gained by each cell (column) in one second of each channel (row)."""
    rating = view.rating
    flat_out_a = [
        circuit.cell_a(one * rating.source_a, one * rating.sink_a)
        for one in np.eye(len(circuit.channels))
    ]
    return np.array(flat_out_a) / (3600 * view.capacity_ah)


def fitness(on_time_s: Floats, final_soc: Floats) -> Floats:
    """Equation 13, which takes time in hours and SOC in per cent."""
    score: Floats = (on_time_s.sum(axis=-1) / 3600) ** 2 + (100 * final_soc).var(axis=-1)
    return score


def swarm(circuit: Circuit, view: View, rng: np.random.Generator) -> Floats:
    """On-times per channel. A particle holds each cell's step in seconds, positive to charge."""
    effect = effect_per_s(circuit, view)

    def on_times(steps_s: Floats) -> Floats:
        both = np.stack([np.maximum(-steps_s, 0), np.maximum(steps_s, 0)], axis=-1)
        return both.reshape(*steps_s.shape[:-1], -1)

    def score(steps_s: Floats) -> Floats:
        final_soc = view.soc + on_times(steps_s) @ effect
        possible = ((final_soc >= 0) & (final_soc <= 1)).all(axis=-1)
        return fitness(on_times(steps_s), final_soc) + np.where(possible, 0, 1e6)

    reach_s = np.abs(view.soc - view.soc.mean()).max() / np.abs(effect).max()
    position = rng.uniform(-reach_s, reach_s, (PARTICLES, circuit.cells))
    top_speed = 2 * reach_s * TOP_SPEED
    velocity = rng.uniform(-top_speed, top_speed, position.shape)
    best, best_score = position.copy(), score(position)
    for inertia in np.linspace(FIRST_INERTIA, LAST_INERTIA, ITERATIONS):
        own, common = ACCELERATION * rng.random((2, *position.shape))
        leader = best[best_score.argmin()]
        velocity = inertia * velocity + own * (best - position) + common * (leader - position)
        velocity = velocity.clip(-top_speed, top_speed)
        position = position + velocity
        scores = score(position)
        better = scores < best_score
        best[better], best_score[better] = position[better], scores[better]
    return on_times(best[best_score.argmin()])
