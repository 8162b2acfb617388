"""Recordings made on simulated time, run again through the real controller."""

from pathlib import Path

import numpy as np
import pytest

from service.core.balancing.programme import Programme, Schedule
from service.core.balancing.strategies import fitting
from service.core.jobs import InlineJobs, Job
from service.core.safety.gate import Gate
from service.files.cells import load_cell, save_cell
from service.files.errors import InputError
from service.lab.recordings import report
from service.lab.recordings.reader import read_recording
from service.lab.recordings.report import print_replay
from service.records import recorder
from service.records.layout import Kind
from sim.plant.faults import KINDS
from sim.plant.scenario import BUILT_IN, load_scenario
from tests.processes import ROOT
from tests.replays import replay_recording
from tests.service.records.bench import Bench

SLOW_CYCLE = {"cycle_s": 0.2}


def replays_exactly(path):
    replay = replay_recording(path)
    assert (replay.inexact, replay.differences[:3]) == ("", [])
    return replay.recording


def test_a_fault_replays_to_identical_commands_from_a_keyframe(faulted):
    [path] = faulted.recordings
    cycles = replays_exactly(path).cycles
    raised_s = next(c.time_s for c in cycles if "open-wire" in c.outcome.verdict.faults)
    assert 1 < cycles[0].time_s < raised_s - 14
    assert cycles[-1].time_s == pytest.approx(raised_s + 5, abs=0.25)
    assert cycles[0].outcome.verdict.mode == "balancing"
    assert any(cycles[0].values(Kind.CAN_SENT))


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=() if kind == "can-full" else pytest.mark.slow)
        for kind in KINDS
        if kind not in ("daemon-freeze", "power-off")
    ],
)
def test_every_kind_of_fault_replays(tmp_path, short_stretches, kind):
    bench = Bench(tmp_path, faults=[(kind, 9)], control=SLOW_CYCLE)
    with bench.recording():
        bench.run(16)
        bench.send("save-recording")
        bench.run(0.4)
    assert bench.recordings
    for path in bench.recordings:
        replays_exactly(path)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [name for name in BUILT_IN if "physics" not in name])
def test_every_strategy_on_every_circuit_replays_from_a_keyframe(
    tmp_path, short_stretches, scenario
):
    strategies = fitting(load_scenario(scenario).design.circuit)
    for strategy in strategies[:1] if scenario.startswith("storage") else strategies:
        tables = {"balancing": {"strategy": strategy}, "plant": {"soc_known": True}}
        bench = Bench(tmp_path / strategy, scenario, [("open-wire", 18)], **tables)
        with bench.recording():
            bench.run(23)
        assert replays_exactly(bench.recordings[-1]).cycles[0].time_s > 8


def test_the_ring_keeps_to_its_size_and_what_is_left_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "RING_BYTES", 250_000)
    bench, sizes = Bench(tmp_path, "buck-boost-4s"), []
    with bench.recording():
        bench.run(250, lambda rig: sizes.append(rig.loop.recorder.size_bytes))
        assert bench.send("save-recording").ok
        bench.run(0.4)
    assert 150_000 < max(sizes) <= 250_000
    assert replays_exactly(bench.recordings[0]).cycles[0].number > 1


def test_commands_and_restored_state_are_inputs(tmp_path):
    bench = Bench(tmp_path, control=SLOW_CYCLE)
    config = bench.config(state={"file": bench.state}, recorder={"folder": bench.folder})
    with bench.daemon(config):
        bench.run(2)
        bench.send("set-target", gap_pct=2.0)
        bench.send("pause")
    with bench.daemon(config) as controller:
        for command, keys in [
            ("balance-now", {}),  # refused
            ("resume", {}),
            ("set-strategy", {"strategy": "mean-difference"}),
            ("set-soc", {"soc_pct": list(100 * bench.true_soc)}),
            ("save-recording", {}),
        ]:
            bench.run(1)
            bench.send(command, **keys)
            controller.other_symptoms["state-unsaved"] = "for one cycle"
        bench.run(1)
    cycles = replays_exactly(bench.recordings[-1]).cycles
    assert cycles[0].outcome.verdict.mode == "paused"
    assert cycles[-1].outcome.verdict.strategy == "mean-difference"
    assert any("state-unsaved" in cycle.outcome.verdict.faults for cycle in cycles)


class Late(InlineJobs):
    """Finishes the jobs of one kind only when told to."""

    def __init__(self, job):
        super().__init__()
        self.job, self.due, self.waits = job, False, 0

    def result(self, job):
        if job is self.job:
            if not self.due:
                self.waits += 1
                return None
            self.due = False
        return super().result(job)

    def finish(self):
        self.due = True


def test_a_late_correction_arrives_in_its_cycle_even_across_a_keyframe(tmp_path, short_stretches):
    bench = Bench(tmp_path, faults=[("can-cut", 10)], control=SLOW_CYCLE)
    with bench.recording(late := Late(Job.CORRECTION)):
        for duration_s in 1, 5, 2, 1, 4:
            late.finish()
            bench.run(duration_s)
    assert late.waits > 20
    cycles = replays_exactly(bench.recordings[0]).cycles
    assert 4 < cycles[0].time_s < 5
    assert any(cycle.outcome.columns[Kind.LEVELS].any() for cycle in cycles)


@pytest.mark.parametrize("strategy", ["optimal", pytest.param("pso", marks=pytest.mark.slow)])
def test_a_late_plan_arrives_in_its_cycle_even_across_a_keyframe(
    tmp_path, short_stretches, strategy
):
    tables = {"control": SLOW_CYCLE, "balancing": {"strategy": strategy}}
    bench, late = Bench(tmp_path, faults=[("can-cut", 10)], **tables), Late(Job.PLAN)
    with bench.recording(late):
        assert not bench.run(5).levels.any()
        for duration_s in 3, 1, 3:
            late.finish()
            bench.run(duration_s)
    cycles = replays_exactly(bench.recordings[0]).cycles
    assert 4 < cycles[0].time_s < 5
    assert any(cycle.outcome.columns[Kind.LEVELS].any() for cycle in cycles)


@pytest.mark.parametrize(
    ("tables", "what"),
    [
        ({"balancing": {"strategy": "one-way"}}, "levels"),
        ({"limits": {"charge_a": 1.0}}, "levels"),
        ({"limits": {"max_c": 20.0}}, "faults"),
    ],
)
def test_another_config_shows_its_differences(faulted, tables, what):
    replay = replay_recording(faulted.recordings[0], faulted.config(**tables))
    assert not replay.inexact
    assert what in {difference.what for difference in replay.differences}


def test_a_limit_that_is_never_met_makes_no_difference(faulted):
    assert replay_recording(faulted.recordings[0], faulted.config(limits={"max_c": 44})).identical


def test_another_pack_is_refused(faulted):
    with pytest.raises(InputError, match="12 cells, but the config has 8"):
        replay_recording(faulted.recordings[0], load_scenario("tree-8s").daemon_config())


def test_changed_code_is_reported(faulted, monkeypatch, capsys):
    assert print_replay(faulted.recordings[0])
    assert "open-wire raised: tap" in capsys.readouterr().out
    monkeypatch.setattr(Gate, "admit", lambda self, levels, permit: levels / 2)
    assert not print_replay(faulted.recordings[0])
    out = capsys.readouterr().out
    assert "levels: first at 7." in out
    assert "at 0.5000" in out


def test_a_changed_planner_is_pointed_out(faulted, monkeypatch, capsys):
    monkeypatch.setattr(Programme, "solve", lambda self, *args: Schedule(np.zeros(24), 0.0))
    assert print_replay(faulted.recordings[0])
    assert "plans came out differently" in capsys.readouterr().out


def test_a_keyframe_that_no_longer_fits_gives_way_to_the_snapshot(faulted, monkeypatch, capsys):
    def without_a_field(path):
        recording = read_recording(path)
        del recording.keyframe.memory["cell_ohm"]
        return recording

    monkeypatch.setattr("tests.replays.read_recording", without_a_field)
    monkeypatch.setattr(report, "read_recording", without_a_field)
    replay = replay_recording(faulted.recordings[0])
    assert replay.inexact
    # It balances from the first cycle, though its new plan may begin with another cell.
    third, last = replay.recording.cycles[2], replay.recording.cycles[-1]
    assert all(d.what == "levels" for d in replay.differences if d.cycle <= third.number)
    at_the_end = {d.what: d.replayed for d in replay.differences if d.cycle == last.number}
    assert "open-wire" in at_the_end.get("faults", "open-wire")
    print_replay(faulted.recordings[0])
    assert "from the estimator's snapshot" in capsys.readouterr().out


def test_a_crash_is_saved_and_found_again(tmp_path, monkeypatch):
    admit = Gate.admit

    def faulty(self, levels, permit):
        return [][0] if levels.any() else admit(self, levels, permit)

    monkeypatch.setattr(Gate, "admit", faulty)
    bench = Bench(tmp_path)
    with pytest.raises(IndexError), bench.recording():
        bench.run(8)
    assert "IndexError" in replays_exactly(bench.recordings[0]).cycles[-1].outcome
    monkeypatch.undo()
    assert [d.what for d in replay_recording(bench.recordings[0]).differences] == ["crash"]


def test_a_recording_needs_no_other_file_and_names_no_host(tmp_path):
    save_cell(load_cell("panasonic-18650pf-nca"), cell := tmp_path / "mine.json")
    bench = Bench(tmp_path, pack={"cell": str(cell)})
    mqtt = {"host": "broker.invalid", "username": "someone"}
    with bench.daemon(bench.config(recorder={"folder": bench.folder}, mqtt=mqtt)):
        bench.run(1)
        bench.send("save-recording")
    cell.unlink()
    header = replays_exactly(bench.recordings[0]).header.model_dump_json()
    assert not any(private in header for private in (*mqtt.values(), str(tmp_path)))


def test_a_defect_replays_from_a_keyframe_with_its_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "STRETCH_S", 20.0)
    monkeypatch.setattr(recorder, "BEFORE_S", 20.0)
    scenario = load_scenario(str(ROOT / "tests/scenarios/defects/frozen-reading.toml"))
    bench = Bench(tmp_path, scenario)
    with bench.recording():
        bench.run(300, lambda rig: rig.snapshot.faults)
    [path] = bench.recordings
    cycles = replays_exactly(path).cycles
    assert cycles[0].number > 1
    assert cycles[-1].outcome.verdict.faults["reading-frozen"].startswith("cell 3 ")


@pytest.mark.parametrize(
    "tables",
    [{"current_sensor": {"kind": "none"}}, {"plant": {"current_noise_a": 1.0}}],
    ids=["none", "late"],
)
def test_a_poor_pack_current_replays_from_a_keyframe(tmp_path, short_stretches, tables):
    scenario = Path(__file__).parents[3] / "scenarios" / "company" / "slow-sensor-16s.toml"
    bench = Bench(tmp_path, str(scenario), [("open-wire", 38)], **tables)
    with bench.recording():
        bench.run(45)
    assert replays_exactly(bench.recordings[-1]).cycles[0].time_s > 13
