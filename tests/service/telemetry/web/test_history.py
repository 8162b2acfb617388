from itertools import pairwise

from service.telemetry.web.history import History, Point


def test_three_days_leave_one_day_in_bounded_space():
    history, end_s = History(), 3 * 86_400
    for time_s in [*range(0, end_s - 4000, 20), *range(end_s - 4000, end_s)]:
        history.add(Point(time_s, 1.0, "balanced"))
    times_s = [point.uptime_s for point in history.points()]
    assert len(times_s) < 1400
    assert times_s[0] == end_s - 86_400
    assert times_s[-300:] == list(range(end_s - 300, end_s))
    assert {b - a for a, b in pairwise(times_s)} == {1, 10, 120}


def test_a_young_history_has_each_second_once():
    history = History()
    for quarter in range(12):
        history.add(Point(quarter / 4, None, "waiting"))
    assert [point.uptime_s for point in history.points()] == [0, 1, 2]
