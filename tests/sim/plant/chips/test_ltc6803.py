"""The emulator alone, against bytes from the datasheet and from the manufacturer's library."""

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
