"""What the daemon has learnt of its cell, over restarts and edits, and in the owner's hands."""

import json
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

from service.cli import main
from service.core.jobs import InlineJobs, Job
from service.files.cells import load_cell
from service.records import recorder
from service.records.layout import Kind
from tests.harm.foreign import foreign_scenario
from tests.processes import SAMPLES
from tests.service.lab.recordings.test_rerun import replays_exactly
from tests.service.records.bench import Bench

SCENARIO = foreign_scenario("just-nmc-12s")


class SlowLessons(InlineJobs):
    """A lesson takes some cycles, as it does on a thread."""

    asked = 0

    def result(self, job):
        self.asked += job is Job.LESSON
        return None if job is Job.LESSON and self.asked % 10 else super().result(job)


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    """A charge and most of a discharge."""
    bench = Bench(tmp_path_factory.mktemp("learnt"), SCENARIO)
    with bench.saving():
        bench.run(830)
    return bench


def restarted(learnt, tmp_path):
    bench = Bench(tmp_path, SCENARIO, plant={"soc_pct": (100 * learnt.true_soc).tolist()})
    shutil.copy(learnt.state, bench.state)
    return bench


def export(*args):
    return CliRunner().invoke(main, ["export", *map(str, args)], catch_exceptions=False)


@pytest.mark.parametrize(
    "edit",
    [{}, {"capacity_ah": 1.5}, {"cell": "lg-m50-nmc"}, {"initial_soc_pct": [20] * 12}],
    ids=str,
)
def test_the_cell_and_the_capacities_outlast_a_restart_and_an_edit(learnt, tmp_path, edit):
    before, bench = learnt.rig.snapshot, restarted(learnt, tmp_path)
    with bench.saving(pack=edit):
        after = bench.run(3)
    assert after.progress.words == before.progress.words
    assert after.progress.words.startswith("The cell has been learnt from the pack")
    tables = (snapshot.progress.model.tables.values for snapshot in (before, after))
    assert np.array_equal(*tables)
    assert after.estimate.capacity_ah == pytest.approx(before.estimate.capacity_ah, rel=0.01)
    assert not list(tmp_path.glob("*.unused-*"))


def test_a_renamed_pack_keeps_its_cell(learnt, tmp_path):
    with restarted(learnt, tmp_path).saving(pack={"name": "garage"}) as controller:
        assert controller.estimator.model.learnt


@pytest.mark.parametrize("spoil", ["chemistry", "file"])
def test_a_cell_that_cannot_be_used_is_kept_aside(learnt, tmp_path, spoil):
    bench = restarted(learnt, tmp_path)
    if spoil == "file":
        bench.state.write_text(bench.state.read_text().replace('"tau1_s"', '"tau"'))
    stored = bench.state.read_text()
    with bench.saving(pack={"cell": "lfp" if spoil == "chemistry" else "nmc"}) as controller:
        assert controller.estimator.model.guessed
    assert [path.read_text() for path in tmp_path.glob("*.unused-*")] == [stored]


def test_the_owner_can_discard_it_for_good(learnt, tmp_path):
    bench = restarted(learnt, tmp_path)
    with bench.saving():
        bench.run(3)
        assert bench.send("forget-cell").ok
        assert bench.run(3).progress.words.startswith("Only the chemistry is known")
        assert "no cell has been learnt" in bench.send("forget-cell").error
    assert json.loads(bench.state.read_text())["cell"] is None


def test_it_is_written_out_as_the_real_cell_in_its_own_time(learnt, tmp_path):
    out = tmp_path / "mine.json"
    assert export(learnt.state, "--cell", out).exit_code == 0
    mine, real = load_cell(out), load_cell("panasonic-18650pf-nca").scaled(50)
    soc = np.array([0.3, 0.5, 0.7, 0.9])
    assert mine.capacity_ah == pytest.approx(50, rel=0.1)
    assert 100 < mine.tau2_s < 1000
    full_v = np.array([4.1])  # the scale of SOC is a convention, so count from a voltage
    curves_v = [
        m.rest_v(m.soc_at(full_v) - np.array([10, 20, 30]) / m.capacity_ah) for m in (mine, real)
    ]
    assert curves_v[0] == pytest.approx(curves_v[1], abs=0.015)
    ohm = [sum(model.at(soc, 25.0)[3:6]) for model in (mine, real)]
    assert ohm[0] == pytest.approx(ohm[1], rel=0.35)


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        (SAMPLES / "state-2.json", "mine.json", "no cell had been learnt"),
        (SAMPLES / "recording-3.cbrec", "mine.json", "no cell had been learnt"),
        (SAMPLES / "config-1.toml", "mine.json", "is no state file"),
        (SAMPLES / "absent.json", "mine.json", "check the path"),
        (SAMPLES / "state-2.json", "config.toml", "ends in .json"),
    ],
)
def test_a_bad_export_is_refused_with_its_cause(tmp_path, source, name, cause):
    result = export(source, "--cell", tmp_path / name)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.stderr


def test_the_state_file_is_not_overwritten_by_its_export(learnt):
    assert "would overwrite" in export(learnt.state, "--cell", learnt.state).stderr


def test_a_recording_replays_exactly_through_a_lesson_that_began_before_it(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "STRETCH_S", 2.0)
    bench = Bench(tmp_path, SCENARIO)
    with bench.recording(SlowLessons()) as controller:
        learner = controller.estimator.learner
        bench.run(500, lambda _: learner.model.learnt)
        model = learner.model
        bench.run(500, lambda _: learner.model is not model)
        bench.run(2 * recorder.MOST_STRETCHES - 8)
        assert bench.send("save-recording").ok
        bench.run(1)
    recording = replays_exactly(bench.recordings[-1])
    assert recording.keyframe.memory["estimator"]["learner"]["record"]["question"]
    done = [job["job"] for cycle in recording.cycles for job in cycle.values(Kind.JOB_DONE)]
    assert Job.LESSON in done
    assert export(bench.recordings[-1], "--cell", tmp_path / "mine.json").exit_code == 0


def test_version_3_is_still_read(tmp_path):
    bench = Bench(tmp_path, SCENARIO)
    shutil.copy(SAMPLES / "state-3.json", bench.state)
    with bench.saving() as controller:
        assert controller.estimator.model.learnt
    assert not list(tmp_path.glob("*.unused-*"))
