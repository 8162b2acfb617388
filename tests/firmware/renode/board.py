"""The image in Renode, wired to the same power stage as in unicorn.

Renode's TIM1 only counts up, and ignores the main output enable. So it shows each pin's duty, but
not the diagonals' phase, and a pin with no edge is taken to be low.
"""

import itertools
import json
import os
import subprocess
from collections import deque
from pathlib import Path

from drivers.canbus.link import CanFrame
from sim.firmware.mcu import STEP_S
from sim.firmware.stage import Pins, Stage

HERE = Path(__file__).parent
SCRIPT = """\
mach create
machine LoadPlatformDescription @{platform}
cpu PerformanceInMips 24
emulation SetGlobalQuantum "0.00002"
macro reset "sysbus LoadELF @{elf}"
runMacro $reset
include @{probe}
serve "{requests}" "{replies}"
quit
"""


class RenodeBoard:
    def __init__(self, prefix: Path, elf: Path, folder: Path) -> None:
        self.stage = Stage([3.3 * tap for tap in range(13)], seed=0)
        self.pins = Pins(0, False, ((0, 0), (0, 0)), 0)
        self.arriving: deque[CanFrame] = deque()
        self.time_s = 0.0
        self._elf, self._log = elf, folder / "renode.log"
        self._patches: list[tuple[int, int]] = []
        chip = prefix / "share/renode-cli/platforms/cpus/stm32f072.repl"
        platform, script = folder / "board.repl", folder / "run.resc"
        platform.write_text(f'using "{chip}"\n' + (HERE / "board.repl").read_text())
        requests, replies = os.pipe(), os.pipe()
        theirs = requests[0], replies[1]
        paths = dict(zip(("requests", "replies"), (f"/dev/fd/{fd}" for fd in theirs), strict=True))
        script.write_text(
            SCRIPT.format(platform=platform, elf=elf, probe=HERE / "probe.py", **paths)
        )
        with self._log.open("w") as log:
            self._renode = subprocess.Popen(
                [prefix / "bin/renode", "--disable-gui", "--console", "--plain", script],
                env=os.environ
                | {"CONDA_PREFIX": str(prefix), "DOTNET_ROOT": f"{prefix}/lib/dotnet"},
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=theirs,
            )
        for fd in theirs:
            os.close(fd)
        self._requests, self._replies = os.fdopen(requests[1], "w"), os.fdopen(replies[0])

    @property
    def log(self) -> str:
        return self._log.read_text()

    def patch(self, function: str, instruction: int) -> None:
        """Replaces its first instruction, until the next reset."""
        symbols = subprocess.check_output(["arm-none-eabi-nm", self._elf], text=True).split()
        self._patches.append((int(symbols[symbols.index(function) - 2], 16), instruction))

    def step(self) -> list[CanFrame]:
        millivolts = [1000 * self.stage.input_v(pin) for pin in range(5)]
        heard = [(can_id, list(data)) for can_id, data in self.arriving]
        print(
            [self.stage.enabled, millivolts, heard, self._patches], file=self._requests, flush=True
        )
        self.arriving.clear()
        self._patches.clear()
        reply = self._replies.readline()
        assert reply, self.log
        b, c, frames, edges = json.loads(reply)
        (first, sweep_hz), (second, _) = (
            _duty([e[1:] for e in edges if e[0] == p]) for p in (8, 9)
        )
        coils = c & 0x1FFF | b >> 12 << 13
        self.pins = Pins(coils, bool(b & 2), ((0, first), (1 - second, 1)), sweep_hz / 2)
        self.stage.step(self.pins)
        self.time_s += STEP_S
        return [CanFrame(can_id, bytes(data)) for can_id, data in frames]

    def close(self) -> None:
        self._requests.close()
        self._replies.close()
        self._renode.wait(120)


def _duty(edges: list[list[float]]) -> tuple[float, float]:
    """Of the last whole period, and its frequency."""
    periods = [
        (fall - rise, again - rise)
        for ((high, rise), (_, fall)), (_, (_, again)) in itertools.pairwise(
            itertools.pairwise(edges)
        )
        if high
    ]
    if not periods:
        return 0.0, 0.0
    high_s, period_s = periods[-1]
    return high_s / period_s, 1 / period_s
