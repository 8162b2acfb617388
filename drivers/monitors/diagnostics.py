"""When each diagnostic runs, and when its verdict is believed.

All of them run in the first scan. From then on the open-wire test keeps a period of its own, and
the self-tests take turns in the scans between.

All have run again within 15 s, or 30 s while open-wire tests fill every scan. A finding comes or
goes only when two runs agree. A test fails when:

- Open wire: the test current moves a cell by 400 mV (LTC6803: 200 mV), or empties it.
- Self-test and multiplexer: the chip's own patterns or test fail.
- Reference: it is outside 2.1 to 2.9 V (LTC6803), or off 3 V by 15 mV (LTC6804), 10 mV (LTC6811) or
  14 mV (later parts).
- Die temperature: it is above 100 °C.
- Supplies, from the LTC6804 on: analog is outside 4.5 to 5.5 V, or digital outside 2.7 to 3.6 V.
- Sum of cells, from the LTC6804 on: it differs from the device's stack voltage by 1 %.
- Overlap, from the LTC6811 on: two converters differ by 10 mV on one cell.
"""

import math
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import TypeVar

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.bus import Unanswered
from drivers.monitors.chip import Chip, Findings
from drivers.monitors.interface import Finding, Problem
from drivers.reductions import largest, smallest

OPEN_WIRE_PERIOD_S = 1.8  # under 3 s once rounded up to whole cycles of up to 1 s
SELF_TEST_TURN_S = 1.8

# A loose tap drifts. Cells that move this far apart bring the open-wire test forward.
SUSPECT_DRIFT_V = 0.05
OFF_SCALE_V = 6.0  # stands in for NaN, so that losing a reading counts as a move

Fault = TypeVar("Fault")


class Diagnostics:
    def __init__(self, chip: Chip, cells: int) -> None:
        self.findings: Findings = ()
        self.complete = False  # every test has given a verdict
        self.open_taps: tuple[int, ...] = ()
        self._chip = chip
        self._verdicts: dict[int, Findings] = {}
        self._tested_v = np.zeros(cells)
        self._open_wire_due_s = self._self_test_due_s = -math.inf
        self._turn = 0

    def wires_due(self, now_s: float) -> bool:
        return now_s >= self._open_wire_due_s

    async def run_due(self, now_s: float, cell_v: Floats) -> bool:
        """Returns whether any test ran. One that gets no verdict stays due."""
        open_wire = self.wires_due(now_s) or self._has_drifted(cell_v)
        # A self-test gives way to the open-wire test to keep the scan short, but not for ever.
        self_test = now_s >= self._self_test_due_s + (SELF_TEST_TURN_S if open_wire else 0)
        if not (open_wire or self_test):
            return False
        try:
            if open_wire:
                await self._test_wires(now_s, cell_v)
            if self_test:
                await self._take_turn(now_s)
        except Unanswered:
            pass
        finally:
            wires = [Finding(Problem.OPEN_WIRE, f"tap {tap} open") for tap in self.open_taps]
            self.findings = sum(self._verdicts.values(), tuple(wires))
        return True

    def _has_drifted(self, cell_v: Floats) -> bool:
        if self.open_taps:
            return False
        moved_v = np.fmin(cell_v, OFF_SCALE_V) - self._tested_v
        return largest(moved_v) - smallest(moved_v) > SUSPECT_DRIFT_V

    async def _test_wires(self, now_s: float, cell_v: Floats) -> None:
        async def test() -> tuple[int, ...]:
            return tuple((await self._chip.open_taps()).nonzero()[0].tolist())

        self.open_taps = tuple(sorted(await _confirmed(test, self.open_taps)))
        self._open_wire_due_s = now_s + OPEN_WIRE_PERIOD_S
        self._tested_v = np.fmin(cell_v, OFF_SCALE_V)

    async def _take_turn(self, now_s: float) -> None:
        tests = self._chip.self_tests
        for _ in range(1 if self.complete else len(tests) - self._turn):
            standing = self._verdicts.get(self._turn, ())
            self._verdicts[self._turn] = await _confirmed(tests[self._turn], standing)
            self._turn = (self._turn + 1) % len(tests)
        self.complete = True
        self._self_test_due_s = now_s + SELF_TEST_TURN_S


async def _confirmed(
    test: Callable[[], Awaitable[tuple[Fault, ...]]], standing: tuple[Fault, ...]
) -> tuple[Fault, ...]:
    """A fault comes or goes only if two runs agree on it, as a load step can spoil any one run."""
    first = await test()
    if first == standing:
        return standing
    votes = Counter(standing + first + await test())
    return tuple(fault for fault, count in votes.items() if count >= 2)
