"""The emulator alone, against the datasheets' bytes and those of the vendor's firmware."""

import json
import math

import numpy as np
import pytest

from sim.plant.chips.ltc1380 import Multiplexers
from sim.plant.chips.ltc3300 import Stack
from tests.sim.plant.chips.host import Host

FULL = [3.7] * 12


@pytest.fixture(scope="module")
def golden(shared):
    return json.loads((shared / "reference" / "ltc3300-vectors.json").read_text())


class Wire:
    """Straight to the chips, with no monitor between."""

    def __init__(self, chips=2, seed=0):
        self.stack, self.time_s = Stack(chips, np.random.default_rng(seed)), 0.0

    def send(self, text, then_s=0.005):
        returned = bytes(self.stack.shift(byte, self.time_s) for byte in bytes.fromhex(text))
        self.stack.deselect()
        self.time_s += then_s
        return returned[1:].hex(" ").upper()

    def running(self):
        codes = sum(self.stack.running(self.time_s), ())
        return {str(cell): code for cell, code in enumerate(codes, start=1) if code}


class Spy(Stack):
    def __init__(self, chips):
        super().__init__(chips, np.random.default_rng(0))
        self.relayed = []

    def shift(self, byte, time_s):
        self.relayed.append(byte)
        return super().shift(byte, time_s)

    def deselect(self):
        self.relayed.append("end")
        super().deselect()


def behind_monitors(address=None, devices=1, chips=2):
    host = Host("ltc6804", [FULL] * devices, None if address is None else [address])
    for device in host.chips.devices:
        device.master.spi = Spy(chips)
    host.wake()
    return host, [device.master.spi for device in host.chips.devices]


def play(host, frames):
    for frame in frames:
        if "reply" in frame:
            assert host.read(frame["send"], 8, wake=False) == frame["reply"]
        else:
            host.send(frame["send"])


@pytest.mark.parametrize("seed", range(5))
def test_scenarios(golden, seed):
    for scenario in golden["scenarios"]:
        wire = Wire(seed=seed)
        for step in scenario["steps"]:
            returned = wire.send(step["relayed"], step.get("wait_ms", 0) / 1000)
            assert returned == step.get("returned", returned), scenario["name"]
            assert wire.running() == step["running"], scenario["name"]


def test_words(golden):
    write, read_back, _, execute, suspend = (vector["byte"] for vector in golden["command_bytes"])
    wire = Wire(chips=1)
    for vector in golden["balance_words"]:
        wire.send(write + vector["word"]), wire.send(execute)
        assert wire.stack.running(wire.time_s) == [tuple(vector["codes"])]
        assert wire.send(read_back + "FF FF") == vector["word"]
        wire.send(suspend)
        assert not wire.running()
    for vector in golden["invalid_words"]:
        wire.send("A9 80 0E"), wire.send("A9" + vector["word"])
        assert wire.send("AA FF FF") == "00 0F"


def test_status_words(golden):
    for vector in golden["status_words"]:
        wire = Wire(chips=1)
        [chip] = wire.stack.chips
        healthy = vector["cells_ok"] + vector["secondary_ok"] + vector["temperature_ok"]
        chip.held = tuple(2 * (cell in vector["gate_ok"]) for cell in range(1, 7))
        if healthy == 3 and not vector["gate_ok"]:
            chip.held, wire.stack.paused = (2,) * 6, True
        if healthy == 2:
            chip.sense([3.7 if vector["cells_ok"] else 5.1] * 7)
            chip.secondary_high = not vector["secondary_ok"]
            chip.too_hot = not vector["temperature_ok"]
            # A tripped chip drives no gates; these vectors pair a gate with a flag for its CRC.
            chip.executed = chip.held
            assert chip.switching() == (0,) * 6
            chip.switching = lambda chip=chip: chip.held
        wire.send("AF")
        assert wire.send("AC FF FF") == vector["word"]


def test_transactions(golden):
    for vector in golden["transactions"]:
        host, [stack] = behind_monitors(vector["address"], chips=1 + vector.get("valid", True))
        for number, chip in enumerate(stack.chips):
            if vector["name"].startswith("readback") and "codes" in vector:
                chip.held = tuple(vector["codes"][6 * number : 6 * number + 6])
            if "chips" in vector:
                chip.held = tuple(
                    2 * (k in vector["chips"][number]["gate_ok"]) for k in range(1, 7)
                )
                chip.execute(-0.01)
        play(host, vector["frames"])
        assert stack.relayed == [*bytes.fromhex(vector["relayed"]), "end"]
        if vector["name"].startswith("write"):
            assert [code for chip in stack.chips for code in chip.held] == vector["codes"]


def test_chained_monitors(golden):
    [vector] = golden["daisy_chain"]
    host, stacks = behind_monitors(devices=2)
    play(host, vector["frames"])
    assert [s.relayed for s in stacks] == [[*bytes.fromhex(r), "end"] for r in vector["relayed"]]


def test_comm_commands_and_blocks(golden):
    spi, spi_after, i2c_after, last_group = (vector["block"] for vector in golden["comm_blocks"])
    for address in (None, 0, 1, 7):
        own = {v["name"]: v["bytes"] for v in golden["comm_commands"] if v["address"] == address}
        host, [stack] = behind_monitors(address)
        host.chips.devices[0].master.i2c = Memory()
        i2c = "6A 08 00 18 0A A9 6D F8"
        for block, after in ((spi, spi_after), (i2c, i2c_after), (last_group, None)):
            host.send(own["WRCOMM"] + block), host.send(own["STCOMM"] + "FF" * 9)
            assert after in (None, host.read(own["RDCOMM"], 8, wake=False))
        assert stack.relayed == [0x55, 0xAA, 0xCC, "end", 0xBB, 0xB3, "end"]


class Memory:
    def hear(self, message, time_s):
        return message[0] == 0xA0


def test_multiplexers(golden):
    host, _ = behind_monitors()
    host.chips.devices[0].master.i2c = multiplexers = Multiplexers()
    loads = {thermistor: float(thermistor) for thermistor in range(1, 13)}
    # With 8 and 12 both connected, their loads add up.
    for vector, load in zip(golden["thermistor_mux"], (1, 8, 20, 12, 0), strict=True):
        play(host, vector["frames"])
        assert multiplexers.fraction(loads, host.time_s + 0.02) != pytest.approx(1 / (1 + load))
        assert multiplexers.fraction(loads, host.time_s + 2) == pytest.approx(1 / (1 + load))


def test_a_damaged_block_or_a_pull_down_relays_nothing():
    execute = "07 21 24 B2 8A F9 FF F9 FF F9 C1 46"
    host, [stack] = behind_monitors()
    host.send(execute), host.send(execute[:-1] + "4"), host.send("07 23 B9 E4 FF FF FF")
    host.send("00 01 3D 6E 00 00 00 00 00 00 C2 12")
    host.send(execute), host.send("07 23 B9 E4 FF FF FF")
    assert stack.relayed == []


def test_the_chip_guards_itself_and_resumes():
    wire = Wire(chips=1)
    wire.send("A9 AA AA"), wire.send("AF")
    for third_v, cells in ((1.99, "1456"), (2.05, "1456"), (5.01, ""), (4.6, ""), (4.4, "123456")):
        wire.stack.chips[0].sense([3.7, 3.7, third_v, 3.7, 3.7, 3.7, math.nan])
        assert "".join(wire.running()) == cells
