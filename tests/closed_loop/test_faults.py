"""Every kind of fault, injected while charge is flowing."""

import pytest

from service.core.balancing.balancer import Mode
from sim.plant.faults import KINDS, Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig, simulate
from tests.sampling import LONG

AT_S = 8.03
RAISES = {
    "spi-cut": "spi-link",
    "can-cut": "board-silent",
    "can-full": "can-link",
    "daemon-freeze": None,
} | {
    kind: kind
    for kind in (
        *("open-wire", "board-silent", "board-stuck", "current-sensor-lost"),
        *("overvoltage", "undervoltage", "overtemperature"),
    )
}
RIDDEN_THROUGH = ["spi-noise", "chip-reset", "can-loss"]
KINDS_OF_FAILURE = [*RAISES, *RIDDEN_THROUGH]


def faulted(name, kind, time_s=AT_S, **more):
    return load_scenario(name).varied(faults=[Injection(kind=kind, time_s=time_s, **more)])


def allowed_s(name, kind):
    if kind in ("open-wire", "overtemperature"):
        return 5.0
    if name == "passive-12s" and kind in ("spi-cut", "daemon-freeze"):
        return 2.3  # nothing but the chips' watchdog can open their switches
    return 1.0


def test_no_kind_is_left_out():
    failures = {name for name, kind in KINDS.items() if not (kind.defect or kind.event)}
    assert {*KINDS_OF_FAILURE} == failures


@pytest.mark.parametrize("kind", RAISES)
@pytest.mark.parametrize("name", ["full-bridge-12s", "tree-8s"])
def test_the_right_fault_is_raised_and_the_current_stops(name, kind):
    result = simulate(faulted(name, kind), duration_s=AT_S + 7)
    assert AT_S < result.last_active_s <= AT_S + allowed_s(name, kind)
    raised = {fault["code"] for fault in result.faults}
    if kind == "can-cut":
        raised.remove("current-sensor-lost")  # it is on the same bus
    assert raised == {RAISES[kind]} - {None}


@pytest.mark.parametrize("kind", RIDDEN_THROUGH)
def test_the_pack_balances_all_the_same(kind):
    result = simulate(faulted("demo-12s", kind))
    assert result.balanced and result.final_gap_pct <= 1 and not result.faults


def test_the_lease_ends_500_ms_after_the_last_command():
    rig = Rig(load_scenario("tree-8s"))
    rig.run(5.0, stop=lambda rig: rig.clock.now() > 4)
    last_command_s = rig.clock.now()
    rig.plant.settle(10.0)
    assert rig.plant.pack.equalizer.last_active_s == pytest.approx(last_command_s + 0.5)


@pytest.mark.parametrize(
    "kind", ["can-full", "can-cut", "spi-cut", "board-silent", "daemon-freeze"]
)
def test_a_passing_fault_clears_by_itself(kind):
    rig = Rig(faulted("tree-8s", kind, end_s=12.0))
    rig.run(12.0)
    assert rig.plant.pack.equalizer.last_active_s < AT_S + 1
    rig.run(20.0)
    assert rig.snapshot.mode is Mode.BALANCING and not rig.snapshot.faults
    assert rig.plant.pack.equalizer.last_active_s > 19.9


def test_the_end_of_one_injection_does_not_mend_another():
    lasting = Injection(kind="spi-cut", time_s=3.0)
    scenario = faulted("tree-8s", "spi-cut", 2.0, end_s=4.0).varied(faults=[lasting])
    assert simulate(scenario, duration_s=15).last_active_s < 3


@pytest.mark.parametrize("kind", ["board-stuck", "open-wire"])
def test_a_latched_fault_outlasts_its_cause(kind):
    rig = Rig(faulted("tree-8s", kind, end_s=14.0))
    rig.run(50.0)
    assert rig.plant.pack.equalizer.last_active_s < 14
    assert rig.controller.faults.clear() == []
    rig.run(58.0)
    assert rig.plant.pack.equalizer.last_active_s > 57


def test_without_an_enable_line_a_stuck_board_raises_the_alarm_but_runs_on():
    scenario = faulted("tree-8s", "board-stuck").changed("test", plant={"enable_line": False})
    result = simulate(scenario, duration_s=12)
    assert result.faults[0]["code"] == "board-stuck" and result.last_active_s == 12


@pytest.mark.parametrize("time_s", [0.0, 1.3, 12.0])
@pytest.mark.parametrize("tap", [0, 5, 12])
def test_an_open_tap_never_starts_balancing(tap, time_s):
    scenario = faulted("passive-12s", "open-wire", time_s, target=tap).varied(soc_pct=[60] * 12)
    result = simulate(scenario, duration_s=25)
    assert result.last_active_s is None
    assert [fault["code"] for fault in result.faults] == ["open-wire"]


@pytest.mark.slow
@LONG
def test_a_day_without_faults_raises_none():
    result = simulate(load_scenario("lfp-cycling-16s"), duration_s=24 * 3600)
    assert result.faults == [] and result.moved_ah > 0
