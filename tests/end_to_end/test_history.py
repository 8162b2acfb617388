"""The real daemon's history."""

import csv

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.end_to_end.test_defaults import Install
from tests.processes import wait_for


@pytest.mark.slow
def test_it_says_when_it_cannot_write_and_makes_up_for_it_as_it_stops(served, start, tmp_path):
    install, folder = Install(served("second-life-12s")), tmp_path / "unit"
    (history := folder / "state.json.history").mkdir(parents=True)  # in the file's way
    daemon = start("service", "run", install.config, env={"STATE_DIRECTORY": str(folder)})
    wait_for(lambda: install.state().get("history_problem"), timeout_s=120)
    cycles = install.state()["loop"]["cycles"]
    wait_for(lambda: install.state()["loop"]["cycles"] > cycles)
    history.rmdir()
    daemon.terminate()
    assert daemon.wait(60) == 0

    out = tmp_path / "history.csv"
    CliRunner().invoke(main, ["export", str(folder / "state.json"), "--history", str(out)])
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["cell"] for row in rows] == [str(cell) for cell in range(1, 13)]
    assert float(rows[0]["hours"]) >= 0.12
