"""From what the drivers returned to what can be believed, with its age."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from drivers.arrays import Floats, Ints
from drivers.current import Current
from drivers.reductions import anywhere, largest, smallest
from service.core import tuning
from service.core.estimation.interface import Sample
from service.core.readings.leads import Leads
from service.core.readings.load_step import load_step_a
from service.core.readings.measurement import GRACE_S, Measurement


class Wiring(Protocol):
    """As `MonitorSettings` has it."""

    @property
    def devices(self) -> int: ...
    @property
    def device_of_cell(self) -> Ints: ...
    @property
    def thermistor_of_cell(self) -> Ints: ...


@dataclass(frozen=True, slots=True)
class Reading:
    measurement: Measurement
    cell_v: Floats  # the last good value of each, with the leads taken out; NaN before the first
    cell_age_s: float  # of the oldest
    load_a: tuple[float, float]  # the least and the most to expect while a command may last
    sample: Sample
    interval_s: float  # since the last reading, by the clock
    sampled_a: Floats | float = 0.0  # the balancing current when each of `cell_v` was read
    lead_ohm: Floats | float = 0.0  # of each cell's two leads, as taken out
    hold: str = ""  # why the pack current cannot be relied on, or empty

    def unloaded_v(self, cell_ohm: Floats) -> Floats:
        """Without what the equalizer's own current adds."""
        return self.cell_v - cell_ohm * self.sampled_a


@dataclass(slots=True)
class ValidatorMemory:
    leads: Leads
    cell_v: Floats
    sampled_a: Floats
    seen_s: Floats  # when each cell last gave a reading
    first_s: float = math.inf
    settled_s: float = -math.inf
    earlier_a: list[float] = field(default_factory=list)  # the load in the last cycles
    last: Measurement | None = None
    last_clean: Measurement | None = None


class Validator:
    def __init__(
        self,
        monitor: Wiring,
        cycle_s: float,
        lease_s: float,
        stale_s: float,
        time_compression: float = 1.0,
    ) -> None:
        cells, self._compression = len(monitor.device_of_cell), time_compression
        self._cycle_s, self._stale_s = cycle_s, stale_s
        self._devices, own = monitor.devices, monitor.thermistor_of_cell
        # Into the thermistors, or into the devices' means that `_cell_c` puts after them.
        self._source_of_cell = np.where(own < 0, monitor.device_of_cell - self._devices, own)
        self._unknown = np.full(cells, np.nan)
        self._trend_cycles = math.ceil((lease_s + stale_s) / cycle_s)
        self.memory = ValidatorMemory(
            Leads.blank(cells), self._unknown, np.zeros(cells), np.full(cells, -np.inf)
        )

    def validate(self, measurement: Measurement, cell_ohm: Floats) -> Reading:
        memory = self.memory
        now_s, balancing = measurement.time_s, measurement.balancing
        missing = np.isnan(measurement.scan.cell_v)
        complete = not anywhere(missing)
        memory.seen_s[... if complete else ~missing] = now_s
        flowing = anywhere(balancing.cell_a)
        fresh_v = self._without_leads(measurement, cell_ohm, complete, flowing)
        if anywhere(held := np.isnan(fresh_v)):
            memory.cell_v = np.where(held, memory.cell_v, fresh_v)
            memory.sampled_a = np.where(held, memory.sampled_a, balancing.cell_a)
        else:
            memory.cell_v, memory.sampled_a = fresh_v, balancing.cell_a

        last, memory.last = memory.last or measurement, measurement
        interval_s = now_s - last.time_s
        current = measurement.current
        known = current.age_s <= self._stale_s
        # A first voltage says little without the current, which may be a moment behind it.
        memory.first_s = min(memory.first_s, now_s)
        usable = measurement.scan.diagnosed and (known or now_s - memory.first_s > GRACE_S)
        usable = usable and (not measurement.relayed or measurement.relayed.together)
        trusted_v = fresh_v
        if flowing and anywhere(unknown := memory.leads.unknown(balancing.cell_a)):
            trusted_v = np.where(unknown, np.nan, fresh_v)
        sample = Sample(
            interval_s=interval_s * self._compression,
            mean_pack_a=current.mean_a if known else math.nan,
            mean_balance_a=balancing.cell_as / interval_s if interval_s else balancing.cell_a,
            pack_a=current.now_a if known else math.nan,
            balance_a=balancing.cell_a,
            cell_v=trusted_v if usable else self._unknown,
            temperature_c=self._cell_c(measurement.scan.temperature_c),
        )
        load_a = self._expected_load_a(current, last.current.now_a)
        age_s = now_s - smallest(memory.seen_s)
        lead_ohm = memory.leads.ohm[1:] + memory.leads.ohm[:-1]
        return Reading(
            measurement,
            memory.cell_v,
            age_s,
            load_a,
            sample,
            interval_s,
            memory.sampled_a,
            lead_ohm,
        )

    def _expected_load_a(self, current: Current, last_a: float) -> tuple[float, float]:
        """NaN until there is a trend."""
        memory = self.memory
        now_a = current.now_a
        # The sensor's newest value may be most of a cycle old, so its last step counts twice.
        soon_a = now_a + 2 * (now_a - last_a)
        # After a failure the converters run on for a while, and the load may go on as it has.
        if current.age_s <= self._cycle_s:  # a silent sensor does not end the trend
            memory.earlier_a = [*memory.earlier_a[-self._trend_cycles :], now_a]
        later_a = 2 * now_a - memory.earlier_a[0] if memory.earlier_a else math.nan
        return min(soon_a, later_a, now_a), max(soon_a, later_a, now_a)

    def _without_leads(
        self, now: Measurement, cell_ohm: Floats, complete: bool, flowing: bool
    ) -> Floats:
        memory = self.memory
        held_up = memory.last and now.time_s - memory.last.time_s > self._stale_s
        if held_up and flowing:  # a full socket keeps the oldest reports
            return self._unknown
        if now.balancing.settled:
            memory.settled_s = now.time_s
        elif now.time_s - memory.settled_s < tuning.UNSETTLED_S + self._cycle_s / 2:
            return self._unknown
        if complete and now.balancing.settled and now.current.age_s <= self._stale_s:
            before, memory.last_clean = memory.last_clean, now
            if before and now.time_s - before.time_s < (tuning.ANSWER_CYCLES + 0.5) * self._cycle_s:
                step_v = now.scan.cell_v - before.scan.cell_v
                from_a, to_a = before.balancing.cell_a, now.balancing.cell_a
                load_a = now.current.now_a - before.current.now_a
                if largest(np.abs(to_a - from_a)) > tuning.LEAD_STEP_A / 2:
                    load_a = load_step_a(before, now, cell_ohm)
                memory.leads.learn(step_v, from_a, to_a, load_a, cell_ohm)
        if not flowing:
            return now.scan.cell_v
        return now.scan.cell_v - memory.leads.drop_v(now.balancing.cell_a)

    def _cell_c(self, thermistor_c: Floats) -> Floats:
        """A cell with none of its own takes the mean of its monitor's thermistors."""
        if not len(thermistor_c):
            return self._unknown
        per_device = len(thermistor_c) // self._devices
        device_c = np.add.reduce(thermistor_c.reshape(-1, per_device), 1) / per_device
        return np.concatenate([thermistor_c, device_c])[self._source_of_cell]
