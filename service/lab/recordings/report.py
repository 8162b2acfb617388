"""What `cellbalance replay RECORDING` prints."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import click

from service.daemon.config import load_config
from service.daemon.recorded_config import release
from service.lab.recordings.reader import Decision, Recording, read_recording
from service.lab.recordings.rerun import Difference, Replay, rerun
from service.records.layout import Kind

LONGEST_TIMELINE = 40
LONGEST_LINE = 300


def print_replay(path: Path, config_path: Path | None = None) -> bool:
    """Returns False if a decision differed. Raises InputError."""
    config = load_config(config_path) if config_path else None
    recording = read_recording(path)
    if recording.keyframe is None:
        why = f"it is of version {recording.version}, which an earlier release wrote"
        _print([*_summary(recording), "", f"The recording was not run again: {why}."])
        return True
    replay = rerun(recording, path, config)
    _print([*_summary(recording), "", *_findings(replay)])
    return replay.identical


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        # The file's text must not steer the terminal.
        line = "".join(c if c.isprintable() else "?" for c in line)
        click.echo(line if len(line) <= LONGEST_LINE else f"{line[:LONGEST_LINE]}...")


def _summary(recording: Recording) -> Iterator[str]:
    header, first, last = recording.header, recording.cycles[0], recording.cycles[-1]
    began = datetime.fromtimestamp(header.zero_unix_s + first.time_s, UTC)
    yield f"Pack {header.pack}, recorded by release {header.release}: {', '.join(header.reasons)}"
    yield (
        f"{len(recording.cycles)} cycles from {began:%Y-%m-%d %H:%M:%S} UTC, "
        f"{first.time_s:.2f} to {last.time_s:.2f} s after the daemon's start"
    )
    timeline = list(_timeline(recording))
    if len(timeline) > LONGEST_TIMELINE:
        yield f"  ({len(timeline) - LONGEST_TIMELINE} earlier events are left out)"
    for time_s, text in timeline[-LONGEST_TIMELINE:]:
        yield f"{time_s:10.2f} s  {text}"


def _timeline(recording: Recording) -> Iterator[tuple[float, str]]:
    mode = ""
    faults: dict[str, str] = {}
    for cycle in recording.cycles:
        for time_s, text in cycle.values(Kind.COMMAND):
            yield time_s, f"command {text}"
        if not isinstance(cycle.outcome, Decision):
            yield cycle.time_s, f"crash {cycle.outcome}"
            continue
        verdict = cycle.outcome.verdict
        for code in sorted(verdict.faults.keys() ^ faults.keys()):
            change = "cleared" if code in faults else f"raised: {verdict.faults[code]}"
            yield cycle.time_s, f"{code} {change}"
        if verdict.mode != mode:
            why = f" ({verdict.reason})" if verdict.reason else ""
            yield cycle.time_s, f"mode {verdict.mode}{why}"
        mode, faults = verdict.mode, verdict.faults


def _findings(replay: Replay) -> Iterator[str]:
    if replay.recording.header.release != release():
        yield "Another release made this recording, and its rules may rightly have differed."
    if replay.inexact:
        yield f"The keyframe does not fit this release or config: {replay.inexact}."
        yield "The replay began as a restart would, from the estimator's snapshot. That alone can"
        yield "change decisions."
    for table in replay.unapplied:
        yield f"The readings are the recorded ones, so a change to [{table}] does not alter them."
    if replay.other_plans:
        yield (
            f"{replay.other_plans} of the background plans came out differently here. "
            "The recorded ones were used."
        )
    cycles = len(replay.recording.cycles)
    if replay.identical:
        yield f"Decisions are identical in all {cycles} cycles."
        return
    yield f"Decisions differ in {len({d.cycle for d in replay.differences})} of {cycles} cycles."
    kinds: dict[str, list[Difference]] = {}
    for difference in replay.differences:
        kinds.setdefault(difference.what, []).append(difference)
    for what, (first, *later) in kinds.items():
        yield f"  {what}: first at {first.time_s:.2f} s (cycle {first.cycle}), {len(later)} more"
        yield f"    recorded: {first.recorded}"
        yield f"    replayed: {first.replayed}"
    yield "The recorded pack cannot react to other commands, so trust the first difference most."
