"""Turns symptoms into faults that are raised, held and cleared by the table's rules."""

from collections.abc import Mapping
from dataclasses import dataclass

from service.safety.faults import FAULTS, Rule

# Links take a moment to come up. The gate is shut meanwhile, as nothing is known.
GRACE_S = 2.0
START_UP = {"spi-link", "can-link", "board-silent", "current-sensor-lost"}


@dataclass(frozen=True, slots=True)
class Fault:
    code: str
    time_s: float  # when it was raised
    detail: str

    @property
    def rule(self) -> Rule:
        return FAULTS[self.code]


class FaultTracker:
    def __init__(self, start_s: float) -> None:
        self._grace_ends_s = start_s + GRACE_S
        self._active: dict[str, Fault] = {}
        self._first_seen_s: dict[str, float] = {}  # of the conditions that hold now
        self._last_seen_s: dict[str, float] = {}

    @property
    def active(self) -> tuple[Fault, ...]:
        return tuple(self._active.values())

    def update(self, symptoms: Mapping[str, str], now_s: float) -> tuple[Fault, ...]:
        self._first_seen_s = {code: self._first_seen_s.get(code, now_s) for code in symptoms}
        for code, detail in symptoms.items():
            self._last_seen_s[code] = now_s
            excused = code in START_UP and now_s < self._grace_ends_s
            if now_s - self._first_seen_s[code] >= FAULTS[code].debounce_s and not excused:
                self._active.setdefault(code, Fault(code, now_s, detail))
        for fault in self.active:
            gone = fault.code not in symptoms and not fault.rule.latches
            if gone and now_s - self._last_seen_s[fault.code] >= fault.rule.hold_s:
                del self._active[fault.code]
        return self.active

    def restore(self, latched: Mapping[str, str], now_s: float) -> None:
        for code, detail in latched.items():
            if code in FAULTS and FAULTS[code].latches:
                self._active[code] = Fault(code, now_s, detail)

    def clear(self) -> list[str]:
        """End every fault whose condition is gone. Returns the codes of those that stay."""
        self._active = {c: fault for c, fault in self._active.items() if c in self._first_seen_s}
        return list(self._active)
