"""Runs the tests, and decides what each has shown.

A busy host or a lost frame can make a sound board look broken. So a try that was held up does not
count, and a rule is broken only once it has failed twice.
"""

import contextlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import StrEnum

from drivers.canbus.link import CanLink
from drivers.clock import Clock
from drivers.enable_line import EnableLine
from drivers.errors import LinkError
from service.daemon.config import Config
from service.daemon.conform.bench import (
    SLACK_S,
    Bench,
    BrokenError,
    UnreadyError,
    UnseenError,
    ms,
)
from service.daemon.conform.rules import BASIC, LISTENING, RULES, Rule

MOST_TRIES = 8
CONNECT_S = 5.0


class Verdict(StrEnum):
    KEPT = "kept"
    BROKEN = "broken"
    UNSEEN = "unseen"  # with this config
    UNDECIDED = "undecided"


@dataclass(frozen=True, slots=True)
class Finding:
    rule: Rule
    verdict: Verdict
    found: str


async def conform(
    config: Config,
    board: int,
    link: CanLink,
    clock: Clock,
    enable: EnableLine | None = None,
    only: Collection[str] = (),
    tell: Callable[[Finding], None] = lambda finding: None,
) -> list[Finding]:
    """However it ends, the board is told to stop. Raises InputError or LinkError.

    `only` names the rules to try after the basic ones. `tell` hears each finding as it is made.
    """
    bench = Bench(config, board, link, clock, enable)
    findings: list[Finding] = []
    obstacle = ""
    try:
        if not await bench.until(lambda: not link.problem, CONNECT_S):
            raise LinkError(link.problem)
        for rule in RULES:
            if only and rule.name not in only and rule not in BASIC:
                continue
            if enable and not obstacle and rule is BASIC[-1]:
                enable.set(True)
            finding = Finding(rule, Verdict.UNDECIDED, obstacle)
            if not obstacle:
                finding = await _decide(bench, rule)
                if link.problem:
                    raise LinkError(link.problem)
                finding, obstacle = await _put_to_rest(bench, finding)
            findings.append(finding)
            tell(finding)
    finally:
        # Nothing here waits, so that a second Ctrl-C cannot cut it short.
        with contextlib.suppress(LinkError):
            bench.all_off()
        if enable:
            enable.set(False)
    return findings


async def _decide(bench: Bench, rule: Rule) -> Finding:
    passes: list[str] = []
    failures: list[str] = []
    unready: list[str] = []
    for tried in range(MOST_TRIES):
        verdict, found = await _try(bench, rule, again=tried > 0)
        if verdict is Verdict.UNSEEN:
            return Finding(rule, verdict, found)
        if bench.late_s > SLACK_S and rule not in LISTENING:
            doubt = f"held up by {ms(bench.late_s)}; is this computer busy, or the bus unsound?"
            continue
        {Verdict.KEPT: passes, Verdict.BROKEN: failures}.get(verdict, unready).append(found)
        doubt = found
        if len(passes) > len(failures):
            return Finding(
                rule, Verdict.KEPT, f"{found} (once {failures[0]})" if failures else found
            )
        # A board that a failure has left unfit for a second try is broken too.
        if failures and len(failures) + (0 if passes else len(unready)) > 1:
            return Finding(rule, Verdict.BROKEN, failures[0])
        if len(unready) > 2:
            break
    return Finding(rule, Verdict.UNDECIDED, doubt)


async def _try(bench: Bench, rule: Rule, again: bool) -> tuple[Verdict, str]:
    bench.late_s = 0.0
    bench.forget()
    try:
        if again and rule not in BASIC:
            await bench.rest()
        return Verdict.KEPT, await rule.test(bench)
    except BrokenError as error:
        return Verdict.BROKEN, str(error)
    except UnreadyError as error:
        return Verdict.UNDECIDED, str(error)
    except UnseenError as error:
        return Verdict.UNSEEN, str(error)


async def _put_to_rest(bench: Bench, finding: Finding) -> tuple[Finding, str]:
    """Also gives the reason, if any, to try no more rules."""
    rule, kept = finding.rule, finding.verdict is Verdict.KEPT
    obstacle = f"not tried, as `{rule.name}` was not kept"
    if rule in BASIC and not kept:
        return finding, obstacle
    if rule in LISTENING:
        return finding, ""
    for last in (False, True):
        try:
            await bench.rest()
            break
        except UnreadyError as error:
            if last:
                found = finding.found if finding.verdict is Verdict.BROKEN else f"then, {error}"
                return Finding(rule, Verdict.BROKEN, found), obstacle
    return finding, ""
