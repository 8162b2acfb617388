import pytest

from drivers.clock import SimulatedClock
from service.daemon.deadlines import Deadlines


async def test_a_late_cycle_shifts_no_later_deadline_and_causes_no_burst():
    clock, woke_s = SimulatedClock(), []
    deadlines = Deadlines(clock, 1.0)
    await clock.sleep_until(10)  # starting up is not being late
    for work_s in (0.3, 1.2, 0.1, 2.5, 0.1, 0.1):
        await deadlines.next()
        woke_s.append(clock.now())
        await clock.sleep_until(clock.now() + work_s)
    assert woke_s == pytest.approx([10, 11, 12.2, 13, 15.5, 16])
    assert (deadlines.cycles, deadlines.missed) == (6, 1)
    assert deadlines.lateness_s()[2] == pytest.approx(1.5)
