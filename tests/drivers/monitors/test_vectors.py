"""The driver alone, against bytes from datasheets and from the manufacturer's library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.clock import SimulatedClock
from drivers.monitors import ltc681x_codec as codec
from drivers.monitors import ltc6803_codec as codec03
from drivers.monitors import open_monitor
from drivers.monitors.framing import Framing
from drivers.monitors.interface import Problem
from drivers.monitors.parts import PARTS
from drivers.monitors.pec import PEC8, PEC15, Check
from drivers.monitors.settings import MonitorSettings
from drivers.monitors.thermistors import temperature_c
from drivers.spi.inprocess import InProcessSpi

unhex = bytes.fromhex


def rows(*blocks):
    return np.array([list(unhex(block)) for block in blocks], np.uint8)


def settings(chip, devices, addresses=None):
    channels = [range(1, PARTS[chip].channels + 1)] * devices
    return MonitorSettings(chip=chip, channels=channels, addresses=addresses)


def switches(devices, channels):
    return np.array([np.isin(range(1, channels + 1), d["discharge_cells"]) for d in devices])


async def scan_of(settings, transactions):
    """Each read gives blank results after a clear, and the recorded reply after a conversion."""
    replies = {unhex(t["command"]): unhex(t["reply"]) for t in transactions}
    old = settings.chip == "ltc6803"
    blank = unhex("FF" * 18 + "2E") if old else unhex("FF FF FF FF FF FF 66 4C")
    clear, convert = map(unhex, ("1D 93", "10 B0") if old else ("07 11 C9 C0", "03 60 F4 6C"))
    converted = False

    def exchange(mosi, time_s):
        nonlocal converted
        converted = mosi == convert or (converted and mosi != clear)
        for command, reply in replies.items():
            if mosi == command + b"\xff" * len(reply):
                return command + (reply if converted else blank * (len(reply) // len(blank)))
        return b"\xff" * len(mosi)

    clock = SimulatedClock()
    return await open_monitor(settings, InProcessSpi(exchange, clock), clock).scan()


def test_pecs_from_the_datasheets():
    assert PEC15.seal(unhex("00 01")) == unhex("00 01 3D 6E")
    assert PEC8.seal(unhex("01")) == unhex("01 C7")


@pytest.mark.parametrize("pec", [PEC8, PEC15])
@given(data=st.binary(min_size=6, max_size=6))
def test_a_sealed_block_passes_and_any_flipped_bit_fails(pec, data):
    block = np.frombuffer(pec.seal(data), np.uint8)
    flips = np.packbits(np.eye(8 * len(block), dtype=bool), axis=1)
    assert pec.passes(block)
    assert not pec.passes(block ^ flips).any()


@pytest.mark.parametrize("pec", [PEC8, PEC15])
@given(groups=st.lists(st.binary(min_size=6, max_size=6), min_size=1, max_size=4))
def test_one_flipped_bit_fails_a_whole_payload(pec, groups):
    check = Check(pec, len(groups), 6 + pec.size)
    payload = np.frombuffer(b"".join(map(pec.seal, groups)), np.uint8)
    flips = np.packbits(np.eye(8 * len(payload), dtype=bool), axis=1)
    assert check.passes(payload)
    assert not any(check.passes(payload ^ flip) for flip in flips)


def test_thermistors_follow_the_beta_equation_and_a_rail_is_unknown():
    # A 10 kΩ NTC with a beta of 3435 K has 1451 Ω at 85 °C.
    fractions = np.array([0.5, 1451 / 11451, 0.0, 1.0, np.nan])
    expected = [25, 85, np.nan, np.nan, np.nan]
    celsius = temperature_c(fractions, settings("ltc6811", 1))
    assert celsius == pytest.approx(expected, abs=0.02, nan_ok=True)


def test_pec15(vectors):
    for vector in vectors["pec15"]:
        assert PEC15.seal(unhex(vector["data"]))[-2:] == unhex(vector["pec"])


def test_commands(vectors):
    checked = set()
    for vector in vectors["commands"]:
        assert codec.header(int(vector["code"], 16), None) == unhex(vector["bytes"])
        name, fields = vector["name"], {"MD": 2} | vector["fields"]
        if name in codec.Command.__members__:
            code = codec.Command[name]
            if vector["fields"]:
                code = code & ~codec.NORMAL_MODE | fields["MD"] << 7 | fields.get("DCP", 0) << 4
            code |= fields.get("PUP", 0) * codec.PULL_UP | fields.get("ST", 0) << 5
            code |= sum(fields.get(channel, 0) for channel in ("CH", "CHG", "CHST"))
            assert code == int(vector["code"], 16)
            checked.add(name)
    assert checked == set(codec.Command.__members__)
    for vector in vectors["addressed_commands"]:
        command = codec.Command[vector["name"]]
        assert codec.header(command, vector["address"]) == unhex(vector["bytes"])


def test_writes(vectors):
    chain = Framing(codec.DIALECT, settings("ltc6813", 3))
    commands = (codec.Command.WRCFGA, codec.Command.WRCFGB)
    for command, vector in zip(commands, vectors["chain_writes"], strict=True):
        (frame,) = chain.write(command, rows(*(d["data"] for d in vector["devices"])))
        assert frame.data == unhex(vector["frame"])
    shared = Framing(codec.DIALECT, settings("ltc6811", 3, [0, 1, 2]))
    frames = shared.write(commands[0], rows(*(v["data"] for v in vectors["addressed_writes"])))
    assert [f.data for f in frames] == [unhex(v["frame"]) for v in vectors["addressed_writes"]]


def test_discharge_bits(vectors):
    discharge_bits = rows("00 00 00 00 FF 0F", "FF 03 00 00 00 00")
    for group, vector in enumerate(vectors["chain_writes"]):
        ours = codec.configuration(switches(vector["devices"], 18))[group]
        theirs = rows(*(device["data"] for device in vector["devices"]))
        assert not ((ours ^ theirs) & discharge_bits[group]).any()


def test_group_reads(vectors):
    for vector in vectors["group_reads"]:
        blocks = rows(vector["reply"]).reshape(-1, 8)
        assert PEC15.passes(blocks).tolist() == vector["pec_ok"]
        if "codes" in vector:
            expected = np.where(np.equal(vector["codes"], 0xFFFF), np.nan, vector["volts"])
            volts = codec.volts(codec.codes(blocks[:, :6].copy()))
            assert volts == pytest.approx(expected, nan_ok=True)


async def test_cell_reads(vectors):
    cases = [(p.lower(), None, v) for v in vectors["chain_reads"] for p in v["parts"]]
    cases += [(chip, [0, 1, 2], vectors["addressed_reads"][0]) for chip in ("ltc6804", "ltc6811")]
    cases += [("ltc6803", None, vectors["ltc6803"]["chain_reads"][0])]
    cases += [("ltc6803", [0, 1, 2], vectors["ltc6803"]["addressed_reads"][0])]
    for chip, addresses, vector in cases:
        volts = np.array(vector["volts"])
        channels = [(np.flatnonzero(row > 0) + 1).tolist() for row in volts]
        fitted = MonitorSettings(chip=chip, channels=channels, addresses=addresses)
        scan = await scan_of(fitted, vector["transactions"])
        assert scan.cell_v == pytest.approx(volts[volts > 0])


@pytest.mark.parametrize("level", [b"\x00", b"\xff"])
@pytest.mark.parametrize("chip", PARTS)
async def test_a_stuck_data_line_is_no_answer(chip, level):
    clock = SimulatedClock()
    link = InProcessSpi(lambda mosi, time_s: level * len(mosi), clock)
    scan = await open_monitor(settings(chip, 2), link, clock).scan()
    assert np.isnan(scan.cell_v).all()
    assert [finding.problem for finding in scan.findings] == [Problem.NO_ANSWER]
    assert not scan.diagnosed


def slots_of(vector):
    slots = {}
    for transaction in vector["transactions"]:
        first = 3 * codec.GROUP_READS.index(int.from_bytes(unhex(transaction["command"])[:2]))
        slots.update(enumerate(codec.codes(rows(transaction["reply"]))[0, :3].tolist(), first))
    return slots


def test_auxiliary_and_status_reads(vectors):
    (aux,) = vectors["aux_reads"]
    assert [slots_of(aux)[slot] for slot in (*codec.GPIO_SLOTS[:5], codec.VREF2)] == aux["codes"][0]
    for vector in vectors["status_reads"]:
        slots, decoded = slots_of(vector), vector["decoded"]
        assert slots[codec.ANALOG_SUPPLY] / 1e4 == decoded["va_volts"]
        assert slots[codec.DIGITAL_SUPPLY] / 1e4 == decoded["vd_volts"]
        for names in ("LTC6804/LTC6811", "LTC6812/LTC6813"):
            for part in map(PARTS.get, names.lower().split("/")):
                die_c = slots[codec.DIE] / part.die_codes_per_k + part.die_zero_c
                assert die_c == pytest.approx(decoded[names]["die_celsius"], abs=1e-3)
                assert slots[codec.SUM] * part.sum_lsb_v == pytest.approx(
                    decoded[names]["sum_volts"]
                )


def test_self_test_patterns(vectors):
    normal = [v for v in vectors["self_test_patterns"] if (v["md"], v["adcopt"]) == (2, 0)]
    assert {v["st"] << 5: int(v["code"], 16) for v in normal} == codec.PATTERNS


def test_ltc6803_frames(vectors):
    vectors = vectors["ltc6803"]
    known = {unhex(vector["bytes"]) for vector in vectors["commands"]}
    assert {codec03.header(command, None) for command in codec03.Command} <= known
    for vector in vectors["address_prefixes"]:
        assert codec03.header(4, vector["address"]) == unhex(vector["bytes"] + "04 DC")

    (write,) = vectors["chain_writes"]
    data = rows(*(device["data"] for device in write["devices"]))
    (frame,) = Framing(codec03.DIALECT, settings("ltc6803", 3)).write(1, data)
    assert frame.data == unhex(write["frame"])
    frames = Framing(codec03.DIALECT, settings("ltc6803", 3, [0, 1, 2])).write(1, data)
    assert [f.data for f in frames] == [unhex(v["frame"]) for v in vectors["addressed_writes"]]
    assert (codec03.configuration(switches(write["devices"], 12))[:, :3] == data[:, :3]).all()


def test_ltc6803_results(vectors):
    vectors = vectors["ltc6803"]
    (cells,) = vectors["chain_reads"]
    blocks = rows(cells["transactions"][0]["reply"]).reshape(3, 19)
    assert codec03.volts(codec03.codes(blocks[:, :18])) == pytest.approx(np.array(cells["volts"]))
    for vector in vectors["special_reads"]:
        block = rows(vector["reply"])
        assert PEC8.passes(block).tolist() == [vector["pec_ok"]]
        assert (codec03.codes(block[:, :18]) == vector["raw_code"]).all()
    (vector,) = vectors["temperature_reads"]
    codes = codec03.codes(rows(vector["transactions"][0]["reply"])[:, :5])[0]
    assert codec03.volts(codes[:2]) == pytest.approx(vector["external_volts"])
    assert codec03.die_c(codes[2]) + 273.15 == pytest.approx(vector["die_kelvin"])
