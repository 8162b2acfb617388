"""The records of a pack in use, with two weak cells, under the planner that aims at capacity."""

import shutil

import numpy as np
import pytest

from service.lab.recordings.report import print_replay
from service.records import recorder
from service.records.layout import Kind
from tests.service.lab.recordings.test_rerun import replays_exactly
from tests.service.records.bench import Bench

CAPACITY_AH = [2.5] * 16
CAPACITY_AH[2], CAPACITY_AH[10] = 2.1, 2.15


def at_work(rig):
    snapshot = rig.snapshot
    return len(snapshot.faults) >= 2 and snapshot.for_capacity and snapshot.levels.any()


@pytest.fixture(scope="module")
def cycled(tmp_path_factory):
    """Its one recording was asked for, and holds only the end of the run."""
    folder = tmp_path_factory.mktemp("cycled")
    bench = Bench(folder, "aged-lfp-16s", plant={"capacity_ah": CAPACITY_AH})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "RING_BYTES", 200_000)
        with bench.saving(recorder={"folder": bench.folder}):
            bench.run(1500, at_work)
            assert at_work(bench.rig)
            bench.run(130)
            bench.run(1500, at_work)
            bench.run(10)
            assert bench.send("save-recording").ok
            bench.run(1)
    return bench


def test_it_replays_exactly_from_a_keyframe_in_mid_plan(cycled):
    recording = replays_exactly(cycled.recordings[-1])
    cycles = recording.cycles
    assert cycles[0].number > 100
    assert recording.keyframe.memory["balancer"]["strategy"]["schedule"]
    assert any(cycle.outcome.columns[Kind.LEVELS].any() for cycle in cycles)
    assert any(done["plan"] for cycle in cycles for done in cycle.values(Kind.JOB_DONE))


def test_warnings_about_cells_are_kept_apart_and_cause_no_recording(cycled, capsys):
    [path] = cycled.recordings
    assert path.name.endswith(".request.cbrec")
    assert print_replay(path)
    out = capsys.readouterr().out
    assert "cell-weak:3 raised: cell 3 holds" in out
    assert "cell-weak:11 raised: cell 11 holds" in out
    assert "Another release" not in out


def test_capacities_usage_and_totals_survive_a_restart(cycled, tmp_path):
    before, history = cycled.rig.snapshot, cycled.rig.controller.balancer.usage.memory.history
    assert before.estimate.capacity_ah[2] < 0.9 * np.median(before.estimate.capacity_ah)
    assert history.tops and before.account.loss_ws > 0
    tables = {"capacity_ah": CAPACITY_AH, "soc_pct": (100 * cycled.true_soc).tolist()}
    bench = Bench(tmp_path, "aged-lfp-16s", plant=tables)
    shutil.copy(cycled.state, bench.state)
    with bench.saving() as controller:
        assert controller.balancer.usage.memory.history == history
        label_ah = controller.design.capacity_ah
        assert controller.account.totals(label_ah) == before.account.totals(label_ah)
        after = bench.run(20)
    assert after.estimate.capacity_ah == pytest.approx(before.estimate.capacity_ah, rel=0.01)
    sigmas = [snapshot.estimate.health.capacity_sigma for snapshot in (before, after)]
    assert (sigmas[1] < 1.5 * sigmas[0]).all()
    assert after.for_capacity
    assert {fault.cell for fault in after.faults} == {3, 11}
