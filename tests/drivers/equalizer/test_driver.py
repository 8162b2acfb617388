import pytest

from drivers.canbus.link import CanFrame
from drivers.equalizer import Equalizer
from drivers.equalizer.messages import OFF, Address, Direction, Setting, Unit
from drivers.errors import LinkError

IDLE = CanFrame(0x185, bytes.fromhex("C1 AB 00 00 00 10 41 EF"))  # tick 0xABC
RUNNING_1 = CanFrame(0x185, bytes.fromhex("C1 AB 02 00 00 10 41 3B"))
VERSION_2 = CanFrame(0x185, bytes.fromhex("C2 AB 00 00 00 10 41 08"))
FLOW = CanFrame(0x145, bytes.fromhex("10 03 D0 07 32 00 19 71"))
CELL_3 = {Address(5, 0): Setting(Direction.FORWARD, 3, Unit.MEAN_A, 2.0)}


class Link:
    down = False

    def __init__(self):
        self.sent = []

    def send(self, frames):
        if self.down:
            raise LinkError("down")
        self.sent += [f"{can_id:X}: {data.hex(' ').upper()}" for can_id, data in frames]


@pytest.fixture
def link():
    return Link()


@pytest.fixture
def equalizer(link):
    equalizer = Equalizer(link, [5], 0.5)
    equalizer.digest([IDLE], 0.0)
    return equalizer


@pytest.mark.parametrize("nothing", [{}, {Address(5, 0): OFF}])
def test_commands_count_up_and_end_with_one_off(equalizer, link, nothing):
    for settings in (CELL_3, CELL_3, nothing, nothing):
        equalizer.command(settings)
    assert link.sent == [
        "105: 10 C1 AB 03 D0 07 19 28",
        "105: 20 C1 AB 03 D0 07 19 FE",
        "105: 30 00 00 00 00 00 19 21",
    ]


def test_current_that_nobody_asked_for_is_stopped_first(equalizer, link):
    equalizer.digest([RUNNING_1], 0.1)
    equalizer.command(CELL_3)
    assert link.sent == ["105: 11 00 00 00 00 00 19 13", "105: 10 C1 AB 03 D0 07 19 28"]


def test_an_off_that_could_not_be_sent_is_sent_next_time(equalizer, link):
    equalizer.command(CELL_3)
    link.down = True
    with pytest.raises(LinkError):
        equalizer.command({})
    link.down = False
    equalizer.command({})
    assert link.sent[1:] == ["105: 30 00 00 00 00 00 19 21"]


def test_a_command_that_may_have_got_out_is_followed_by_off(equalizer, link):
    link.down = True
    with pytest.raises(LinkError):
        equalizer.command(CELL_3)
    link.down = False
    equalizer.command({})
    assert link.sent == ["105: 20 00 00 00 00 00 19 98"]


def test_a_board_unheard_for_a_lease_is_only_told_off(equalizer, link):
    equalizer.command(CELL_3)
    equalizer.digest([], 0.51)
    equalizer.command(CELL_3)
    assert link.sent[1:] == ["105: 20 00 00 00 00 00 19 98"]


@pytest.mark.parametrize("heard", [[], [VERSION_2]])
def test_an_absent_or_foreign_board_is_not_told_to_run(link, heard):
    equalizer = Equalizer(link, [5], 0.5)
    equalizer.digest(heard, 0.0)
    equalizer.command(CELL_3)
    assert link.sent == []


def test_stop_takes_one_frame_a_board_and_never_raises(link):
    equalizer = Equalizer(link, [5, 6], 0.5)
    equalizer.stop()
    link.down = True
    equalizer.stop()
    assert link.sent == ["105: 00 03 00 00 00 00 00 05", "106: 00 03 00 00 00 00 00 AA"]


def test_flows_are_given_once_and_statuses_stay(equalizer):
    damaged = [CanFrame(f.id, f.data[:7] + b"\0") for f in (FLOW, IDLE)]
    first = equalizer.digest([FLOW, RUNNING_1, *damaged, CanFrame(0x521, b""), FLOW], 1.0)
    second = equalizer.digest([], 2.0)
    assert [(flow.address, flow.cell) for flow in first.flows] == [((5, 0), 3)] * 2
    assert second.flows == []
    assert (second.boards[5].heard_s, second.boards[5].running) == (1.0, {1})


def test_another_packs_boards_are_left_alone(link):
    equalizer = Equalizer(link, [4], 0.5)
    feedback = equalizer.digest([FLOW, RUNNING_1], 0.0)
    equalizer.command({})
    assert (feedback.flows, feedback.boards, link.sent) == ([], {}, [])


@pytest.mark.parametrize(("boards", "lease_s"), [([64], 0.5), ([-1], 0.5), ([0], 3.1), ([0], 0.01)])
def test_impossible_arguments(link, boards, lease_s):
    with pytest.raises(ValueError, match="from"):
        Equalizer(link, boards, lease_s)
