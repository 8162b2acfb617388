"""What users stored with a release opens whole.

The samples of version 1 are from f0c6fb8, but for the campaign. That, and those whose names end in
`b`, are from 3b69113. Cell files and the other saved states are opened beside the tests of their
formats.
"""

import hashlib
import io
import json
import shutil
import tomllib

import pytest

from service.daemon.config import load_config
from service.lab.recordings.exports import write_can, write_csv
from service.lab.recordings.reader import read_recording
from service.lab.recordings.report import print_replay
from service.lab.recordings.rerun import replay_recording
from sim.campaign.journal import open_journal
from sim.plant.scenario import load_scenario
from tests.processes import SAMPLES
from tests.service.records.bench import Bench


def lost(written, opened, path=""):
    """The keys whose values did not arrive."""
    if isinstance(written, dict):
        return [key for k, v in written.items() for key in lost(v, opened[k], f"{path}.{k}")]
    if isinstance(written, list):
        return [key for pair in zip(written, opened, strict=True) for key in lost(*pair, path)]
    return [] if opened in (written, [written]) else [path]


@pytest.mark.parametrize(("name", "load"), [("config", load_config), ("scenario", load_scenario)])
@pytest.mark.parametrize("sample", ["1", "1b"])
def test_every_key_of_an_earlier_release_keeps_its_value(name, load, sample):
    path = SAMPLES / f"{name}-{sample}.toml"
    opened = load(path if name == "config" else str(path))
    assert not lost(tomllib.loads(path.read_text()), opened.model_dump(mode="json", by_alias=True))


def test_a_campaigns_rows_keep_every_value(tmp_path):
    path = shutil.copy(SAMPLES / "campaign-1.jsonl", tmp_path / "rows.jsonl")
    written = [json.loads(line) for line in path.read_text().splitlines()]
    with open_journal(path, written[0]["campaign"]) as journal:
        assert not lost(written, [row.model_dump() for row in journal.rows.values()])


def test_a_state_comes_back_with_its_orders_estimates_and_totals(tmp_path):
    bench = Bench(tmp_path, "tree-8s")
    written = json.loads(shutil.copy(SAMPLES / "state-2b.json", bench.state).read_text())
    with bench.saving():
        pass
    again = json.loads(bench.state.read_text())
    for key in "orders", "history", "totals":
        assert not lost(written[key], again[key])
    for name, state in written["estimate"]["states"].items():
        within = 0.005 if name == "soc" else 1e-4  # the load is taken to have gone on for a while
        assert again["estimate"]["states"][name]["mean"] == pytest.approx(state["mean"], abs=within)
    assert not list(tmp_path.glob("*.unused-*"))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_recording_lists_its_events_and_runs_to_its_end(version, capsys):
    path = SAMPLES / f"recording-{version}.cbrec"
    print_replay(path)
    assert "open-wire raised: tap" in capsys.readouterr().out
    replay = replay_recording(path)
    assert replay.recording.version == version
    assert "crash" not in {difference.what for difference in replay.differences}
    assert "start from the voltages" not in replay.inexact


# The start of the SHA-256 of what the release that wrote each version exported.
@pytest.mark.parametrize(
    ("version", "write", "digest"),
    [
        (1, write_csv, "caf5039ebff7c16b"),
        (1, write_can, "ef1e145c50babfdd"),
        (2, write_csv, "d4358a77acdf17c8"),
        (2, write_can, "987fa611a43f5bbb"),
        (3, write_csv, "5c71bfd854436c49"),
        (3, write_can, "4b67af1f725e0025"),
    ],
)
def test_an_old_recording_exports_the_same_rows(version, write, digest):
    write(read_recording(SAMPLES / f"recording-{version}.cbrec"), text := io.StringIO())
    assert hashlib.sha256(text.getvalue().encode()).hexdigest().startswith(digest)
