"""`survey` from the file on, at one length of log and at ten times that."""

import tempfile
from pathlib import Path

from service.lab.logfiles import read_pack_log
from service.lab.survey.result import survey
from sim.plant.scenario import load_scenario
from tests.benchmarks.timing import Figure, cpu_s, duration
from tests.service.lab.survey.plant_logs import as_csv, record

HOURS, ROW_S = 17, 10


def figures():
    scenario = load_scenario("second-life-12s")
    log, _ = record(scenario, 0, ROW_S, 10 * HOURS)
    lines = as_csv(log).splitlines(keepends=True)
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        short.write_text("".join(lines[: len(lines) // 10]))
        long.write_text("".join(lines))
        before_s, long_s, after_s = (
            cpu_s(lambda path=path: survey(read_pack_log(path))) for path in (short, long, short)
        )
    times = 2 * long_s / (before_s + after_s)
    measured = f"{times:.1f} times as long ({duration(long_s)}, 12 cells)"
    yield Figure("Survey of a log ten times as long", measured, "12 times or less", times <= 12)
