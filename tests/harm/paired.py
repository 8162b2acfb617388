"""`python -m tests.harm.paired` runs the frozen campaign, and holds it against its scores.

The same seed draws the same packs, so two versions of the core meet the same runs. With `--freeze`
it rewrites the scores. For a fresh seed, freeze it to another `--file` on the old commit, and run
that file on the new one.
"""

import csv
import sys
from pathlib import Path

import click
import numpy as np

from sim.campaign.plan import Campaign
from sim.runs.workers import finished

SCENARIOS = (
    "aged-lfp-16s",
    "second-life-12s",
    "passive-used-12s",
    "dc2100b-12s",
    "tree-8s",
    "adjacent-8s",
    "buck-boost-4s",
    "multi-inductor-4s",
)
FROZEN = Path(__file__).with_name("paired.csv")
BETTER = {"harmed": -1, "gain_pct": 1, "false_alarm": -1, "in_bound_pct": 1}  # which way is


def scores(row):
    held_pct = np.nan if row.soc_in_bound_pct is None else row.soc_in_bound_pct
    harmed = row.harmed or bool(row.crash)
    return int(harmed), round(row.gain_pct, 2), int(bool(row.false_alarms)), round(held_pct, 1)


def compared(then, now):
    """For each score: both means, the standard error of their difference, and if it is worse.

    Two standard errors are allowed, as any change sends each run down another path.
    """
    for (name, way), old, new in zip(BETTER.items(), then.T, now.T, strict=True):
        known = np.isfinite(old + new)
        change = (new - old)[known]
        error = change.std() / np.sqrt(len(change))
        yield name, old[known].mean(), new[known].mean(), error, way * change.mean() < -2 * error


def run(seed, runs):
    campaign = Campaign(SCENARIOS, seed)
    rows = {row.run: row for _, row in finished(list(map(campaign.job, range(runs))), None)}
    return [scores(rows[number]) for number in range(runs)]


def write(path, seed, scored):
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerows([("seed", *BETTER), *((seed, *row) for row in scored)])


@click.command(help=__doc__)
@click.option("--file", type=click.Path(path_type=Path), default=FROZEN)
@click.option("--freeze", type=(int, int), metavar="SEED RUNS")
def main(file, freeze):
    if freeze:
        return write(file, freeze[0], run(*freeze))
    frozen = np.loadtxt(file, delimiter=",", skiprows=1)
    verdicts = list(compared(frozen[:, 1:], np.array(run(int(frozen[0, 0]), len(frozen)))))
    for name, then, now, error, worse in verdicts:
        print(f"{name:14}{then:9.4f} ->{now:9.4f} ± {error:.4f}", "WORSE" * bool(worse))
    return sys.exit(any(worse for *_, worse in verdicts))


if __name__ == "__main__":
    main()
