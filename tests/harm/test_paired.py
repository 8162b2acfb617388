import numpy as np

from tests.harm.paired import FROZEN, compared

SCORES = np.loadtxt(FROZEN, delimiter=",", skiprows=1)[:, 1:]


def worse(now):
    return [name for name, *_, is_worse in compared(SCORES, now) if is_worse]


def test_a_core_that_does_nothing_is_worse():
    assert worse(SCORES * [0, 0, 0, 1]) == ["gain_pct"]


def test_so_is_one_that_harms_cries_wolf_or_is_too_sure():
    now = SCORES - [0, 0, 0, 1]
    now[:10, [0, 2]] = 1
    assert worse(now) == ["harmed", "false_alarm", "in_bound_pct"]
    assert worse(SCORES) == []
