"""`cellbalance replay` on a recording."""

import pytest
from click.testing import CliRunner

from service.cli.replay import replay
from service.core.safety.gate import Gate


def run(*arguments):
    return CliRunner().invoke(replay, list(map(str, arguments)), catch_exceptions=False)


def test_the_exit_status_says_whether_decisions_differ(faulted, monkeypatch):
    same = run(faulted.recordings[0])
    assert same.exit_code == 0 and "Decisions are identical" in same.output
    monkeypatch.setattr(Gate, "admit", lambda self, levels, permit: levels / 2)
    other = run(faulted.recordings[0])
    assert other.exit_code == 1 and "Decisions differ" in other.output


@pytest.mark.parametrize("flag", [("--out", "a.csv"), ("--initial-soc", 0), ("--sheet", "a")])
def test_a_recording_refuses_the_flags_of_a_log(faulted, flag):
    result = run(faulted.recordings[0], *flag)
    assert result.exit_code == 2 and "takes only --config" in result.output


def test_a_log_needs_a_cell_and_an_output(tmp_path):
    result = run(tmp_path / "log.csv", "--cell", "a123-26650-lfp")
    assert result.exit_code == 2 and "needs --cell and --out" in result.output
