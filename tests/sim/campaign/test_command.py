import fcntl
import json
import shlex
import shutil
import signal
import sys

import pytest
from click.testing import CliRunner

from sim.cli import main
from sim.plant.scenario import BUILT_IN
from tests.harm import paired
from tests.processes import free_port, wait_for

SMALL = """
[pack]
name = "small"
cell = "mine.json"

[monitor]
channels = [[1, 2, 3, 4]]

[equalizer]
circuit = "switch-matrix"
charge_a = 1
discharge_a = 1

[limits]
charge_a = 5
discharge_a = 5
stale_s = 1.5

[control]
cycle_s = 1
lease_s = 2.5

[plant]
soc_pct = [50, 53, 47, 50]
report_period_s = 0.5
"""


def invoke(*words):
    return CliRunner().invoke(main, [*map(str, words)])


def rows_of(path):
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return sorted(map(json.loads, lines), key=lambda row: row["run"])


@pytest.fixture
def small(tmp_path):
    presets = BUILT_IN["demo-12s"].parents[2] / "service/files/presets"
    shutil.copy(presets / "panasonic-18650pf-nca.json", tmp_path / "mine.json")
    (tmp_path / "my pack.toml").write_text(SMALL)
    return tmp_path / "my pack.toml"


def test_a_torn_file_resumes_to_the_same_rows(small, tmp_path):
    out = tmp_path / "runs.jsonl"
    first = invoke("campaign", small, "--runs", 2, "--out", out, "--json")
    assert first.exit_code == 0 and json.loads(first.stdout)["runs"] == 2
    whole = rows_of(out)
    assert [row["run"] for row in whole] == [0, 1]
    out.write_bytes(out.read_bytes()[:-40])
    again = invoke("campaign", small, "--runs", 2, "--out", out, "--json")
    assert "1 of 2 runs were done before" in again.stderr
    assert rows_of(out) == whole and again.stdout == first.stdout

    before = out.read_bytes()
    other = invoke("campaign", small, "--runs", 2, "--seed", 1, "--out", out)
    assert other.exit_code == 2 and "another seed" in other.stderr
    assert out.read_bytes() == before


@pytest.mark.parametrize("text", ["notes", "notes\n", '{"run": 1}\n', "x" * 2_000_000], ids=len)
def test_a_file_of_other_things_is_left_as_it_is(small, tmp_path, text):
    (out := tmp_path / "other").write_text(text)
    run = invoke("campaign", small, "--runs", 1, "--out", out)
    assert run.exit_code == 2 and "line 1 is no campaign's row" in run.stderr
    assert out.read_text() == text


def test_two_campaigns_cannot_share_a_file(small, tmp_path):
    with (tmp_path / "runs.jsonl").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        run = invoke("campaign", small, "--runs", 1, "--out", held.name)
    assert run.exit_code == 2 and "another campaign" in run.stderr


def test_harm_is_listed_with_a_command_that_repeats_it(small):
    small.write_text(f'{SMALL}enable_line = false\n[[fault]]\nkind = "board-stuck"\ntime_s = 15\n')
    found = json.loads(invoke("campaign", small, "--runs", 4, "--seed", 2, "--json").stdout)
    assert found["harmed"] == [] and found["apart"][0]["apart"] == "stuck-without-line"
    bad = found["apart"][0]
    repeated = json.loads(invoke(*shlex.split(bad["command"])[1:], "--json").stdout)
    assert repeated["peak_gap_pct"] == bad["peak_gap_pct"] > bad["alone_gap_pct"] + 3
    alone = invoke(*shlex.split(bad["command"])[1:], "--strategy", "none", "--json")
    assert json.loads(alone.stdout)["peak_gap_pct"] == pytest.approx(bad["alone_gap_pct"], abs=0.1)


def test_a_missing_extra_is_named(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = invoke("campaign", small, "--runs", 1, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert run.exit_code == 2 and "`cluster` extra" in run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_it_resumes_after_a_signal(small, tmp_path, start, end):
    out, before = tmp_path / "runs.jsonl", signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start("sim", "campaign", small, "--runs", 1000, "--out", out)
    signal.signal(signal.SIGINT, before)
    wait_for(lambda: rows_of(out))
    process.send_signal(end)
    assert process.wait(60) in (130, -signal.SIGKILL) and "Traceback" not in process.log
    kept = rows_of(out)
    runs = kept[-1]["run"] + 2
    assert invoke("campaign", small, "--runs", runs, "--out", out).exit_code == 0
    assert [row["run"] for row in rows_of(out)] == [*range(runs)]
    assert all(row in rows_of(out) for row in kept)


@pytest.fixture
def cluster(start):
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    start("distributed.cli.dask_scheduler", "--host", address, *quiet)
    flags = "--host", "127.0.0.1", "--no-nanny", "--nthreads", 1, *quiet
    workers = [start("distributed.cli.dask_worker", address, *flags) for _ in range(2)]
    wait_for(lambda: all("Registered to" in worker.log for worker in workers))
    return address, workers


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_rows(small, tmp_path, start, cluster):
    (address, workers), (here, there) = cluster, (tmp_path / "here", tmp_path / "there")
    invoke("campaign", small, "--runs", 10, "--out", here)
    quick = "compare", small, "--strategy", "optimal", "--seeds", 2, "--duration", 20, "--json"
    assert invoke(*quick, "--scheduler", address).stdout == invoke(*quick).stdout != ""

    process = start("sim", "campaign", small, "--runs", 10, "--out", there, "--scheduler", address)
    wait_for(lambda: rows_of(there))
    small.with_name("mine.json").unlink()  # it has travelled
    workers[0].kill()
    assert len(rows_of(there)) < 10
    assert process.wait(120) == 0
    assert rows_of(there) == rows_of(here) and len(rows_of(here)) == 10


@pytest.mark.slow
def test_a_short_campaign_over_all_circuits_harms_no_pack():
    names = paired.SCENARIOS
    run = invoke("campaign", *names, "--runs", 5 * len(names), "--json")
    found = json.loads(run.stdout)
    assert run.exit_code == 0 and found["harmed"] == found["crashed"] == []
    assert found["runs_that_balanced"] >= len(names)
