import pytest

from drivers.equalizer.gaps import Gaps
from drivers.equalizer.messages import (
    NO_FAULT,
    RUNNING,
    STOPPED,
    Address,
    BoardStatus,
    Direction,
    Flow,
)


def flow(converter, span_s, state=RUNNING):
    return Flow(Address(0, converter), Direction.FORWARD, 1, 2.0, 0.1, span_s, state)


def status(tick, *running):
    return BoardStatus(0.0, frozenset(running), NO_FAULT, 25.0, 3, 1, tick)


@pytest.mark.parametrize(("others_reported", "filled_s"), [(False, [0.1]), (True, [])])
def test_a_last_period_that_is_lost_is_filled_in_only_if_the_time_of_the_end_is_known(
    others_reported, filled_s
):
    """If the others have reported since the end, the status is a later, periodic one."""
    gaps = Gaps(0.5)
    gaps.fill(status(0, 0, 1, 2))
    for converter in 1, 2:
        gaps.hear(flow(converter, 0.1))
    gaps.hear(flow(0, 0.06, STOPPED))
    for converter in (1, 2) * others_reported:
        gaps.hear(flow(converter, 0.1))
    fills = gaps.fill(status(10 if others_reported else 8, 1, 2))
    assert [fill.span_s for fill in fills] == pytest.approx(filled_s)
