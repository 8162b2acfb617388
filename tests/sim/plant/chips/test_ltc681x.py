"""The emulator alone, against bytes from datasheets and from the manufacturer's library."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest

from sim.plant.chips.crc import result_block, with_pec15
from sim.plant.chips.ltc681x_commands import MODELS, Command, decode, pattern
from tests.sim.plant.chips.host import Host

ADCV, CLRCELL, PLADC = "03 60 F4 6C", "07 11 C9 C0", "07 14 F3 6C"
RDCVA, RDCVB, RDCFGA, RDSTATB = "00 04 07 C2", "00 06 9A 94", "00 02 2B 0A", "00 12 70 24"
BLANK, SILENT = "FF FF FF FF FF FF 66 4C", "FF FF FF FF FF FF FF FF"
BLEED_CELL_1 = "00 01 3D 6E FC D5 16 A4 01 00 5E 56"  # also turns the reference on
BLEED_CELLS_9_AND_12_FOR_A_MINUTE = "00 01 3D 6E F1 19 96 8E 00 29 40 68"


def chain(devices=1, chip="ltc6811", **options):
    return Host(chip, [[3.3] * MODELS[chip].channels] * devices, **options)


def codes(reply):
    return struct.unpack("<3H", bytes.fromhex(reply)[:6])


def test_pec(vectors):
    for vector in vectors["pec15"]:
        assert with_pec15(bytes.fromhex(vector["data"]))[-2:] == bytes.fromhex(vector["pec"])


def test_results_are_sealed_like_any_other_block():
    groups = np.random.default_rng(0).integers(0, 1 << 16, (200, 3)).tolist()
    for group in groups:
        assert result_block(*group) == with_pec15(struct.pack("<3H", *group))


def test_each_part_decodes_its_own_commands(vectors):
    for vector in vectors["commands"]:
        fields = vector["fields"]
        channel = sum(fields.get(name, 0) for name in ("CH", "CHG", "CHST"))
        mode, pull_up, self_test = (fields.get(name, 0) for name in ("MD", "PUP", "ST"))
        expected = Command(vector["name"], bool(fields), mode, pull_up, self_test, channel)
        for chip, model in MODELS.items():
            command = decode(int(vector["code"], 16), model.generation)
            if chip.upper() in vector["parts"]:
                assert command == expected
            elif fields.get("MD") != 0:
                assert command is None


def test_no_command_upsets_a_chip():
    host = chain(chip="ltc6813")
    for code in range(0x800):
        host.wake()
        assert len(host.send(with_pec15(code.to_bytes(2)).hex() + "FF" * 8, then_s=3e-3)) == 12


def test_cell_reads(vectors):
    cases = [(part.lower(), None, v) for v in vectors["chain_reads"] for part in v["parts"]]
    cases += [(chip, [0, 1, 2], vectors["addressed_reads"][0]) for chip in ("ltc6804", "ltc6811")]
    for chip, addresses, vector in cases:
        host = Host(chip, vector["volts"], addresses)
        host.command(ADCV)
        assert host.replays(vector["transactions"])


def test_writes(vectors):
    group_a, group_b = vectors["chain_writes"]
    host = chain(3, "ltc6813")
    host.command(group_a["frame"])
    assert host.bleeding() == [1, 18 + 5, 18 + 8, 36 + 9, 36 + 12]
    read_back = bytes.fromhex(host.read(RDCFGA, 24))
    for index, device in enumerate(group_a["devices"]):
        assert read_back[8 * index + 1 : 8 * index + 6] == bytes.fromhex(device["data"])[1:]
    host.command(group_b["frame"])
    assert host.bleeding() == [1, 13, 23, 26, 18 + 16, 18 + 17, 45, 48, 36 + 18]

    host = chain(3, addresses=[0, 1, 2])
    for vector in vectors["addressed_writes"]:
        host.command(vector["frame"])
    assert host.bleeding() == [1, 12 + 5, 12 + 8, 24 + 9, 24 + 12]


def test_auxiliary_read(vectors):
    (vector,) = vectors["aux_reads"]
    host = chain()
    host.wake()
    host.chips.devices[0].codes[18:24] = vector["codes"][0]
    assert host.replays(vector["transactions"])


def test_status_read(vectors):
    volts = [2.7, 4.3, *[3.7] * 8, 3.5, 4.3]
    host = Host("ltc6811", [volts])
    health = host.chips.devices[0].health
    health.die_c, health.digital_supply_v = 25.0, 3.0
    for frame in (BLEED_CELL_1, ADCV, "07 15 78 5E", "05 68 3B AE"):
        host.command(frame)
    assert host.replays(vectors["status_reads"][0]["transactions"])


def test_self_test_patterns(vectors):
    for vector in vectors["self_test_patterns"]:
        command = Command("CVST", mode=vector["md"], self_test=vector["st"])
        assert pattern(command, vector["adcopt"]) == int(vector["code"], 16)


def test_the_frame_that_wakes_a_port_is_lost():
    host = chain()
    assert host.read(RDCVA, 8, wake=False) == SILENT
    assert host.read(RDCVA, 8, wake=False) == SILENT  # still within tWAKE
    host.time_s += 400e-6
    assert host.read(RDCVA, 8, wake=False) == BLANK


@pytest.mark.parametrize(("pause_s", "reply"), [(4.2e-3, BLANK), (6.8e-3, SILENT)])
def test_a_port_goes_idle(pause_s, reply):
    host = chain()
    host.command(CLRCELL, then_s=pause_s)
    assert host.read(RDCVA, 8, wake=False) == reply


def test_a_port_that_is_awake_passes_no_pulse_on():
    host = chain(2)
    host.chips.devices[0].idle_s, host.chips.devices[1].idle_s = 6.7e-3, 4.3e-3
    host.command(CLRCELL, then_s=5e-3)
    host.chips.cut_after = 1
    host.send("FF", then_s=400e-6)
    host.chips.cut_after = None
    assert host.read(RDCVA, 16, wake=False) == f"{BLANK} {SILENT}"


@pytest.mark.parametrize(("reference_on", "takes_s"), [(True, 2335e-6), (False, 5835e-6)])
def test_results_appear_when_the_conversion_ends(reference_on, takes_s):
    host = chain()
    host.command(BLEED_CELL_1 if reference_on else CLRCELL)
    host.wake()
    start_s = host.time_s
    host.send(ADCV, then_s=takes_s / 2)
    assert host.read(PLADC, 1, wake=False) == "00"
    host.time_s = start_s + takes_s - 100e-6
    assert host.read(RDCVA, 8, wake=False) == BLANK
    host.time_s = start_s + takes_s + 50e-6
    assert codes(host.read(RDCVA, 8, wake=False)) == (33000,) * 3
    assert host.read(PLADC, 1, wake=False) == "FF"
    assert host.sampled_s == [start_s]


def test_a_bad_pec_is_ignored():
    host = chain()
    host.command(BLEED_CELL_1[:-2] + "58")
    assert host.bleeding() == []
    assert host.read("00 04 07 C4", 8) == SILENT


def test_the_watchdog_ends_discharge_and_dummy_bytes_do_not_feed_it():
    host = chain()
    host.command(BLEED_CELL_1, then_s=0)
    assert host.bleeding(after_s=1.79) == [1]
    for _ in range(22):
        host.send("FF", then_s=0.1)
    assert host.bleeding() == []
    assert host.read(RDCFGA, 8).startswith("02 00 00 00 00 00")


def test_the_discharge_timer_outlives_the_watchdog():
    host = chain()
    host.command(BLEED_CELLS_9_AND_12_FOR_A_MINUTE, then_s=40)
    assert host.read(RDCFGA, 8).startswith("02 00 00 00 00 19")
    assert (host.bleeding(after_s=19), host.bleeding(after_s=21)) == ([9, 12], [])


def test_a_switch_change_is_announced_before_it_happens():
    host, seen = chain(chip="ltc6813"), []
    host.chips.on_bleed_change = lambda time_s: seen.append(host.chips.bleeding(time_s).any())
    for frame in (BLEED_CELL_1, BLEED_CELL_1, "00 28 E8 0E", "00 29 63 3C"):  # MUTE, UNMUTE
        host.command(frame)
    assert seen == [False, True, False]


def test_clearing_the_status_sets_every_flag_and_reading_clears_one():
    host = chain()
    host.command("07 13 54 96")
    assert host.read(RDSTATB, 8).startswith("FF FF FF FF FF 13")
    assert host.read(RDSTATB, 8).startswith("FF FF FF FF FF 12")


def test_a_thermistor_halves_the_reference_unless_its_pin_is_pulled_down():
    host = chain(thermistors=[1, 2])
    host.chips.devices[0].health.reference_v = 3.0
    host.command("00 01 3D 6E" + with_pec15(bytes.fromhex("F4 00 00 00 00 00")).hex())
    host.command("05 60 D3 A0")
    assert codes(host.read("00 0C EF CC", 8)) == (0, 15000, 0)


def test_an_open_tap_drifts_and_follows_the_test_current():
    host = chain()
    host.chips.open_taps.add(5)
    for _ in range(10):
        host.command(ADCV, then_s=0.5)
    assert codes(host.read(RDCVB, 8)) == (33000, 37000, 29000)
    host.command("03 68 1C 62")
    assert codes(host.read(RDCVB, 8)) == (33000, 0xDFFF, 0)


@pytest.mark.parametrize("chip", MODELS)
@pytest.mark.parametrize(("filter_nf", "runs"), [(10, 2), (100, 11)])
def test_the_datasheets_own_open_wire_test_names_each_tap(chip, filter_nf, runs):
    """It asks for exactly 0 at either end, which noise must not spoil."""
    top = MODELS[chip].channels
    reads = [RDCVA, RDCVB, "00 08 5E 52", "00 0A C3 04", "00 09 D5 60", "00 0B 48 36"][: top // 3]

    def pulled(host, adow):
        for _ in range(runs):
            host.command(adow)
        return np.array([codes(host.read(read, 8)) for read in reads]).ravel()

    for taps in [[], *([tap] for tap in range(top + 1))]:
        host = chain(chip=chip, errors_v=(1e-3, 0.3e-3), filter_nf=filter_nf)
        host.chips.open_taps.update(taps)
        for _ in range(8 if taps in ([0], [top]) else 1):
            up, down = pulled(host, "03 68 1C 62"), pulled(host, "03 28 FB E8")
            verdicts = [up[0] == 0, *(up[1:] - down[1:] < -4000), down[-1] == 0]
            assert np.flatnonzero(verdicts).tolist() == taps


@pytest.mark.parametrize("chip", ["ltc6812", "ltc6813"])
def test_adcvax_converts_two_gpios_where_adax_pairs_them_with_upper_ones(chip):
    host = chain(chip=chip, thermistors=[1, 2, 3, 6, 7])
    host.chips.devices[0].health.reference_v = 3.0
    rdauxa, rdauxc = "00 0C EF CC", "00 0D 64 FE"
    host.command("05 6F 9C 54")
    assert codes(host.read(RDCVA, 8)) == (33000,) * 3
    assert codes(host.read(rdauxa, 8)) == (15000, 15000, 0xFFFF)
    assert host.read(rdauxc, 8) == BLANK
    host.command("05 61 58 92")  # ADAX, CHG = 1
    assert codes(host.read(rdauxc, 8)) == (15000, 0xFFFF, 0xFFFF)


@pytest.mark.parametrize("chip", ["ltc6812", "ltc6813"])
def test_clrsctrl_zeroes_every_s_setting_and_no_pwm_setting(chip):
    host, block = chain(chip=chip), with_pec15(bytes.fromhex("21 43 05 21 43 05")).hex()
    rdsctrl, rdpsb = "00 16 C1 BA", "00 1E 29 B4"
    for write, read in (("00 14 5C EC", rdsctrl), ("00 1C B4 E2", rdpsb)):
        host.command(write + block)
        assert host.read(read, 8).startswith("21 43 05 21 43 05")
    host.command("00 18 05 7C")
    assert host.read(rdsctrl, 8) == "00 00 00 00 00 00 C2 12"
    assert host.read(rdpsb, 8).startswith("21 43 05 00 00 00")


@pytest.mark.parametrize(
    ("chip", "heard"), [("ltc6813", [0x11, "high", 0x22, 0x33]), ("ltc6804", [0x11, 0x33])]
)
def test_spi_start_nibble_a_pulses_chip_select_and_then_sends(chip, heard):
    host, wire = chain(chip=chip), []
    host.chips.devices[0].master.spi = SimpleNamespace(
        shift=lambda byte, time_s: wire.append(byte) or byte, deselect=lambda: wire.append("high")
    )
    host.command("07 21 24 B2" + with_pec15(bytes.fromhex("81 18 A2 28 83 38")).hex())
    host.command("07 23 B9 E4" + "FF" * 9)
    assert wire == heard


def test_errors_are_a_fixed_offset_and_fresh_noise():
    host = chain(32, errors_v=(0.1e-3, 0.3e-3))
    scans = []
    for _ in range(20):
        host.command(ADCV)
        scans.append(np.frombuffer(bytes.fromhex(host.read(RDCVA, 256)), "<u2").reshape(-1, 4))
    error_v = np.array(scans)[..., :3] / 1e4 - 3.3
    assert error_v.std(axis=0).mean() == pytest.approx(0.1e-3, rel=0.2)
    assert error_v.mean(axis=0).std() == pytest.approx(0.3e-3, rel=0.2)


def test_bits_flip_at_the_rate_asked_for():
    host = chain()
    host.chips.bit_error_rate = 1e-2
    zeros = 80_000 - int.from_bytes(host.send("FF" * 10_000)).bit_count()
    assert zeros == pytest.approx(800, rel=0.15)
