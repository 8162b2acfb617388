"""What one cycle found and did. Listeners get it by reference and format it on their own time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from drivers.arrays import Floats
from service.core.account import Account
from service.core.balancing.balancer import Intent, Mode
from service.core.balancing.settings import BalancingSettings
from service.core.circuits.circuit import Rating
from service.core.estimation.interface import Estimate
from service.core.learning.progress import Progress
from service.core.ledger import Ends
from service.core.readings.measurement import Meanwhile
from service.core.readings.validator import Reading
from service.core.safety.tracker import Fault


@dataclass(frozen=True, slots=True)
class Snapshot:
    reading: Reading
    estimate: Estimate
    faults: tuple[Fault, ...]
    settings: BalancingSettings
    intent: Intent
    levels: Floats  # what the gate let through
    rating: Rating | None  # of each channel flat out; None while the gate is shut
    enable: bool  # the enable line
    account: Account
    for_capacity: bool
    progress: Progress
    ends: Ends
    details: dict[str, str]  # of the warnings, as last seen, by `fault_name`

    @property
    def time_s(self) -> float:
        return self.reading.measurement.time_s

    @property
    def mode(self) -> Mode:
        stopped = any(fault.stops for fault in self.faults)
        return Mode.FAULT if stopped else self.intent.mode

    def held(self, now: Meanwhile) -> "Snapshot":
        """The same findings at a later time, with the newest current."""
        reading, relayed = self.reading, self.reading.measurement.relayed
        relayed = relayed and replace(relayed, dropped=now.dropped)
        measurement = replace(reading.measurement, time_s=now.time_s, relayed=relayed)
        sample = replace(reading.sample, pack_a=now.current_a)
        return replace(self, reading=replace(reading, measurement=measurement, sample=sample))


Listener = Callable[[Snapshot], None]  # must return at once
