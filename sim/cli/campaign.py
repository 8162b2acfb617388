"""`cellbalance-sim campaign`."""

import contextlib
import json
import sys
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from service.cli.group import json_option
from sim.campaign.journal import Journal, open_journal
from sim.campaign.plan import Campaign
from sim.campaign.summary import describe, summary
from sim.cli.options import scheduler_option, seed_option
from sim.runs.workers import WorkersError, finished

INTERRUPTED = 130
NOTES = 20  # lines of progress, where there is no terminal for a bar


@click.command()
@click.argument("names", metavar="SCENARIO...", nargs=-1, required=True)
@click.option("--runs", type=click.IntRange(1, 10**6), required=True, metavar="N", help="In all.")
@seed_option
@scheduler_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE.jsonl",
    help="Add a line for each run as it ends, and resume from those that are there.",
)
@json_option
def campaign(
    names: tuple[str, ...],
    runs: int,
    seed: int,
    scheduler: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Try a config on random packs and faults. Exits with 1 if it harms one, or crashes."""
    plan = Campaign(names, seed)
    with open_journal(out, plan.digest) as journal:
        resume = "the same command resumes" if out else "with --out it could have resumed"
        try:
            _run(plan, runs, scheduler, journal)
        except WorkersError as error:
            raise click.ClickException(f"{error}; {resume}") from None
        except KeyboardInterrupt:
            click.echo(f"stopped after {len(journal.rows):,} runs; {resume}", err=True)
            sys.exit(INTERRUPTED)
    found = summary([journal.rows[number] for number in range(runs)], plan.command)
    click.echo(json.dumps(found) if as_json else describe(found))
    sys.exit(1 if found["harmed"] or found["crashed"] else 0)


def _run(plan: Campaign, runs: int, scheduler: str | None, journal: Journal) -> None:
    jobs = [plan.job(number) for number in range(runs) if number not in journal.rows]
    done = runs - len(jobs)
    harmed = sum(r.harmed for r in journal.rows.values() if r.run < runs)
    if done:
        click.echo(f"{done:,} of {runs:,} runs were done before", err=True)
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
    with (
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
        contextlib.closing(finished(jobs, scheduler)) as rows,
    ):
        task = bar.add_task("", total=runs, completed=done)
        for _, row in rows:
            journal.add(row)
            done, harmed = done + 1, harmed + row.harmed
            bar.update(task, completed=done, description=f"{harmed} harmed")
            if not console.is_terminal and done % max(runs // NOTES, 1) == 0:
                click.echo(f"{done:,} of {runs:,} runs, {harmed} harmed", err=True)
