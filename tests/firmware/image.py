"""The STM32F072 image: how to build it, and a bench that commands it on simulated time."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

from crccheck.crc import Crc8SaeJ1850

from drivers.canbus.link import CanFrame
from drivers.equalizer.codec import decode_flow, decode_status
from drivers.equalizer.messages import BoardStatus, Flow
from sim.firmware.board import ImageBoard
from sim.firmware.mcu import Mcu
from tests.processes import ROOT, need

FIRMWARE = ROOT / "deploy" / "firmware"
OFF, DISCHARGE, CHARGE, ALL_OFF = range(4)
Edit = tuple[str, str, str]  # in this file, replace this with that


def copied(folder: Path) -> Path:
    return shutil.copytree(FIRMWARE, folder / "firmware", ignore=shutil.ignore_patterns("build"))


@functools.cache
def built(*variables: str, edits: tuple[Edit, ...] = ()) -> bytes:
    need("arm-none-eabi-gcc")
    with tempfile.TemporaryDirectory() as folder:
        copy = copied(Path(folder))
        for name, old, new in edits:
            text = (copy / name).read_text()
            assert text.count(old) == 1, old
            (copy / name).write_text(text.replace(old, new))
        subprocess.run(["make", "-s", "-C", copy, "image", *variables], check=True)
        return (copy / "build" / "stm32f072.bin").read_bytes()


def command(
    direction: int,
    cell: int,
    milliamperes: int,
    counter: int,
    tick: int,
    lease_ms: int = 500,
    unit: int = 0,
    address: int = 0,
) -> CanFrame:
    """Laid out from the protocol's page."""
    bits = counter % 16 << 4 | direction << 8 | unit << 10 | tick << 12 | cell << 24
    body = (bits | milliamperes << 32 | lease_ms // 20 << 48).to_bytes(7, "little")
    return CanFrame(0x100 + address, body + bytes([Crc8SaeJ1850.calc(bytes([address, 1]) + body)]))


class Bench:
    def __init__(
        self,
        image: bytes | None = None,
        cell_v: float = 3.3,
        bitrate: int = 500_000,
        seed: int = 0,
        board: ImageBoard | None = None,
    ) -> None:
        tap_v = [cell_v * tap for tap in range(13)]
        self.board = board or ImageBoard(image or built(), tap_v, bitrate, seed)
        self.stage = self.board.stage
        self.frames: list[CanFrame] = []
        self.cell_a: list[float] = []  # the truth, as each millisecond's mean
        self.string_a: list[float] = []
        self._counter = 0

    def wait(self, milliseconds: int) -> "Bench":
        for _ in range(milliseconds):
            self.frames += self.board.step()
            self.cell_a.append(1000 * self.stage.cell_as)
            self.string_a.append(1000 * self.stage.string_as)
        return self

    def tell(self, direction: int, cell: int = 0, milliamperes: int = 0, **more: int) -> "Bench":
        self._counter += 1
        frame = command(direction, cell, milliamperes, self._counter, self.status.tick, **more)
        self.board.arriving.append(frame)
        return self

    @property
    def mcu(self) -> Mcu:
        return self.board.mcu

    @property
    def status(self) -> BoardStatus:
        newest = next(frame for frame in reversed(self.frames) if frame.id >= 0x180)
        status = decode_status(newest, 0.0)
        assert status
        return status

    @property
    def flows(self) -> list[Flow]:
        return [flow for f in self.frames if f.id < 0x180 and (flow := decode_flow(f))]

    @property
    def closed(self) -> set[str]:
        names = [f"M{n}" for n in range(1, 14)] + [f"P{n}" for n in range(1, 5)]
        return {name for bit, name in enumerate(names) if self.stage.relays.contacts >> bit & 1}

    @property
    def off(self) -> bool:
        return not (self.stage.switching or self.stage.cell_a or self.closed)
