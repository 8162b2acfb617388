"""What the state says that balancing has added, or would, beside the plant's truth."""

import json

import numpy as np
import pytest

from service.telemetry.state import Loop, state_of
from service.telemetry.terminal.text import activity, capacity, mode
from sim.runs.rig import true_usable_ah
from tests.feeds.examples import EXAMPLES
from tests.feeds.watcher import Watcher, config_for
from tests.service.records.bench import Bench
from tests.service.telemetry.packs import SimulatedPack


def state_in(bench):
    return state_of(bench.rig.snapshot, "a", bench.rig.config.design, Loop.model_construct())


def test_at_rest_what_is_added_grows_with_the_truth_toward_what_was_expected():
    pack = SimulatedPack("demo-12s")
    cells = pack.rig.plant.pack.cells
    alone_ah, first = true_usable_ah(cells), pack.state_at(2)
    within = 0.01 * cells.capacity_ah.mean() + 0.0005  # the state's rounding
    for time_s in (2, 20, 40, 90):
        state = pack.state_at(time_s)
        assert state.added_ah == pytest.approx(true_usable_ah(cells) - alone_ah, abs=within)
    assert first.added_ah < 0.2 * first.expected_added_ah
    assert state.added_ah == pytest.approx(first.expected_added_ah, abs=2 * within)


@pytest.mark.slow
def test_in_use_what_is_added_is_the_last_discharges_and_outlasts_a_pause_and_a_restart(tmp_path):
    bench, alone = Bench(tmp_path, "second-life-12s"), Bench(tmp_path, "second-life-12s")
    alone.rig.controller.balancer.memory.paused = True
    alone.run(2500)

    def true_gain_ah(discharge):
        ours, left = (b.rig.plant.pack.load.discharges_as[discharge] for b in (bench, alone))
        return (ours - left) / 3600

    with bench.saving() as controller:
        bench.run(1300)
        first = state_in(bench)
        assert first.added_ah == pytest.approx(true_gain_ah(0), abs=0.01)
        bench.run(1200)
        second = state_in(bench)
        assert second.added_ah == pytest.approx(true_gain_ah(1), abs=0.01)
        assert first.expected_added_ah == pytest.approx(true_gain_ah(1), abs=0.01)
        assert true_gain_ah(1) > 3 * true_gain_ah(0) > 0
        controller.balancer.memory.paused = True
        bench.run(5)
        paused = state_in(bench)
    with bench.saving():
        bench.run(8)
        restarted = state_in(bench)
    for state in paused, restarted:
        assert state.added_ah == pytest.approx(second.added_ah, abs=0.003)
        assert state.expected_added_ah is None


def test_a_weak_cells_warning_follows_the_estimate_with_no_new_event():
    pack = SimulatedPack("second-life-12s")
    with pack.feed.events() as queue:
        pack.rig.run(400, lambda rig: rig.snapshot.faults)
        [first], [later] = pack.feed.state().faults, pack.state_at(700).faults
        events = [queue.get_nowait() for _ in range(queue.qsize())]
    true_ah = pack.rig.plant.pack.cells.capacity_ah
    lacks_pct = 100 * (1 - true_ah[3] / np.median(true_ah))
    assert later.detail == f"cell 4 holds {lacks_pct:.0f} % less than the median cell"
    assert later.detail != first.detail
    assert [event.event for event in events if event.code] == ["fault-raised"]
    [saved] = pack.controller.durable(pack.controller.memory()).standing
    assert saved.seen == later.detail


def test_a_watched_pack_shows_what_an_equalizer_would_add():
    pack = SimulatedPack("second-life-12s", watching=True)
    early, state = pack.state_at(5).would_add, pack.state_at(1100)
    cells, gains = pack.rig.plant.pack.cells, state.would_add
    now_ah = true_usable_ah(cells)
    assert gains.resistors_ah == pytest.approx(cells.capacity_ah.min() - now_ah, abs=0.01)
    assert gains.active_ah == pytest.approx(cells.capacity_ah.mean() - now_ah, abs=0.01)
    for least_ah in early.active_least_ah, gains.active_least_ah:
        assert least_ah <= cells.capacity_ah.mean() - now_ah
    assert gains.active_least_ah > gains.active_ah / 2
    assert (state.watching, state.stale, state.added_ah, mode(state)) == (
        True,
        False,
        0,
        "watching",
    )
    assert f"an active circuit {gains.active_ah:.2f} Ah" in capacity(state)


def test_a_watched_pack_refuses_what_needs_an_equalizer_and_says_when_it_is_stale(samples):
    pack = SimulatedPack("demo-12s", watching=True)
    state = pack.state_at(1)
    assert state.commands == ["set-soc", "forget-cell", "clear-faults", "save-recording"]
    for command in {"command": "pause"}, {"command": "set-target", "gap_pct": 2}:
        assert "only watches" in pack.dispatcher.handle(json.dumps(command).encode(), "test").error
    assert not pack.controller.balancer.paused
    assert (activity(state), activity(samples["unheard"][1])[:5]) == ("", "STALE")


def test_a_feed_is_stale_until_it_is_heard_and_again_once_it_falls_silent():
    watcher = Watcher(config_for("esphome", 4))
    unheard, live = watcher.tell([]), watcher.tell(EXAMPLES["esphome"])
    assert (unheard.stale, unheard.cell_v_age_s, unheard.would_add) == (True, None, None)
    assert (live.watching, live.stale) == (True, False)
    for _ in range(3):
        silent = watcher.tell([], after_s=200)
    assert silent.stale and silent.cell_v_age_s == pytest.approx(600, abs=5)
    assert activity(silent).startswith("STALE: no fresh readings for 10")
    assert not watcher.tell(EXAMPLES["esphome"]).stale
