"""Turns symptoms into faults that are raised, held and cleared by the table's rules."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from service.core.readings.measurement import GRACE_S
from service.core.safety.faults import FAULTS, RETURNS, RETURNS_WITHIN_S, Rule, Severity, Symptom

START_UP = {"spi-link", "can-link", "board-silent", "current-sensor-lost"}
LONG_HOLD_S = 30.0


@dataclass(frozen=True, slots=True)
class Fault:
    code: str
    time_s: float  # when it was raised
    detail: str
    cell: int | None = None  # counted from 1
    latched: bool = False
    resumed: bool = False  # it was raised before the last restart

    @property
    def rule(self) -> Rule:
        return FAULTS[self.code]

    @property
    def stops(self) -> bool:
        return self.rule.severity is not Severity.WARNING

    @property
    def outlasts_restart(self) -> bool:
        """One with a short hold is either seen again at once, or over."""
        return self.latched or self.rule.hold_s >= LONG_HOLD_S


@dataclass(slots=True)
class FaultTracker:
    """Faults and conditions go by `fault_name`."""

    start_s: float
    raised: dict[str, Fault] = field(default_factory=dict)
    first_seen_s: dict[str, float] = field(default_factory=dict)  # of the conditions that hold now
    last_seen_s: dict[str, float] = field(default_factory=dict)
    raised_s: dict[str, list[float]] = field(default_factory=dict)
    # A warning's figure follows the estimate. A fault keeps what was seen when it tripped.
    details: dict[str, str] = field(default_factory=dict)

    @property
    def active(self) -> tuple[Fault, ...]:
        return tuple(self.raised.values())

    def update(self, symptoms: Iterable[Symptom], now_s: float) -> tuple[Fault, ...]:
        seen = {fault_name(symptom): symptom for symptom in symptoms}
        self.first_seen_s = {key: self.first_seen_s.get(key, now_s) for key in seen}
        for key, symptom in seen.items():
            self.last_seen_s[key] = now_s
            lasted = now_s - self.first_seen_s[key] >= FAULTS[symptom.code].debounce_s
            excused = symptom.code in START_UP and now_s < self.start_s + GRACE_S
            if lasted and not excused and key not in self.raised:
                self.raised[key] = self._raise(symptom, now_s)
        for key, fault in list(self.raised.items()):
            gone = key not in seen and not fault.latched
            if gone and now_s - self.last_seen_s[key] >= fault.rule.hold_s:
                del self.raised[key]
        self.details = {
            key: seen[key].detail if key in seen else self.details.get(key, fault.detail)
            for key, fault in self.raised.items()
            if not fault.stops
        }
        return self.active

    def restore(self, latched: Iterable[Symptom], now_s: float) -> None:
        for code, detail, cell, _ in latched:
            if (rule := FAULTS.get(code)) and (rule.latches or rule.latches_on_return):
                self.raised[code] = Fault(code, now_s, detail, cell, latched=True, resumed=True)

    def hold(self, standing: Iterable[Symptom], returns: dict[str, int], now_s: float) -> None:
        """Faults from before a restart. Each ends after its hold, unless it is seen again."""
        for code, detail, cell, _ in standing:
            if code in FAULTS:
                fault = Fault(code, now_s, detail, cell, resumed=True)
                self.raised.setdefault(fault_name(fault), fault)
                self.last_seen_s[fault_name(fault)] = now_s
        self.raised_s = {code: [now_s] * count for code, count in returns.items()}

    @property
    def returns(self) -> dict[str, int]:
        """How often each fault that may latch has lately been raised."""
        latest_s = max(self.last_seen_s.values(), default=self.start_s)
        return {
            code: min(sum(latest_s - s < RETURNS_WITHIN_S for s in times_s), RETURNS)
            for code, times_s in self.raised_s.items()
        }

    def clear(self) -> list[Fault]:
        """End every fault whose condition is gone. Returns those that stay."""
        self.raised = {k: fault for k, fault in self.raised.items() if k in self.first_seen_s}
        self.raised_s = {}
        return list(self.raised.values())

    def _raise(self, symptom: Symptom, now_s: float) -> Fault:
        code, detail, cell, by_load = symptom
        if by_load or not FAULTS[code].latches_on_return:
            return Fault(code, now_s, detail, cell, FAULTS[code].latches)
        recent_s = [s for s in self.raised_s.get(code, ()) if now_s - s < RETURNS_WITHIN_S]
        self.raised_s[code] = [*recent_s, now_s]
        if len(recent_s) + 1 < RETURNS:
            return Fault(code, now_s, detail, cell)
        detail += "; it keeps returning, so it now needs `clear-faults`"
        return Fault(code, now_s, detail, cell, latched=True)


def detail_of(fault: Fault, details: dict[str, str]) -> str:
    return details.get(fault_name(fault), fault.detail)


def fault_name(fault: Fault | Symptom) -> str:
    """With the cell, if several can hold the code at once."""
    return f"{fault.code}:{fault.cell}" if FAULTS[fault.code].per_cell else fault.code
