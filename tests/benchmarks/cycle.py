"""The daemon's own share of a cycle, and how the cost grows with the pack."""

import asyncio
import itertools

from drivers.clock import SimulatedClock
from service.core.controller import Controller
from service.core.jobs import InlineJobs
from service.daemon.links import Links
from sim.plant.plant import Plant
from sim.runs.wires import links_to
from tests.benchmarks.timing import ROUNDS, Figure, Loop, duration, in_turn, storage_pack

BUS_S = 6.6e-3  # one conversion, and the frames of 16 devices at 1 MHz
SETTLED = 1200
SIZES = (12, 24, 48, 96, 192, 384)


class Tape:
    """Stands in for the links. It first notes the plant's answers, then gives them without it."""

    problem = None

    def __init__(self, links):
        self.clock, self._links, self._answers = links.clock, links, []

    def rewind(self):
        self.clock, self._links, self._answers = SimulatedClock(), None, iter(self._answers)

    async def transfer(self, frames):
        if self._links:
            self._answers.append((await self._links.spi.transfer(frames), self.clock.now()))
            return self._answers[-1][0]
        replies, time_s = next(self._answers)
        await self.clock.sleep_until(time_s)
        return replies

    def receive(self):
        if self._links:
            self._answers.append(self._links.can.receive())
            return self._answers[-1]
        return next(self._answers)

    def send(self, frames):
        if self._links:
            self._links.can.send(frames)

    def set(self, high):
        pass


def daemon_alone(scenario):
    tape = Tape(links_to(Plant(scenario, 0), SimulatedClock()))

    def daemon():
        links, beats = Links(tape, tape, tape, tape.clock), itertools.count()
        controller = Controller(scenario.daemon_config(), links, InlineJobs())

        async def cycles(count):
            for beat in itertools.islice(beats, count):
                await tape.clock.sleep_until(beat * scenario.control.cycle_s)
                snapshot = await controller.cycle()
            assert snapshot.levels.any()

        return lambda count=Loop.CYCLES: asyncio.run(cycles(count))

    daemon()(SETTLED + ROUNDS * Loop.CYCLES)
    tape.rewind()
    stretch = daemon()
    stretch(SETTLED)
    return stretch


def figures():
    stretches_s = in_turn(*(daemon_alone(storage_pack(cells)) for cells in SIZES))
    cycle_s = {cells: s / Loop.CYCLES for cells, s in zip(SIZES, stretches_s, strict=True)}
    share = cycle_s[192] / BUS_S
    measured = f"{share:.2f} ({duration(cycle_s[192])} of {duration(BUS_S)})"
    yield Figure("Daemon's CPU per cycle over bus time", measured, "0.25 or less", share <= 0.25)
    for what, costs_s in (
        ("Daemon's cycle", stretches_s),
        ("Simulated cycle", in_turn(*(Loop(cells).stretch for cells in SIZES))),
    ):
        yield Figure(
            f"{what} at 12, 24 ... 384 cells",
            ", ".join(f"{cost_s / costs_s[0]:.1f}" for cost_s in costs_s),
            "at most doubling",
            all(after <= 2 * before for before, after in itertools.pairwise(costs_s)),
        )
