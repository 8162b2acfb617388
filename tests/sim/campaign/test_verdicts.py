from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from service.core.safety.faults import FAULTS
from service.core.safety.gate import Gate
from sim.campaign.diagnoses import DUE, false_alarms, missed
from sim.campaign.draws import draw
from sim.campaign.exemptions import RULES, exemption
from sim.campaign.harm import outcome
from sim.plant.faults import KINDS, Injection, possible_kinds
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate

DEMO = load_scenario("demo-12s").model_copy(update={"duration_s": 8})


def having(*faults, scenario=DEMO):
    return scenario.varied(faults=[Injection(kind=k, time_s=t, end_s=e) for k, t, e in faults])


def test_draws_cover_every_fault_and_keep_the_config():
    scenario = load_scenario("tree-8s")
    drawn = [draw(scenario, 0, number).scenario for number in range(150)]
    kinds = {fault.kind for s in drawn for fault in s.fault}
    assert kinds == {*possible_kinds(scenario), "power-off", "cell-replaced"}
    counts = [sum(not KINDS[fault.kind].event for fault in s.fault) for s in drawn]
    assert {*counts} == {0, 1, 2} and counts.count(2) > len(counts) / 3
    assert {s.plant.bms.balancer for s in drawn if s.plant.bms} == {"bleed", "active", None}
    assert {"cell", "current_lag_s", "fade_pct_per_day"} < {
        key for s in drawn for key in s.plant.model_fields_set
    }
    assert any(fault.every_s for s in drawn for fault in s.fault)
    assert any(shape.shape == "home" for s in drawn for shape in s.load)
    told = {"equalizer", "limits", "control", "balancing", "monitor"}
    assert all(s.model_dump(include=told) == scenario.model_dump(include=told) for s in drawn)
    # The same 2 Ah cell, however fast it lives.
    assert drawn[0].pack.capacity_ah[0] * drawn[0].pack.time_compression == pytest.approx(2)
    assert draw(scenario, 0, 7).scenario.model_dump() == drawn[7].model_dump()


@pytest.mark.parametrize(
    ("soc_pct", "limits", "harm"),
    [(50, {}, "gap"), (99, {}, "high"), (50, {"charge_a": 1}, "current")],
)
def test_a_daemon_without_its_gate_is_found_to_do_harm(monkeypatch, soc_pct, limits, harm):
    def feed_the_first_cell(gate, levels, permit):
        feeds = [c.sink == range(1) for c in DEMO.design.circuit.channels]
        return np.array(feeds, float) * hasattr(permit, "rating")

    monkeypatch.setattr(Gate, "admit", feed_the_first_cell)
    scenario = DEMO.varied(soc_pct=[soc_pct] * 12).changed("test", limits=limits)
    assert harm in outcome(scenario, 0).harms


def test_a_sound_run_does_no_harm_and_a_crash_is_reported(monkeypatch):
    sound = outcome(DEMO, 0)
    assert sound.result.moved_ah > 0 and not sound.harms and not sound.crash
    monkeypatch.setattr(Gate, "admit", lambda *args: 1 / 0)
    assert outcome(DEMO, 0).crash.startswith("ZeroDivisionError")


def test_only_the_manuals_rules_set_a_run_apart():
    assert exemption(having(("board-stuck", 1, 5), ("daemon-freeze", 4, None)), {"gap"})
    assert not exemption(having(("board-stuck", 1, 3), ("daemon-freeze", 4, None)), {"gap"})
    assert exemption(having(("reading-offset", 0, None)), {"gap"})
    assert not exemption(having(("reading-offset", 0, 0.2)), {"gap"})
    assert not exemption(having(("reading-offset", 3, None)), {"gap"})
    on_plateau = load_scenario("lfp-plateau-16s")
    assert not exemption(having(("reading-offset", 0, None), scenario=on_plateau), {"gap"})
    assert not exemption(having(("current-gain", 0, None)), {"gap", "current"})
    manual = (Path(__file__).parents[3] / "docs/safety.md").read_text()
    assert all(f"`{name}`" in manual for name in RULES)


def test_what_was_said_is_held_against_what_was_wrong():
    assert DUE.keys() <= KINDS.keys() and all(due.codes <= FAULTS.keys() for due in DUE.values())
    cut = having(("spi-cut", 2, None)).model_copy(update={"duration_s": 20})
    result = simulate(cut, duration_s=4)
    assert missed(cut, result) == false_alarms(cut, result) == []
    assert missed(cut, replace(result, faults=[])) == ["spi-cut"]
    assert false_alarms(DEMO, result) == ["spi-link"]
    assert false_alarms(having(("leak", 3.9, None)), result) == ["spi-link"]
