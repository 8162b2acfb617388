"""Saved state, on simulated time."""

import asyncio
import errno
import json
import os
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest

from service.files.errors import InputError
from service.files.outputs import replacing
from service.records import age, disk, saver
from service.records.age import Moment
from service.records.state_file import Saved, StateFile, Unusable
from sim.plant.scenario import Scenario, load_scenario
from tests.processes import SAMPLES, wait_for
from tests.service.records.bench import Bench

SAMPLE = SAMPLES / "state-1.json"
LFP = "lfp-cycling-16s"
STALE = {"initial_soc_pct": [50.0] * 16}  # on the plateau, where no voltage denies it


def on_disk(bench):
    return json.loads(bench.state.read_text()) if bench.state.exists() else {"orders": {}}


def loaded(tmp_path, current_a, soc_pct, end_s=None):
    tables = load_scenario(LFP).model_dump(exclude_unset=True)
    tables["load"] = [{"shape": "constant", "current_a": current_a, "end_s": end_s}]
    tables["plant"] |= {"soc_known": True, "soc_pct": soc_pct}
    tables["limits"] |= {"charge_a": 20, "discharge_a": 20}
    return Bench(tmp_path, Scenario.model_validate(tables))


@pytest.fixture
def latched(tmp_path):
    """A daemon has stopped, paused and with an open wire latched. The wire is mended."""
    with (broken := Bench(tmp_path, LFP, [("open-wire", 2)])).saving(pack=STALE):
        broken.run(8)
        broken.send("pause")
    return Bench(tmp_path, LFP)


def keeps_orders(controller):
    return controller.balancer.paused and [f.code for f in controller.faults.active] == [
        "open-wire"
    ]


def knows_no_soc(controller):
    return not any(controller.estimator.snapshot()["known"])


@pytest.fixture
def writes(monkeypatch):
    """Saves are done at once and not written; this is the list of them."""
    done = []
    monkeypatch.setattr(disk.Writer, "submit", lambda self, job: job())
    monkeypatch.setattr(StateFile, "save", lambda self, data: done.append(data))
    return done


@pytest.mark.parametrize("current_a", [-2.5, -7.5])
def test_the_file_follows_a_loaded_pack_within_half_a_point(tmp_path, writes, current_a):
    bench, behind = loaded(tmp_path, current_a, soc_pct=[88.0] * 16), []

    def watch(rig):
        saved = json.loads(writes[-1])["estimate"]["states"]["soc"]["mean"]
        behind.append(np.abs(saved - bench.true_soc).max())
        return bench.true_soc.mean() < 0.83

    with bench.saving():
        bench.run(600, watch)
    assert max(behind) < 0.005
    assert len(writes) <= 5 / 0.25 + 2


@pytest.mark.parametrize(
    ("current_a", "end_s", "down_s"),
    [(-2.5, None, 40), (-7.5, None, 20), (7.5, None, 20), (-7.5, 12, 20)],
)
def test_a_restart_allows_for_the_load_in_between(tmp_path, monkeypatch, current_a, end_s, down_s):
    """Killed after 50 s. In the last case the load has ended long before."""
    bench, clock_now = loaded(tmp_path, current_a, [80.0] * 16, end_s), Moment.now()
    monkeypatch.setattr(
        Moment, "now", lambda: clock_now.model_copy(update={"since_boot_s": bench.rig.clock.now()})
    )
    monkeypatch.setattr(disk.Writer, "submit", lambda self, job: job())
    with bench.saving():
        bench.run(50)
        at_the_kill = bench.state.read_bytes()
    bench.state.write_bytes(at_the_kill)
    asyncio.run(bench.rig.clock.sleep_until(50 + down_s))
    with bench.saving():
        assert bench.run(10).estimate.soc == pytest.approx(bench.true_soc, abs=0.01)


@pytest.mark.slow
def test_a_pack_at_rest_is_saved_every_ten_minutes(tmp_path, writes):
    bench = loaded(tmp_path, 0.0, soc_pct=[60.0] * 16)
    with bench.saving():
        bench.run(650)
        assert len(writes) == 2


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [LFP, "storage-192s"])
@pytest.mark.parametrize(("c_rate", "behind_pct"), [(0.5, 0.8), (5, None)])
def test_a_day_stays_within_the_write_budget(tmp_path, writes, scenario, c_rate, behind_pct):
    """The saver hears a day of made-up snapshots of a pack that never rests."""
    bench = Bench(tmp_path, scenario)
    with bench.saving() as controller:
        real, estimate = bench.run(6), controller.estimator.snapshot()
        controller.estimator.snapshot = lambda memory: estimate
        memory = controller.memory()
        controller.memory = lambda: memory  # no cycle runs from here on
        hear, widest_s, last_s = bench.rig.loop.listeners[-1], 0, 6
        writes.clear()
        for time_s in range(7, 86_407):
            soc = np.full_like(real.estimate.soc, abs(c_rate * time_s / 3600 % 2 - 1))
            reading = replace(
                real.reading, measurement=replace(real.reading.measurement, time_s=time_s)
            )
            before = len(writes)
            hear(replace(real, reading=reading, estimate=replace(real.estimate, soc=soc)))
            if len(writes) > before and 0.02 < soc[0] < 0.98:
                widest_s = max(widest_s, time_s - last_s)
            last_s = time_s if len(writes) > before else last_s
        total = sum(4096 * (-(-len(data) // 4096) + 3) for data in writes)
    print(
        f"{len(writes)} saves of {len(writes[0])} bytes, {total / 1e6:.0f} MB, {widest_s} s apart"
    )
    assert total <= 100e6
    if behind_pct:
        assert 100 * c_rate * widest_s / 3600 < behind_pct


def test_saved_state_wins_over_the_config(tmp_path):
    bench = Bench(tmp_path, LFP)
    with bench.saving(pack={"initial_soc_pct": list(bench.scenario.plant.soc_pct)}):
        before = bench.run(10).estimate.soc
    with bench.saving(pack=STALE):
        assert bench.run(1).estimate.soc == pytest.approx(before, abs=0.002)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["state.json", "state.json.lock"]


async def test_a_pause_is_written_without_waiting_for_a_cycle(tmp_path):
    bench = Bench(tmp_path)
    with bench.saving():
        bench.send("pause")
        await asyncio.sleep(0)
        wait_for(lambda: on_disk(bench)["orders"].get("paused"))


def test_a_latch_and_its_clearing_are_written_even_with_no_allowance(tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "BURST_BYTES", 1)
    bench = Bench(tmp_path, LFP, [("open-wire", 2)])
    with bench.saving():
        bench.run(8)
        wait_for(lambda: "open-wire" in on_disk(bench)["orders"].get("latched", ()))
    bench = Bench(tmp_path, LFP)
    with bench.saving():
        bench.run(3)
        assert bench.fault_codes == ["open-wire"]
        assert bench.send("clear-faults").ok
        bench.run(1)
        wait_for(lambda: on_disk(bench)["orders"]["latched"] == {})


def test_commanded_settings_last_until_the_config_is_edited(tmp_path):
    bench = Bench(tmp_path)
    with bench.saving():
        assert bench.send("set-strategy", strategy="mean-difference").ok
        assert bench.send("set-target", gap_pct=3.0).ok
    for balancing, expected in [
        ({}, ("mean-difference", 3.0)),
        ({"target_gap_pct": 2.0}, ("mean-difference", 2.0)),
        ({}, ("mean-difference", 1.0)),
        ({"strategy": "pso"}, ("pso", 1.0)),
    ]:
        with bench.saving(balancing=balancing) as controller:
            settings = controller.balancer.settings
            assert (settings.strategy, settings.target_gap_pct) == expected


@pytest.mark.parametrize("ending", [b"", bytes(4096)])
def test_a_truncated_file_keeps_its_orders_and_is_put_aside(latched, ending):
    latched.state.write_bytes(damaged := latched.state.read_bytes()[:700] + ending)
    for _ in range(2):  # the config's SOCs must not come back at the second start either
        with latched.saving(pack=STALE) as controller:
            assert keeps_orders(controller)
            assert knows_no_soc(controller)
    assert [p.read_bytes() for p in latched.state.parent.glob("*.unused-*")] == [damaged]


@pytest.mark.parametrize(
    "junk", [b"", b"\xff\xfe", b"[]", b'{"version": 1, "orders": 3}', b"[" * 9999], ids=range(5)
)
def test_junk_does_not_stop_control_or_replace_earlier_junk(tmp_path, junk):
    bench = Bench(tmp_path)
    bench.state.write_bytes(junk)
    (tmp_path / "state.json.unused-1").write_text("earlier")
    with bench.saving():
        assert bench.run(1).levels.any()
    assert (tmp_path / "state.json.unused-1").read_text() == "earlier"
    assert (tmp_path / "state.json.unused-2").read_bytes() == junk


def test_no_cut_of_a_file_is_taken_for_whole(tmp_path):
    data, file = SAMPLE.read_bytes().rstrip(), StateFile(tmp_path / "state.json")
    for length in [*range(400), *range(400, len(data), 97)]:
        file.path.write_bytes(data[:length])
        found = file.open()
        assert isinstance(found, Unusable)
        assert found.orders.paused == (b'"paused":true' in data[:length])
    file.close()


@pytest.mark.parametrize("change", [{"capacity_ah": 5.0}, {"name": "another"}])
def test_a_changed_pack_keeps_orders_but_not_socs(latched, change):
    before = latched.state.read_bytes()
    with latched.saving(pack=STALE | change) as controller:
        assert keeps_orders(controller)
        assert knows_no_soc(controller)
    assert latched.state.with_suffix(".json.unused-1").read_bytes() == before


def test_a_changed_pack_may_come_with_new_socs(latched):
    with latched.saving(pack={"capacity_ah": 5.0, "initial_soc_pct": [55.0] * 16}):
        assert latched.run(1).estimate.soc == pytest.approx(0.55, abs=0.002)


def test_a_later_releases_file_is_left_alone(latched):
    latched.state.write_text(later := json.dumps(on_disk(latched) | {"version": 4}))
    with latched.saving(pack=STALE) as controller:
        assert keeps_orders(controller)
        assert knows_no_soc(controller)
        latched.send("resume")
        assert "later release" in latched.run(2).faults[-1].detail
        assert "state-unsaved" in latched.fault_codes
    assert latched.state.read_text() == later


def test_a_full_disk_is_a_warning_that_clears(tmp_path, monkeypatch):
    bench = Bench(tmp_path, "relay-matrix-20s")
    with bench.saving():
        bench.run(1)
    before = bench.state.read_bytes()

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with bench.saving():
        bench.run_until(lambda: bench.fault_codes == ["state-unsaved"])
        assert "No space left" in bench.rig.snapshot.faults[0].detail
        assert bench.run(1).levels.any()
        assert bench.state.read_bytes() == before
        monkeypatch.undo()
        bench.run_until(lambda: not bench.fault_codes)
        assert bench.state.read_bytes() != before


def test_a_hung_disk_is_reported_and_control_goes_on(tmp_path, monkeypatch):
    entered, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda descriptor: (entered.set(), freed.wait(60)))
    bench = Bench(tmp_path, LFP)
    with bench.saving():
        bench.run(1)
        assert entered.wait(60)
        bench.run(65)
        freed.set()
        assert bench.fault_codes == ["state-unsaved"]


def test_data_reach_the_disk_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    path, seen = tmp_path / "state.json", []
    path.write_text("old")
    monkeypatch.setattr(
        os, "fsync", lambda fd: seen.append((os.fstat(fd).st_ino, path.read_text()))
    )
    with replacing(path) as file:
        file.write(b"new")
    assert seen == [(path.stat().st_ino, "old"), (tmp_path.stat().st_ino, "new")]


def test_two_daemons_cannot_share_a_file_even_through_a_link(tmp_path):
    bench = Bench(tmp_path)
    (tmp_path / "link").symlink_to(bench.state)
    second = Bench(tmp_path).saving(state={"file": tmp_path / "link"})
    with bench.saving(), pytest.raises(InputError, match="another daemon is using"), second:
        pass


def test_a_folder_is_no_state_file(tmp_path):
    with (
        pytest.raises(InputError, match="is not a plain file"),
        Bench(tmp_path).saving(state={"file": tmp_path}),
    ):
        pass


def test_a_folder_that_cannot_be_made_does_not_stop_control(tmp_path):
    (tmp_path / "taken").write_text("")
    bench = Bench(tmp_path)
    with bench.saving(state={"file": tmp_path / "taken" / "state.json"}):
        bench.run_until(lambda: bench.fault_codes == ["state-unsaved"])


def test_version_1_is_still_read(tmp_path):
    bench = Bench(tmp_path, LFP)
    shutil.copy(SAMPLE, bench.state)
    with bench.saving() as controller:
        assert keeps_orders(controller)
        assert controller.balancer.settings.target_gap_pct == 3
        soc = controller.estimator.snapshot()["states"]["soc"]["mean"]
        assert soc[:3] == pytest.approx([0.50, 0.47, 0.53], abs=0.002)
    assert not list(tmp_path.glob("*.unused-*"))


@pytest.mark.parametrize(("true_pct", "within"), [(83.0, 0.015), (92.0, 0.1), (20.0, 0.06)])
def test_after_a_reboot_with_no_clock_the_soc_stands_unless_refuted(tmp_path, true_pct, within):
    """No voltage tells 92 % from 83 %, so there only sigma can be right."""
    with (before := loaded(tmp_path, 0.0, [83.0] * 16)).saving():
        before.run(5)
    saved = Saved.model_validate_json(before.state.read_bytes())
    saved.saved_at = saved.saved_at.model_copy(update={"boot_id": "other", "synchronised": False})
    before.state.write_text(saved.model_dump_json())
    with (after := loaded(tmp_path, 0.0, [true_pct] * 16)).saving(pack=STALE):
        estimate = after.run(60).estimate
    error = np.abs(estimate.soc - after.true_soc)
    assert error.max() < within
    assert (error < 3 * estimate.sigma).all()
    assert after.fault_codes == []


def test_older_state_is_trusted_less(tmp_path):
    bench, sigmas = Bench(tmp_path, LFP), []
    with bench.saving(pack=STALE):
        pass
    saved = Saved.model_validate_json(bench.state.read_bytes())
    now = Moment.now()
    for then in {}, {"since_boot_s": now.since_boot_s - 1800}, {"boot_id": "another"}:
        saved.saved_at = now.model_copy(update=then | {"synchronised": False})
        bench.state.write_text(saved.model_dump_json())
        with bench.saving() as controller:
            sigmas.append(controller.estimator.snapshot()["states"]["soc"]["shared_sigma"])
    assert sigmas[0] < 0.01 < sigmas[1] < sigmas[2]


@pytest.mark.parametrize(
    ("then", "now", "age_s"),
    [
        (("a", 100, 5000, False), ("a", 130, 9e8, True), 30),  # the wall clock stepped
        (("a", 100, 5000, True), ("b", 130, 8600, True), 3600),
        (("a", 100, 5000, True), ("b", 130, 5140, False), None),  # set from the last shutdown
        (("a", 100, 5000, False), ("b", 130, 8600, True), None),
        (("a", 100, 5000, True), ("b", 130, 5010, True), None),  # younger than this boot
        (("a", 100, 5000, True), ("a", 90, 5010, True), None),
        ((None, 100, 5000, False), (None, 130, 5030, False), None),
    ],
)
def test_age_is_known_only_when_a_clock_can_be_believed(then, now, age_s):
    then, now = (Moment(**dict(zip(Moment.model_fields, m, strict=True))) for m in (then, now))
    assert then.age_s(now) == age_s


def test_a_system_without_a_boot_id_gives_no_age(tmp_path, monkeypatch):
    monkeypatch.setattr(age, "BOOT_ID", tmp_path / "absent")
    assert Moment.now().age_s(Moment.now()) is None


def test_version_2_is_still_read(tmp_path):
    bench = Bench(tmp_path, "second-life-12s")
    shutil.copy(SAMPLE.with_name("state-2.json"), bench.state)
    with bench.saving() as controller:
        assert controller.balancer.usage.has_turned and controller.account.loss_ws > 0
        gains = controller.estimator.snapshot()["states"]["cell_gain"]["mean"]
        assert max(gains) == gains[3] > 0.1  # the fourth cell holds 85 % of the mean
    assert not list(tmp_path.glob("*.unused-*"))
