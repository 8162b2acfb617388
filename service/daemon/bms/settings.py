"""The [bms] table."""

import math
import re
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from drivers.arrays import Ints
from drivers.settings import Settings
from service.daemon.bms.kinds import KINDS, Kind, Signal, Silence, Status

MOST_CELLS = 576  # as on the longest chain of monitors
STALE_PERIODS = 2.5  # one lost message is no outage


def _a_topic(topic: str) -> str:
    if not topic.strip("/") or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("give a topic as the bridge publishes it, with no + or #")
    if any(topic.count(mark) > 1 for mark in ("{n}", "{device}")):
        raise ValueError("{n} and {device} can each stand only once")
    return topic.rstrip("/")


Topic = Annotated[str, Field(max_length=256), AfterValidator(_a_topic)]


class BmsSettings(Settings):
    kind: str
    topic: Topic
    cells: int = Field(ge=2, le=MOST_CELLS)
    device: str | None = Field(default=None, max_length=128, coerce_numbers_to_str=True)
    invert: bool = False  # set it if the feed reads positive while the pack discharges
    # Each of the rest takes the place of what the kind's row has.
    cell_topic: Topic | None = None
    cell_path: str | None = None
    cell_scale: float | None = Field(default=None, gt=0)
    first_cell: int | None = Field(default=None, ge=0, le=100_000)
    current_topic: Topic | None = None
    current_path: str | None = None
    current_scale: float | None = Field(default=None, gt=0)
    temperature_topic: Topic | None = None
    temperature_path: str | None = None
    balancing_topic: Topic | None = None
    balancing_path: str | None = None
    status_topic: Topic | None = None
    silence: Silence | None = None
    period_s: float | None = Field(default=None, ge=0.02, le=600)

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"unknown kind {kind!r:.60}; choose from {', '.join(KINDS)}")
        return kind

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.row.cells and self.row.current):
            raise ValueError('kind = "custom" needs cell_topic and current_topic; add them')
        if self.row.keepalive and not re.search(r"(^|/)N/[^/]+$", self.root):
            raise ValueError('topic must be "N/PORTAL", with the VRM portal ID of the system')
        return self

    @cached_property
    def row(self) -> Kind:
        """The kind's row with this table's changes. Its times are those of a whole set of cells."""
        row = KINDS[self.kind]
        turns = math.ceil(self.cells / (row.cells_at_once or self.cells))
        period_s = self.period_s or row.period_s * turns
        will = Status(Signal(self.status_topic or ""), will=True)
        return replace(
            row,
            cells=_changed(row.cells, self.cell_topic, self.cell_path, self.cell_scale),
            current=_changed(
                row.current, self.current_topic, self.current_path, self.current_scale
            ),
            temperatures=_changed(row.temperatures, self.temperature_topic, self.temperature_path),
            balancing=_changed(row.balancing, self.balancing_topic, self.balancing_path),
            statuses=(will,) if self.status_topic else row.statuses,
            first_cell=row.first_cell if self.first_cell is None else self.first_cell,
            silence=self.silence or row.silence,
            period_s=period_s,
            stale_s=max(row.stale_s, STALE_PERIODS * period_s),
            device=next((d for d in (self.device, self._split[1]) if d is not None), row.device),
        )

    @property
    def root(self) -> str:
        return self._split[0]

    @property
    def _split(self) -> tuple[str, str | None]:
        """The topic may go on as far as the device, as in `N/PORTAL/battery/1`."""
        for signal in KINDS[self.kind].cells:
            head, mark, _ = signal.topic.partition("{device}")
            if head and mark and (found := re.fullmatch(f"(.+)/{head}([^/]+)", self.topic)):
                return found[1], found[2]
        return self.topic, None

    # To the validator, a BMS is one monitor whose probes belong to no one cell.

    @property
    def devices(self) -> int:
        return 1

    @property
    def device_of_cell(self) -> Ints:
        return np.zeros(self.cells, np.int64)

    @property
    def thermistor_of_cell(self) -> Ints:
        return np.full(self.cells, -1)


def _changed(
    signals: tuple[Signal, ...], topic: str | None, path: str | None, scale: float | None = None
) -> tuple[Signal, ...]:
    if topic:
        signals = (signals[0]._replace(topic=topic) if signals else Signal(topic),)
    return tuple(
        Signal(old.topic, old.path if path is None else path, scale or old.scale) for old in signals
    )
