"""The protocol's rules in literal bytes, against both the emulated board and the C core.

The bytes were laid out by hand from the tables in docs/reference/can-protocol.md, and their CRCs
come from the crccheck package.
"""

import ctypes
import math
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from crccheck.crc import Crc8SaeJ1850

from tests.firmware.benches import CBench, EmulatedBench

FIRMWARE = Path(__file__).parents[2] / "deploy" / "firmware"

# Unless a comment says otherwise: counter 1, tick 0, a lease of 500 ms.
CELL_3 = "10 01 00 03 D0 07 19 F3"  # converter 0 discharges cell 3 at 2 A
PEAK = "11 05 00 00 E8 03 19 18"  # converter 1 forward at 1 A peak
PEAK_COUNTER_2 = "21 05 00 00 E8 03 19 CE"
PEAK_OFF = "21 00 00 00 00 00 19 C5"  # counter 2
ALL_OFF = "00 03 00 00 00 00 00 05"

IDLE = [None, None]
ON_CELL_3 = [(1, 3, 0, 2000), None]
ON_PEAK = [None, (1, 0, 1, 1000)]
RELAYS_3 = {"M3", "M4", "P1", "P4"}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not (shutil.which("cc") and shutil.which("make")):
        pytest.skip("the firmware core needs a C compiler and make")
    build = tmp_path_factory.mktemp("firmware")
    variables = [f"BUILD={build}", "CFLAGS=-O0"]
    subprocess.run(["make", "-s", "-C", FIRMWARE, "all", "shared", *variables], check=True)
    return ctypes.CDLL(str(build / "libboard.so"))


@pytest.fixture(params=["emulated", "c"])
def board(request):
    if request.param == "c":
        return CBench(request.getfixturevalue("library")).warm_up()
    return EmulatedBench().warm_up()


def test_an_idle_board_sends_only_status(board):
    board.wait(200)
    assert board.statuses() == ["51 00 00 00 00 10 41 BF", "A1 00 00 00 00 10 41 16"]
    assert board.flows() == []


def test_a_command_starts_a_converter_and_status_says_so_at_once(board):
    board.hear(PEAK)
    assert board.running == ON_PEAK
    assert board.statuses() == ["01 00 02 00 00 10 41 0C"]


@pytest.mark.parametrize(
    ("frame", "setting"),
    [
        ("11 09 00 00 1B 08 19 9D", (1, 0, 2, 2075)),  # 20,750 Hz
        ("11 0E 00 00 D8 0E 19 CB", (2, 0, 3, 3800)),  # reverse at a duty of 0.38
        ("11 09 00 00 00 00 19 5F", None),  # 0 Hz is off, not unlimited current
    ],
)
def test_units(board, frame, setting):
    board.hear(frame)
    assert board.running == [None, setting]


@pytest.mark.parametrize(
    ("frame", "lease_ms"), [(PEAK, 500), ("11 05 00 00 E8 03 FF E4", 3000)], ids=["500", "capped"]
)
def test_a_lease_ends_on_the_millisecond(board, frame, lease_ms):
    board.hear(frame)
    board.wait(lease_ms - 1)
    assert board.running == ON_PEAK
    board.wait(1)
    assert board.running == IDLE
    assert board.flows()[-1] == "D1 00 D0 07 32 00 19 99"  # expired; 2 A and 0.1 A for 100 ms


def test_a_renewal_extends_the_lease(board):
    board.hear(PEAK)
    board.wait(400)
    board.hear(PEAK_COUNTER_2)
    board.wait(499)
    assert board.running == ON_PEAK


@pytest.mark.parametrize(
    "frame",
    [PEAK, "01 05 00 00 E8 03 19 A1", "91 05 00 00 E8 03 19 B9"],
    ids=["repeated", "one behind", "eight ahead"],
)
def test_a_counter_that_has_not_advanced_renews_nothing(board, frame):
    board.hear(PEAK)
    board.wait(400)
    board.hear(frame)
    board.wait(100)
    assert board.running == IDLE


def test_the_counter_may_wrap_and_skip(board):
    board.hear("E1 05 00 00 F4 01 19 3B")
    board.hear("51 05 00 00 E8 03 19 C6")
    assert board.running == ON_PEAK


def test_any_counter_will_do_once_the_lease_is_over(board):
    board.hear(PEAK)
    board.wait(600)
    board.hear("11 E5 01 00 E8 03 19 AA")  # tick 30
    assert board.running == ON_PEAK


@pytest.mark.parametrize(("delay_ms", "running"), [(499, ON_PEAK), (500, IDLE), (4000, IDLE)])
def test_a_command_delayed_by_its_lease_is_void(board, delay_ms, running):
    board.stall(delay_ms)
    board.hear(PEAK)
    assert board.running == running


@pytest.mark.parametrize(
    ("frame", "running"),
    [
        ("11 B5 FF 00 E8 03 19 6B", ON_PEAK),  # tick 4091, from just before the wrap
        ("11 15 00 00 E8 03 19 0C", IDLE),  # tick 1, which has not come yet
        ("11 05 00 00 E8 03 00 20", IDLE),  # no lease
    ],
)
def test_the_echoed_tick_must_be_in_the_recent_past(board, frame, running):
    board.hear(frame)
    assert board.running == running


def test_off_is_obeyed_whatever_its_tick_and_counter(board):
    board.hear(PEAK)
    board.wait(50)
    board.hear("11 00 80 00 00 00 00 08")
    assert board.running == IDLE
    assert board.flows() == ["91 00 D0 07 32 80 0C 2A"]  # stopped after 50 ms


def test_a_command_overtaken_by_off_is_void(board):
    board.hear(PEAK_OFF)
    board.hear(PEAK)
    assert board.running == IDLE


def test_all_off_stops_every_converter(board):
    board.hear(CELL_3)
    board.hear(PEAK)
    board.wait(50)
    assert all(board.running)
    board.hear(ALL_OFF)
    assert board.running == IDLE


def test_no_damaged_or_misaddressed_frame_acts(board):
    good = bytes.fromhex(PEAK)
    for bit in range(64):
        board.hear((int.from_bytes(good) ^ 1 << bit).to_bytes(8).hex())
    board.hear(good[:7].hex())
    board.hear("")
    board.hear("11 05 00 00 E8 03 19 B7", can_id=0x106)
    board.hear("11 05 00 00 E8 03 19 B7")  # board 6's CRC under board 5's identifier
    board.wait(50)
    assert (board.running, board.sent) == (IDLE, [])


def test_spans_tile_time_and_each_describes_one_setting(board):
    board.hear(PEAK)
    board.wait(150)
    board.hear("21 05 00 00 F4 01 19 44")  # 0.5 A
    board.wait(100)
    board.hear(ALL_OFF)
    board.wait(200)
    assert board.flows() == [
        "11 00 D0 07 32 00 19 E6",  # running, 100 ms
        "51 00 D0 07 32 80 0C 55",  # changed, 50 ms
        "11 00 D0 07 32 80 0C 8B",  # running, 50 ms
        "91 00 D0 07 32 80 0C 2A",  # stopped, 50 ms
    ]


def test_a_span_too_long_for_one_frame_is_split(board):
    board.hear(PEAK)
    board.stall(1123)
    assert board.flows() == ["11 00 D0 07 32 C0 FF 39", "D1 00 D0 07 32 00 19 99"]


def test_relays_break_before_they_make_and_only_at_zero_current(board):
    board.hear(CELL_3)
    assert (board.relays, board.running) == (RELAYS_3, IDLE)
    board.wait(60)
    assert board.running == ON_CELL_3

    board.hear("20 02 00 0C D0 07 19 87")  # charge cell 12
    assert board.flows() == ["90 03 D0 07 32 80 0C BD"]
    history = []
    for _ in range(31):
        history.append((set(board.relays), board.running[0]))
        board.wait(1)
    relays_12 = {"M12", "M13", "P2", "P3"}
    assert history == (
        [(RELAYS_3, None)] * 10
        + [(set(), None)] * 10
        + [(relays_12, None)] * 10
        + [(relays_12, (2, 12, 0, 2000))]
    )


def test_relays_open_after_a_lease(board):
    board.hear(CELL_3)
    board.wait(510)
    assert (board.relays, board.running) == (set(), IDLE)


def test_a_reversal_waits_out_the_dead_time(board):
    board.hear(PEAK)
    board.hear("21 06 00 00 E8 03 19 04")
    board.wait(29)
    assert board.running == IDLE
    board.wait(1)
    assert board.running == [None, (2, 0, 1, 1000)]


@pytest.mark.parametrize(
    ("frame", "fault"),
    [
        ("20 01 00 00 D0 07 19 9F", 4),  # cell 0
        ("20 01 00 0D D0 07 19 D0", 4),  # cell 13
        ("20 05 00 03 D0 07 19 20", 8),  # a peak current
        ("20 01 00 03 89 13 19 47", 16),  # 5.001 A
    ],
)
def test_a_refused_command_stops_the_converter_and_is_reported_for_its_lease(board, frame, fault):
    board.hear(CELL_3)
    board.wait(50)
    board.hear(frame)
    assert (board.running, board.faults()) == (IDLE, fault)
    board.wait(499)
    assert board.faults() == fault
    board.wait(1)
    assert board.faults() == 0


def test_a_converter_that_is_not_there_is_reported_until_told_off(board):
    board.hear("1F 05 00 00 E8 03 19 19")
    assert board.statuses() == ["01 00 00 00 04 10 41 DE"]
    board.hear("2F 00 00 00 00 00 19 C4")
    assert board.faults() == 0


def test_heat_stops_the_board_until_it_has_cooled_and_is_commanded_again(board):
    board.hear(PEAK)
    board.temperature_c = 85
    board.wait(100)
    assert (board.running, board.statuses()[-1]) == (IDLE, "51 00 00 00 01 10 7D E6")
    board.temperature_c = 75
    board.hear(PEAK_COUNTER_2)
    board.wait(100)
    assert (board.running, board.faults()) == (IDLE, 1)
    board.temperature_c = 74
    board.wait(100)
    assert board.running == IDLE
    board.hear("31 05 00 00 E8 03 19 77")
    assert (board.running, board.faults()) == (ON_PEAK, 0)


def test_a_failed_temperature_sensor_counts_as_hot(board):
    board.temperature_c = math.nan
    board.wait(100)
    board.hear(PEAK)
    assert (board.running, board.statuses()[-1]) == (IDLE, "51 00 00 00 01 10 FF FA")


def test_a_low_enable_line_is_a_fault_only_when_told_to_run(board):
    board.enabled = False
    board.wait(100)
    assert board.faults() == 0
    board.hear(PEAK)
    assert (board.running, board.faults()) == (IDLE, 2)
    board.enabled = True
    board.wait(100)
    assert board.running == IDLE


def test_a_stuck_stage_is_reported_honestly_and_its_relays_stay_put(board):
    board.hear(CELL_3)
    board.wait(50)
    board.stuck = True
    board.wait(1)
    board.hear(ALL_OFF)
    board.wait(949)
    assert (board.running, board.relays) == (ON_CELL_3, RELAYS_3)
    assert board.statuses()[-1] == "21 03 01 00 00 10 41 17"
    assert board.flows()[-1] == "10 03 D0 07 32 00 19 71"
    board.enabled = False
    board.wait(100)
    assert board.statuses()[-1] == "71 03 00 00 00 10 41 1A"


def random_command(rng, counter, tick):
    converter = rng.choice([0, 0, 0, 1, 1, 2])
    direction = rng.choice([0, 1, 1, 1, 2, 2, 2, 3])
    unit = rng.choice([converter] * 9 + [3])
    tick = (tick - rng.choice([0, 1, 4, 30])) % 4096
    header = [counter << 4 | converter, tick % 16 << 4 | unit << 2 | direction, tick >> 4]
    cell = rng.choice([1, 1, 1, 2, 12, 13]) * (converter == 0)
    body = bytes([*header, cell, 0, rng.choice([0, 4, 4, 4, 8, 32]), rng.choice([2, 5, 25])])
    return (body + bytes([Crc8SaeJ1850.calc(b"\x05\x01" + body)])).hex()


def test_both_boards_answer_random_traffic_with_the_same_bytes(library):
    rng = random.Random(1)
    emulated, core = benches = EmulatedBench().warm_up(), CBench(library).warm_up()
    legal = [set()] + [
        {f"M{k}", f"M{k + 1}", *(("P1", "P4") if k % 2 else ("P2", "P3"))} for k in range(1, 13)
    ]
    for step in range(1000):
        frame = random_command(rng, step % 16, (core.now_ms - 1000) // 20)
        pause_ms = rng.choice([1, 3, 10, 25, 70])
        temperature_c, enabled = rng.choice([25] * 30 + [80, 90]), rng.random() > 0.02
        for bench in benches:
            bench.hear(frame)
            bench.temperature_c, bench.enabled = temperature_c, enabled
            bench.poll()
            bench.wait(pause_ms)
        assert (emulated.running, emulated.relays) == (core.running, core.relays)
        assert core.relays in legal
    for converter in "01":  # reports of the same instant may come in either order
        ours, theirs = ([f for f in bench.flows() if f[1] == converter] for bench in benches)
        assert ours == theirs
    assert emulated.statuses() == core.statuses()
    assert len(core.flows()) > 100
