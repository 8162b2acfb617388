"""What users stored with a release opens whole.

The samples of version 1 are from f0c6fb8, but for the campaign. That, and those whose names end in
`b`, are from 3b69113. Cell files and the other saved states are opened beside the tests of their
formats.
"""

import hashlib
import json
import shutil
import tomllib

import pytest
from click.testing import CliRunner

from service.cli import main
from service.daemon.config import load_config
from service.lab.recordings import reader
from service.records.layout import VERSION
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


def cellbalance(*args):
    return CliRunner().invoke(main, list(map(str, args)))


@pytest.fixture
def no_core(monkeypatch):
    """The core's types may change at will, so an old recording must not be read into them."""
    for name in "Keyframe", "Measurement":
        monkeypatch.delattr(reader, name)


@pytest.mark.parametrize(
    ("version", "cycles", "raised_s"), [(1, 103, 22.43), (2, 49, 4.43), (3, 32, 9.23)]
)
def test_an_old_recording_lists_its_events_and_is_not_run_again(no_core, version, cycles, raised_s):
    result = cellbalance("replay", SAMPLES / f"recording-{version}.cbrec")
    assert result.exit_code == 0
    assert f"{cycles} cycles from" in result.output
    assert f" {raised_s} s  open-wire raised: tap 2 open" in result.output
    assert f"not run again: it is of version {version}" in result.output
    assert "Decisions" not in result.output


def test_the_current_recording_replays_to_the_same_decisions():
    """After a deliberate change, `python -m tests.record_sample` records it afresh."""
    result = cellbalance("replay", SAMPLES / f"recording-{VERSION}.cbrec")
    assert "open-wire raised: tap" in result.output
    assert "does not fit" not in result.output
    assert "Decisions are identical in all" in result.output
    assert result.exit_code == 0


# The start of the SHA-256 of what the release that wrote each version exported.
@pytest.mark.parametrize(
    ("version", "flag", "digest"),
    [
        (1, "--csv", "caf5039ebff7c16b"),
        (1, "--can", "ef1e145c50babfdd"),
        (2, "--csv", "d4358a77acdf17c8"),
        (2, "--can", "987fa611a43f5bbb"),
        (3, "--csv", "5c71bfd854436c49"),
        (3, "--can", "4b67af1f725e0025"),
    ],
)
def test_an_old_recording_exports_the_same_rows(no_core, tmp_path, version, flag, digest):
    out = tmp_path / "out.log"
    assert cellbalance("export", SAMPLES / f"recording-{version}.cbrec", flag, out).exit_code == 0
    assert hashlib.sha256(out.read_bytes()).hexdigest().startswith(digest)
