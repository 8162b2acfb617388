"""The driver alone, against the datasheets' bytes and those of the vendor's firmware."""

import struct

import numpy as np
import pytest

from drivers.clock import SimulatedClock
from drivers.ltc3300 import Ltc3300, codec
from drivers.monitors import comm, open_monitor
from drivers.monitors.ltc681x_codec import Command, header
from drivers.monitors.multiplexed import MultiplexedThermistors
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import Frame, SlowFrame
from drivers.spi.spidev import Message

TWELVE = list(range(1, 13))


class Script:
    """A link that keeps each transfer, and answers those that begin as a vector does."""

    def __init__(self, vector, devices=1, **keys):
        address = vector.get("address")
        addresses = None if address is None else [address]
        self.settings = MonitorSettings(channels=[TWELVE] * devices, addresses=addresses, **keys)
        self.monitor = open_monitor(self.settings, self, SimulatedClock())
        self.balancers = Ltc3300(self.settings, self.monitor.bus)
        self._replies = [bytes.fromhex(frame.get("reply", "")) for frame in vector["frames"]]
        self.expected = [
            bytes.fromhex(frame["send"]) + b"\xff" * len(reply)
            for frame, reply in zip(vector["frames"], self._replies, strict=True)
        ]
        self.transfers = []

    async def transfer(self, frames):
        # The driver first raises chip select, in a round of its own.
        own = [frame for frame in frames if frame.data][2:]
        self.transfers.append(own)
        replies = [b"\xff" * len(frame.data) for frame in frames]
        if [frame.data for frame in own[: len(self.expected)]] == self.expected:
            for k, reply in enumerate(self._replies):
                replies[k - len(own)] = reply.rjust(len(own[k].data), b"\xff")
        return replies

    def sent(self, transfer):
        return [frame.data for frame in self.transfers[transfer]]


def named(vectors, start):
    chosen = [each for each in vectors["transactions"] if each["name"].startswith(start)]
    assert chosen
    return chosen


def as_status(chip):
    flags = (bool(chip[key]) for key in ("cells_ok", "secondary_ok", "temperature_ok"))
    return codec.Status(tuple(cell in chip["gate_ok"] for cell in range(1, 7)), *flags)


def test_the_datasheet_example():
    assert codec.balance_word([3, 0, 0, 1, 0, 0]) == b"\xc1\x02"


def test_command_bytes_and_words(vectors):
    assert [f"{byte:02X}" for byte in codec.Command] == [
        v["byte"] for v in vectors["command_bytes"]
    ]
    for vector in vectors["balance_words"]:
        assert codec.balance_word(vector["codes"]) == bytes.fromhex(vector["word"])
    for vector in vectors["status_words"]:
        assert codec.status(bytes.fromhex(vector["word"])) == as_status(vector)
    for vector in vectors["invalid_words"]:
        assert codec.status(bytes.fromhex(vector["word"])) is None


def test_comm_commands_and_blocks(vectors):
    for vector in vectors["comm_commands"]:
        assert header(Command[vector["name"]], vector["address"]) == bytes.fromhex(vector["bytes"])
    assert [comm.slots_in(bytes.fromhex(v["block"])) for v in vectors["comm_blocks"]] == [
        ((8, 0x55, 0), (8, 0xAA, 0), (8, 0xCC, 9)),
        ((7, 0x55, 15), (7, 0xAA, 15), (7, 0xCC, 15)),
        ((6, 0xA0, 7), (7, 0x01, 7), (7, 0xAA, 1)),
        ((8, 0xBB, 8), (8, 0xB3, 9), (15, 0x05, 9)),
    ]


async def test_writes(vectors):
    for vector in named(vectors, "write"):
        script = Script(vector)
        assert await script.balancers.load(np.array(vector["codes"])) == [0]  # nothing reads back
        assert script.sent(0) == script.expected


async def test_a_write_to_chained_monitors(vectors):
    [vector] = vectors["daisy_chain"]
    script = Script(vector, devices=2)
    await script.balancers.load(np.array([2] + [0] * 22 + [3]))
    assert script.sent(0) == script.expected


@pytest.mark.parametrize(("name", "times"), [("execute", 1), ("suspend", 2)])
async def test_single_bytes(vectors, name, times):
    for vector in named(vectors, name):
        script = Script(vector)
        await getattr(script.balancers, name)()
        assert list(map(script.sent, range(len(script.transfers)))) == [script.expected] * times


async def test_a_lone_status_byte(vectors):
    [vector] = named(vectors, "feed")
    script = Script(vector)
    await comm.Comm(script.monitor.bus, None).spi_write((bytes([codec.Command.READ_STATUS]),))
    assert script.sent(0) == script.expected


async def test_read_backs(vectors):
    for vector in named(vectors, "readback"):
        script, codes = Script(vector), np.array(vector.get("codes", [0] * 12))
        assert await script.balancers.load(codes) == ([] if vector["valid"] else [0])
        assert script.sent(1) == script.expected
        codes[4] = 3
        assert await script.balancers.load(codes) == [0]


async def test_statuses(vectors):
    for vector in named(vectors, "status"):
        script = Script(vector)
        assert await script.balancers.statuses() == [tuple(map(as_status, vector["chips"]))]
        assert script.sent(0) == script.expected


async def test_multiplexers_get_the_vendors_bytes_at_a_slow_clock(vectors):
    for vector in vectors["thermistor_mux"]:
        script = Script(vector)
        for thermistor in 1, 8, 12:
            settings = script.settings.model_copy(update={"thermistors": (thermistor,)})
            await MultiplexedThermistors(script.monitor, settings).read_due(0.0, tested=True)
        sent = [own[:2] for own in script.transfers if [f.data for f in own[:2]] == script.expected]
        assert sent and all(isinstance(clocks, SlowFrame) for _, clocks in sent)


@pytest.mark.parametrize(("speed_hz", "slow_hz"), [(1_000_000, 200_000), (100_000, 100_000)])
def test_the_kernel_is_asked_for_that_clock(speed_hz, slow_hz):
    records = Message([], [Frame(b"a"), SlowFrame(b"b")], speed_hz).records
    _opener, *clocks = (hertz for (hertz,) in struct.iter_unpack("20xI8x", records))
    assert clocks == [speed_hz, slow_hz]
