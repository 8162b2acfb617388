"""One side of a cross-replay: `python -m tests.aarch64.exchange FOLDER`.

It replays the recordings that the other processor left in the folder, and then leaves its own.
"""

import json
import platform
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from structlog.testing import capture_logs

from service.records import recorder
from tests.replays import replay_recording
from tests.service.records.bench import Bench

# Five circuits, on NCA and LiFePO4, with SOCs given and not.
SCENARIOS = [
    "demo-12s",
    "tree-8s",
    "full-bridge-12s",
    "dc2100b-12s",
    "passive-12s",
    "buck-boost-4s",
]


def record(folder: Path) -> None:
    """Each opens at a keyframe in mid-run, and ends after an open wire has stopped the work."""
    for name in SCENARIOS:
        with TemporaryDirectory() as work, patch.multiple(recorder, STRETCH_S=10.0, BEFORE_S=25.0):
            bench = Bench(Path(work), name, [("open-wire", 40)])
            with capture_logs(), bench.recording():
                bench.run(48)
            shutil.copyfile(bench.recordings[-1], folder / f"{name}.cbrec")


def replay(folder: Path) -> dict[str, dict[str, Any]]:
    replays = {name: replay_recording(folder / f"{name}.cbrec") for name in SCENARIOS}
    return {
        name: {
            "cycles": len(each.recording.cycles),
            "modes": sorted({cycle.outcome.verdict.mode for cycle in each.recording.cycles}),
            "inexact": each.inexact,
            "differences": [str(difference) for difference in each.differences[:3]],
            "other_plans": each.other_plans,
        }
        for name, each in replays.items()
    }


def platform_name() -> str:
    return f"{platform.machine()}, Python {platform.python_version()}, numpy {np.__version__}"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    report = {"platform": platform_name(), "replays": replay(folder)}
    for path in folder.glob("*.cbrec"):
        path.unlink()
    record(folder)
    (folder / "report.json").write_text(json.dumps(report))
