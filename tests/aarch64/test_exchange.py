"""CI does not run `make aarch64`, so this keeps its parts working on one processor."""

from pathlib import Path

import pytest

from tests.aarch64 import exchange
from tests.aarch64.checks import SUITES, judge
from tests.processes import ROOT


@pytest.mark.slow
def test_the_exchanged_recordings_replay_where_they_were_made(tmp_path: Path) -> None:
    exchange.record(tmp_path)
    judge(exchange.replay(tmp_path), "On one processor")


def test_the_suites_that_run_on_arm_exist() -> None:
    assert all((ROOT / "tests" / suite).is_file() for suite in SUITES)
