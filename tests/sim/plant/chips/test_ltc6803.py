"""The emulator alone, against bytes from the datasheet and from the manufacturer's library."""

import numpy as np
import pytest

from sim.plant.chips.crc import with_pec8
from tests.sim.plant.chips.host import Host

STCVAD, RDCV = "10 B0", "04 DC"
BLEED_CELL_1 = "E1 01 00 00 9C CF CB"  # also leaves standby
BLANK = "FF " * 18 + "2E"


def configured(volts, addresses=None, **options):
    host = Host("ltc6803", volts, addresses, **options)
    host.send("01 C7" + BLEED_CELL_1 * (1 if addresses else len(volts)))
    return host


def test_pec(vectors):
    for vector in vectors["ltc6803"]["commands"] + vectors["ltc6803"]["address_prefixes"]:
        frame = bytes.fromhex(vector["bytes"])
        assert with_pec8(frame[:1]) == frame


def test_no_command_upsets_a_chip():
    host = configured([[3.3] * 12])
    for code in range(256):
        assert len(host.send(with_pec8(bytes([code])).hex() + "FF" * 19, then_s=0.02)) == 21


def test_cell_reads(vectors):
    for name, addresses in (("chain_reads", None), ("addressed_reads", [0, 1, 2])):
        (vector,) = vectors["ltc6803"][name]
        host = configured(vector["volts"], addresses)
        host.command(STCVAD)
        assert host.replays(vector["transactions"])


def test_writes(vectors):
    host = Host("ltc6803", [[3.3] * 12] * 3)
    host.send(vectors["ltc6803"]["chain_writes"][0]["frame"])
    assert host.bleeding() == [1, 12 + 5, 12 + 8, 24 + 10]
    assert host.read("02 CE", 7) == BLEED_CELL_1

    host = Host("ltc6803", [[3.3] * 12] * 3, [0, 1, 2])
    for vector in vectors["ltc6803"]["addressed_writes"]:
        host.send(vector["frame"])
    assert host.bleeding() == [1, 12 + 5, 12 + 8, 24 + 10]


def test_special_reads(vectors):
    cleared, first, second, silent = vectors["ltc6803"]["special_reads"]
    host = configured([[3.3] * 12])
    for command, vector in (("1E 9A", first), ("1F 9D", second), ("1D 93", cleared)):
        host.command(command)
        assert host.replays([vector])
    host.chips.cut_after = 0
    assert host.replays([silent])


def test_temperature_read(vectors):
    (vector,) = vectors["ltc6803"]["temperature_reads"]
    host = configured([[3.3] * 12])
    host.chips.devices[0].health.die_c = vector["die_kelvin"] - 273.15
    host.command("30 50")
    host.read("0E EA", 6)
    host.chips.devices[0].codes[12:14] = vector["raw_codes_etmp1_etmp2_itmp"][:2]
    assert host.replays(vector["transactions"])


def test_clear_blanks_the_temperatures_too_but_not_the_reference():
    host = configured([[3.3] * 12])
    host.command("30 50")
    host.command("52 79")
    assert host.read("0E EA", 6).startswith("00 02 20")  # both inputs at 0 V
    host.command("1D 93")
    assert host.read("0E EA", 6).startswith("FF FF FF FF 0F")
    assert host.read("54 6B", 3).startswith("83 08")  # 2.5 V


def pulled_down(host):
    host.command("20 20")
    bits = int.from_bytes(bytes.fromhex(host.read(RDCV, 19))[:18], "little")
    return np.array([bits >> 12 * cell & 0xFFF for cell in range(12)])


@pytest.mark.parametrize("filter_nf", [10, 100])
@pytest.mark.parametrize("taps", [[], *([tap] for tap in range(1, 12))], ids=str)
def test_two_open_wire_runs_differ_by_200_mv_or_reach_full_scale_above_an_open_tap(taps, filter_nf):
    host = configured([[3.3] * 12], filter_nf=filter_nf)
    host.chips.open_taps.update(taps)
    first, second = pulled_down(host), pulled_down(host)
    assert np.flatnonzero(((second - first) * 1.5 > 200) | (second == 0xFFF)).tolist() == taps


@pytest.mark.parametrize(("tap", "cell"), [(0, 0), (12, 11)])
def test_an_open_end_tap_makes_its_cell_read_below_zero(tap, cell):
    host = configured([[3.3] * 12], filter_nf=10)
    host.chips.open_taps.add(tap)
    assert np.flatnonzero(pulled_down(host) < 512).tolist() == [cell]


def test_a_conversion_takes_13_ms():
    host = configured([[3.3] * 12])
    host.send(STCVAD, then_s=12.5e-3)
    assert host.read(RDCV, 19, wake=False) == BLANK
    host.time_s += 0.5e-3
    assert host.read(RDCV, 19, wake=False).startswith("98 8A A9")


def test_the_watchdog_ends_discharge_and_returns_to_standby():
    host = configured([[3.3] * 12])
    assert (host.bleeding(after_s=0.99), host.bleeding(after_s=2.5)) == ([1], [])
    host.time_s += 2.5
    host.command(STCVAD)
    assert host.read(RDCV, 19) == BLANK
