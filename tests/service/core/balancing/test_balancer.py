import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from service.core.balancing.balancer import Balancer, Mode
from service.core.balancing.evidence import evident
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.solver import NoScheduleError, Solver
from service.core.balancing.strategies.optimal import Optimal
from service.core.balancing.strategy import View
from service.core.balancing.usage import History, Turn
from service.core.circuits.circuit import own_channel
from service.core.circuits.passive import Passive, PassiveSettings
from service.core.circuits.switch_matrix import SwitchMatrix
from service.core.jobs import InlineJobs, Job
from service.core.safety.gate import Permit, Refusal
from service.core.safety.headroom import Headroom
from service.core.waits import Wait
from service.daemon.assembly import build_controller
from service.daemon.threads import ThreadJobs
from sim.plant.scenario import load_scenario
from tests.processes import wait_for
from tests.service.core.estimates import estimate, follow
from tests.service.core.safety.readings import MATRIX, PARTS

NOTHING = np.zeros(4)
CELL_V = np.full(4, 3.7)
BLEEDING = PassiveSettings(circuit="passive", resistance_ohm=33, heat_w=7)
RESISTORS = Passive(BLEEDING, np.zeros(4, dtype=int), max_cell_v=4.2)


class Bench:
    def __init__(self, circuit=MATRIX, jobs=None, **settings):
        settings, jobs = BalancingSettings(**settings), jobs or InlineJobs()
        self.balancer = Balancer(circuit, settings, 1.0, jobs)
        self.permit = Permit(circuit.rating(CELL_V), Headroom.unlimited(4))
        self.time_s = 0

    def after(self, seconds, soc_pct, sigma_pct=0.01, load_a=0.0, **more):
        believed = estimate(soc_pct, sigma_pct, **more)
        for _ in range(seconds):
            self.time_s += 1
            follow(self.balancer.usage, 1.0, load_a, np.zeros(4), believed)
            intent = self.balancer.plan(self.time_s, CELL_V, believed, NOTHING, self.permit)
        return intent

    def cycled(self, bottom_soc):
        """With a history of charges to full, and of discharges to this SOC."""
        top, bottom = Turn(level=1, cell_soc=1), Turn(level=bottom_soc, cell_soc=bottom_soc)
        self.balancer.usage.memory.history = History(
            tops=[top], bottoms=[bottom] * 2, charge_rate=1e-4, discharge_rate=1e-4
        )
        return self


def test_a_balanced_pack_restarts_only_past_the_margin_and_after_confirming():
    bench = Bench()
    assert bench.after(1, [50, 50, 50, 50.8]).mode is Mode.BALANCED
    assert bench.after(60, [50, 50, 50, 51.4]).mode is Mode.BALANCED
    assert bench.after(3, [50, 50, 50, 51.7]).mode is Mode.BALANCED
    assert bench.after(3, [50, 50, 50, 51.7]).mode is Mode.BALANCING
    assert bench.after(1, [50, 50, 50, 51.2]).mode is Mode.BALANCING
    assert bench.after(1, [50, 50, 50, 50.9]).mode is Mode.BALANCED


def test_reconsidering_waives_the_margin():
    bench = Bench()
    bench.after(1, [50] * 4)
    bench.balancer.reconsider()
    assert bench.after(1, [50, 50, 50, 51.4]).mode is Mode.BALANCING


def test_a_difference_within_the_doubt_moves_nothing_and_says_why():
    intent = Bench().after(60, [45, 50, 50, 55], sigma_pct=3)
    assert intent.mode is Mode.WAITING and not intent.levels.any()
    assert "±6.0 points" in intent.reason


def test_a_difference_beyond_the_doubt_is_worked_on():
    assert Bench().after(1, [40, 50, 50, 60], sigma_pct=3).mode is Mode.BALANCING


def test_the_worst_cell_comes_first():
    intent = Bench().after(1, [53, 42, 50, 50])
    assert np.flatnonzero(intent.levels).tolist() == [own_channel(1, charging=True)]


def test_a_refusal_or_a_pause_gives_its_reason():
    bench = Bench()
    bench.permit = Refusal("too hot")
    assert bench.after(1, [40, 50, 50, 60]).reason == "too hot"
    bench.balancer.memory.paused = True
    assert bench.after(1, [40, 50, 50, 60]).mode is Mode.PAUSED


def test_a_busy_planner_does_not_hold_up_the_cycle():
    busy, release = threading.Event(), threading.Event()
    with closing(ThreadJobs()) as jobs:
        jobs.start(Job.PLAN, lambda: (busy.set(), release.wait(30)))
        busy.wait(30)
        bench = Bench(jobs=jobs)
        assert not bench.after(5, [40, 50, 50, 60]).levels.any()
        release.set()
        wait_for(lambda: bench.after(1, [40, 50, 50, 60]).levels.any())


def test_a_strategy_that_does_not_fit_is_refused_with_those_that_do():
    with pytest.raises(ValueError, match=r"'nash' does not fit.*optimal, pso, mean-difference"):
        Bench().balancer.configure(BalancingSettings(strategy="nash"))


def test_modules_that_only_reach_themselves_can_still_meet_by_their_losses():
    parts = PARTS.model_copy(update={"module_cells": 2, "string_side": "module"})
    intent = Bench(SwitchMatrix(parts, 4)).after(1, [50, 50, 53, 53])
    assert intent.levels[4:].any() and not intent.levels[:4].any()


def test_when_the_solver_finds_no_schedule_it_waits_and_tries_again(monkeypatch):
    def fail(*_, **__):
        raise NoScheduleError("infeasible")

    bench = Bench()
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "solve", fail)
        intent = bench.after(1, [40, 50, 50, 60])
    assert intent.mode is Mode.WAITING and not intent.levels.any()
    assert "no schedule" in intent.reason
    assert not bench.after(25, [40, 50, 50, 60]).levels.any()
    assert bench.after(10, [40, 50, 50, 60]).levels.any()


def test_what_came_from_nowhere_is_not_acted_on():
    assert not Bench().after(60, [50, 44, 50, 50], bias_bound=[0, 0.075, 0, 0]).levels.any()


def test_nothing_moves_while_the_voltages_deny_the_count():
    assert "contradict" in Bench().after(60, [40, 50, 50, 60], inconsistent=True).reason


def test_the_strategy_none_only_watches():
    intent = Bench(strategy="none").after(60, [40, 50, 50, 60])
    assert intent.mode is Mode.WAITING and not intent.levels.any()


# Lined up at the top, with 1.2 Ah taken out of each.
UNEQUAL = {"soc_pct": [60, 50, 60, 60], "capacity_ah": [3, 2.4, 3, 3], "load_a": -1.0}
FEED_THE_SMALL_CELL = own_channel(1, charging=True)


def test_a_small_cell_is_fed_on_the_way_to_empty():
    assert Bench().cycled(0.02).after(10, **UNEQUAL).levels[FEED_THE_SMALL_CELL]


def test_a_pack_that_stays_shallow_is_left_alone_unless_equal_soc_is_asked_for():
    assert Bench().cycled(0.4).after(10, **UNEQUAL).mode is Mode.BALANCED
    assert Bench(aim="equal-soc").cycled(0.4).after(10, **UNEQUAL).levels[FEED_THE_SMALL_CELL]


def test_a_shallow_pack_is_helped_once_a_discharge_passes_its_usual_depth():
    bench = Bench().cycled(0.4)
    bench.after(1500, **UNEQUAL)
    assert bench.after(70, **UNEQUAL | {"soc_pct": [34, 17.5, 34, 34]}).levels[FEED_THE_SMALL_CELL]


@pytest.mark.parametrize(("third_pct", "bled"), [(60, []), (65, [2])])
def test_resistors_line_up_the_top_and_then_stop(third_pct, bled):
    pack = UNEQUAL | {"soc_pct": [60, 50, third_pct, 60]}
    levels = Bench(RESISTORS).cycled(0.02).after(10, **pack).levels
    assert np.flatnonzero(levels).tolist() == bled


def test_resistors_leave_a_small_cell_that_is_first_full_and_first_empty_until_a_discharge():
    pack = {"soc_pct": [70, 75, 70, 70], "capacity_ah": [3, 2.4, 3, 3], "load_a": 1.0}
    assert not Bench(RESISTORS).after(200, **pack).levels.any()
    assert Bench(RESISTORS).cycled(0.4).after(200, **pack).levels[1]


@pytest.mark.parametrize(("load_a", "most_a"), [(0.0, 2.0), (-1.0, 2.0), (1.0, 0.25)])
def test_a_charge_near_full_is_not_cut_short_by_feeding_a_cell(load_a, most_a):
    # All read alike, and 5 mV over 20 mΩ is 0.25 A, net of what the string gives.
    levels = Bench().after(10, [90, 85, 90, 90], load_a=load_a).levels
    rating = MATRIX.rating(CELL_V)
    net_a = MATRIX.cell_a(levels * rating.source_a, levels * rating.sink_a)[1]
    assert net_a == pytest.approx(min(most_a, 2 - 2 / 4 / 0.8))


@pytest.mark.parametrize(
    ("level", "load_a", "first"),
    [(50, 0, "worst"), (80, 0, "feed"), (20, 0, "drain"), (20, -1, "feed"), (70, 1, "drain")],
)
@pytest.mark.parametrize(("high", "low"), [(6, -3), (3, -6)])
def test_no_cell_is_first_pushed_the_way_that_the_pack_goes(level, load_a, first, high, low):
    levels = Bench().after(10, level + np.array([0, high, low, 0]), load_a=load_a).levels
    feeds = first == "feed" or (first == "worst" and -low > high)
    assert np.flatnonzero(levels).tolist() == [own_channel(2 if feeds else 1, feeds)]


def test_a_full_charge_is_asked_for_only_when_one_has_not_just_been():
    bench = Bench()
    assert bench.after(1, [50] * 4, sigma_pct=3).needs_full_charge
    bench.after(1, [99] * 4)
    assert not bench.after(1, [50] * 4, sigma_pct=3).needs_full_charge


def test_a_vague_cell_is_not_drained_again_for_what_the_run_took():
    soc, doubt = np.array([0.5, 0.5, 0.5, 0.47]), np.array([0, 0, 0, 0.1])
    assert evident(soc, doubt)[3] == 0.5
    assert evident(soc, doubt, np.array([0, 0, 0, -0.02]))[3] == pytest.approx(0.48)
    assert evident(soc, doubt, np.array([0, 0, 0, 0.02]))[3] == 0.5


@pytest.mark.parametrize(("speedup", "answers"), [(1, 5), (2, 10), (60, 20)])
def test_a_fast_loop_asks_the_strategy_five_times_a_second_of_the_cells_time(speedup, answers):
    scenario = load_scenario("buck-boost-4s").changed(
        "fast", pack={"time_compression": speedup}, control={"cycle_s": 0.05}
    )
    balancer = build_controller(scenario.daemon_config(), InlineJobs(), 0.0).balancer
    believed = estimate([50, 50, 50, 55])
    permit = Permit(scenario.design.circuit.rating(CELL_V), Headroom.unlimited(4))
    intents = [balancer.plan(cycle / 20, CELL_V, believed, NOTHING, permit) for cycle in range(20)]
    assert len({id(intent) for intent in intents}) == answers


def test_a_refusal_ends_a_standing_answer_at_once():
    balancer = Balancer(MATRIX, BalancingSettings(), 0.05, InlineJobs(), turn=4)
    believed, permit = estimate([50, 50, 50, 55]), Bench().permit
    assert balancer.plan(0.0, CELL_V, believed, NOTHING, permit).levels.any()
    assert not balancer.plan(0.05, CELL_V, believed, NOTHING, Refusal("hot")).levels.any()
    assert balancer.plan(0.1, CELL_V, estimate([50] * 4), NOTHING, permit).mode is Mode.BALANCED


def test_a_proven_order_is_acted_on_whatever_the_sigmas_but_only_near_its_knee():
    order = np.array([[0, 0, 0, 0], [0.01, 0.01, -0.01, -0.01]])
    assert not Bench().after(10, [95] * 4, sigma_pct=6).levels.any()
    assert not Bench().after(10, [55] * 4, sigma_pct=6, order=order).levels.any()
    bench, worked = Bench(), set()
    for _ in range(30):
        worked |= set(np.flatnonzero(bench.after(1, [95] * 4, sigma_pct=6, order=order).levels))
    assert worked == {own_channel(0, charging=False), own_channel(1, charging=False)}


def test_a_high_cell_of_unknown_size_is_not_drained_in_the_first_discharge():
    pack = {"soc_pct": [88, 88, 88, 93], "load_a": -3.0}
    intent = Bench().after(20, **pack, capacity_sigma=0.06)
    assert not intent.levels.any() and "capacities" in intent.reason
    assert Bench().after(20, **pack, capacity_sigma=0.005).levels.any()
    assert Bench(aim="equal-soc").after(20, **pack, capacity_sigma=0.06).levels.any()


def test_resistors_work_in_a_first_charge_on_cells_of_unknown_size():
    intent = Bench(RESISTORS).after(20, [40, 36, 40, 40], load_a=3.0, capacity_sigma=0.06)
    assert np.flatnonzero(intent.levels).tolist() == [0, 2, 3]


def test_a_run_goes_on_though_its_own_current_blurs_the_socs():
    bench, soc_pct = Bench(), [50, 50, 50, 50.9]
    assert bench.after(10, [50, 50, 50, 53], 0.2).levels.any()
    assert bench.after(1, soc_pct, 0.35).levels.any()
    assert not Bench().after(10, soc_pct, 0.35).levels.any()


def test_a_pack_whose_differences_may_be_bias_is_not_called_balanced():
    intent = Bench().after(60, [50, 44, 50, 50], bias_bound=[0, 0.075, 0, 0])
    assert (intent.mode, intent.reason) == (Mode.WAITING, Wait.BIASED)


def test_a_plan_loses_less_while_current_is_short():
    scenario = load_scenario("adjacent-8s")
    circuit, cell_v = scenario.design.circuit, np.full(8, 3.7)
    view = View(
        *(0.0, 0.2, np.array(scenario.plant.soc_pct) / 100, np.zeros(8), 0.01, np.full(8, 2.0)),
        *(cell_v, circuit.rating(cell_v), Headroom.unlimited(8), circuit.off()),
    )

    def loss_ws(short_until_s):
        optimal = Optimal(circuit, BalancingSettings(), InlineJobs())
        optimal.memory.short_until_s = short_until_s
        optimal.levels(view)
        return optimal.remaining_s @ view.rating.loss_w

    assert loss_ws(100.0) < 0.9 * loss_ws(-1.0)


def deep(load_a=-3.0):
    """A pack whose discharges end at a cell's cut-off, under this current."""
    bench = Bench().cycled(0.05)
    history = bench.balancer.usage.memory.history
    bottom = Turn(level=0.05, cell_soc=0.05, load_a=load_a)
    bench.balancer.usage.memory.history = history.model_copy(update={"bottoms": (bottom,) * 2})
    return bench


def test_a_resistive_cell_is_fed_before_it_trips_the_cut_off():
    worn = {"resistance": [1, 3, 1, 1], "polarisation": [1, 3, 1, 1], "load_a": -3}
    assert not deep().after(10, [30] * 4, load_a=-3).levels.any()
    fed = deep().after(10, [30] * 4, **worn).levels
    assert MATRIX.cell_a(fed, fed / 4).argmax() == 1 or MATRIX.cell_a(fed / 4, fed).argmax() == 1


@pytest.mark.parametrize(("level_pct", "moves"), [(40, False), (12, True)])
def test_a_small_difference_is_acted_on_only_just_before_an_end(level_pct, moves):
    soc_pct = level_pct - np.array([0, 0.28, 0, 0])
    assert deep().after(10, soc_pct, load_a=-3).levels.any() == moves


def test_near_empty_no_cell_is_drained_below_the_lowest():
    """All cells read alike here, so only a small share of the load may be drawn from any."""
    flat_out, held = (deep().after(10, [low, low, low + 6, low], load_a=-3) for low in (30, 7))
    assert flat_out.levels.max() == 1 and held.levels.max() < 0.2


def test_resistors_do_not_bleed_at_rest_what_the_next_discharge_may_miss():
    soc_pct, vague = [60, 60, 66, 60], {"capacity_sigma": 0.05, "covariance": -0.0}
    assert Bench(RESISTORS).cycled(0.5).after(10, soc_pct, load_a=1, **vague).levels.any()
    bench = Bench(RESISTORS).cycled(0.5)
    bench.after(1, soc_pct, load_a=1, **vague)
    assert not bench.after(600, soc_pct, **vague).levels.any()


def following(circuit, on_time_s, headroom, seconds):
    """The channels that hold a converter under a fixed plan."""
    follower, rating = Optimal(circuit, BalancingSettings(), InlineJobs()), circuit.rating(CELL_V)
    follower.memory.stop_at_s, follower.memory.replan_s = on_time_s, np.inf
    believed = estimate([50] * 4)
    for time_s in range(seconds):
        view = View(
            *(time_s, 1.0, believed.soc, NOTHING, 0.01, believed.capacity_ah, CELL_V, rating),
            headroom=headroom,
            on_time_s=circuit.off(),
            estimate=believed,
        )
        follower.levels(view)
    return np.flatnonzero(follower.memory.running).tolist()


@pytest.mark.parametrize(("seconds", "cell"), [(10, 0), (20, 1)])
def test_a_channel_that_the_limits_starve_yields_its_converter(seconds, cell):
    on_time_s, headroom = MATRIX.off(), Headroom.unlimited(4)
    on_time_s[[own_channel(0, True), own_channel(1, False)]] = 200, 100
    headroom = replace(headroom, charge_a=np.array([0.0, 9, 9, 9]))
    assert following(MATRIX, on_time_s, headroom, seconds) == [own_channel(cell, cell == 0)]


@pytest.mark.parametrize(("small_s", "running"), [(5, [0]), (50, [0, 2])])
def test_a_converter_with_time_in_hand_puts_a_small_job_off(small_s, running):
    halves = Passive(BLEEDING, np.array([0, 0, 1, 1]), max_cell_v=4.2)
    on_time_s = np.array([200.0, 0, small_s, 0])
    assert following(halves, on_time_s, Headroom.unlimited(4), 1) == running


@pytest.mark.parametrize(("bottom_soc", "moves"), [(0.02, True), (0.5, False)])
def test_a_shallow_pack_is_not_lined_up_finely(bottom_soc, moves):
    bench = Bench(target_gap_pct=0.2).cycled(bottom_soc)
    assert bench.after(10, [70, 70, 70, 70.6], load_a=0.5).levels.any() == moves
