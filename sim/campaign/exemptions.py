"""Harm that no software could see or stop. docs/safety.md gives each rule its reason."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np

from sim.plant.faults import Injection
from sim.plant.scenario import Scenario

BRIEF_SHARE = 1 / 12  # of a run; in less, two channels cannot part their cells by 3 points


class Rule(NamedTuple):
    harms: set[str]  # the kinds that it can explain
    holds: Callable[[Scenario], bool]


def _of(scenario: Scenario, *kinds: str) -> list[Injection]:
    return [fault for fault in scenario.fault if fault.kind in kinds]


def _spells(scenario: Scenario, kind: str) -> Iterator[Injection]:
    spell: Injection | None
    for spell in _of(scenario, kind):
        while spell and spell.time_s < scenario.duration_s:
            yield spell
            spell = spell.again


def _stuck_without_line(scenario: Scenario) -> bool:
    return bool(_of(scenario, "board-stuck")) and not scenario.plant.enable_line


def _stuck_while_frozen(scenario: Scenario) -> bool:
    return any(
        max(stuck.time_s, frozen.time_s) < min(stuck.end_s or math.inf, frozen.end_s or math.inf)
        for stuck in _spells(scenario, "board-stuck")
        for frozen in _spells(scenario, "daemon-freeze")
    )


def _misread_from_the_start(scenario: Scenario) -> bool:
    soc = np.array(scenario.plant.soc_pct) / 100
    sloping = not scenario.design.model.on_plateau(soc).all()
    brief_s = BRIEF_SHARE * scenario.duration_s
    return sloping and any(
        fault.time_s == 0 and (fault.end_s or math.inf) > brief_s
        for fault in _of(scenario, "reading-offset", "tap-shift")
    )


def _load_misread(scenario: Scenario) -> bool:
    unsensed = scenario.current_sensor.kind == "none"
    return unsensed or any(fault.amount < 1 for fault in _of(scenario, "current-gain"))


BY_CHARGE = {"gap", "short", "leaked", "high", "drained", "low"}
ANY = BY_CHARGE | {"current"}
RULES = {
    "stuck-without-line": Rule(ANY, _stuck_without_line),
    "stuck-while-frozen": Rule(ANY, _stuck_while_frozen),
    "misread-from-the-start": Rule(BY_CHARGE, _misread_from_the_start),
    "leak-after-balancing": Rule({"low", "leaked"}, lambda scenario: bool(_of(scenario, "leak"))),
    "load-misread": Rule({"current"}, _load_misread),
}


def exemption(scenario: Scenario, harms: Collection[str]) -> str | None:
    """The first rule that explains all of these kinds of harm."""
    for name, rule in RULES.items():
        if harms and rule.harms.issuperset(harms) and rule.holds(scenario):
            return name
    return None
