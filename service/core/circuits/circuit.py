"""A circuit is a set of channels, each moving charge from one run of cells to another.

A channel's *level* is its mean current as a share of flat out, from 0 to 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from drivers.arrays import Bools, Floats, Ints
from drivers.equalizer.messages import Address, Direction, Unit
from drivers.settings import Settings

MOST_DENSE = 4096  # cells times channels; up to here, one product is quicker than running sums


Index = TypeVar("Index", int, Ints)


class Channel(NamedTuple):
    converter: int  # channels of one converter take turns
    direction: Direction
    source: range  # cell indices, from 0
    sink: range
    cell: int = 0  # what a switch matrix selects, counted from 1 within its module


@dataclass(frozen=True, slots=True)
class Rating:
    """Each channel flat out at some cell voltages. Every cell of a side carries its current."""

    source_v: Floats
    sink_v: Floats
    source_a: Floats
    sink_a: Floats
    source_peak_a: Floats
    sink_peak_a: Floats

    def scaled(self, gain: Floats | None) -> "Rating":
        """With mean currents as they have been learnt. The peaks already allow for them."""
        if gain is None:
            return self
        return replace(self, source_a=gain * self.source_a, sink_a=gain * self.sink_a)

    @property
    def ripple_free(self) -> bool:
        return self.source_peak_a is self.source_a and self.sink_peak_a is self.sink_a

    @property
    def loss_w(self) -> Floats:
        return self.source_v * self.source_a - self.sink_v * self.sink_a


class Side:
    """The source cells, or the sink cells, of every channel."""

    def __init__(self, runs: Sequence[range], cells: int) -> None:
        self.start: Ints = np.array([run.start for run in runs])
        self.stop: Ints = np.array([run.stop for run in runs])
        self._counts: Floats = np.maximum(self.stop - self.start, 1.0)
        self._taps = cells + 1
        self._members: Floats | None = None
        if len(runs) * cells <= MOST_DENSE:
            self._members = np.array(
                [[cell in run for cell in range(cells)] for run in runs], float
            )

    def total(self, per_cell: Floats) -> Floats:
        """Per channel, the sum over its cells."""
        if self._members is not None:
            return self._members @ per_cell
        running = np.zeros(self._taps)
        per_cell.cumsum(out=running[1:])
        return running[self.stop] - running[self.start]

    def mean(self, per_cell: Floats) -> Floats:
        return self.total(per_cell) / self._counts

    def spread(self, per_channel: Floats) -> Floats:
        """Per cell, the sum over the channels that reach it."""
        if self._members is not None:
            return per_channel @ self._members
        edges = np.bincount(self.start, per_channel, self._taps)
        edges -= np.bincount(self.stop, per_channel, self._taps)
        return edges[:-1].cumsum(dtype=np.float64)


class Circuit(ABC):
    peak_exponent: ClassVar[float] = 1.0  # peak current goes with level to this power
    min_level: ClassVar[float] = 0.02  # anything less is not worth switching on for
    direct: ClassVar[bool] = False  # each channel mends one cell, and none passes charge along

    def __init__(self, cells: int, channels: Sequence[Channel], slots: int = 1) -> None:
        self.cells = cells
        self.channels = tuple(channels)
        self.slots = slots  # how many channels one converter can run at once
        self.converter: Ints = np.array([channel.converter for channel in channels])
        self.converters = int(self.converter.max()) + 1
        self.source = Side([channel.source for channel in channels], cells)
        self.sink = Side([channel.sink for channel in channels], cells)
        # A channel acts on its smaller side; the larger one only shares the cost.
        source, sink = (side.stop - side.start for side in (self.source, self.sink))
        self.feeds: Bools = (sink > 0) & (sink <= source)
        self.drains: Bools = (sink == 0) | (source <= sink)

    @property
    def returns_charge(self) -> bool:
        """Else it burns what it takes, and no move can be undone."""
        return bool(self.channels[0].sink)

    def rating(self, cell_v: Floats) -> Rating:
        return self._rate(self.source.total(cell_v), self.sink.total(cell_v))

    @abstractmethod
    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating: ...

    def flat_out_a(self, cell_v: float) -> Floats:
        """Per channel, the current in each cell of its busier side. Never quite 0."""
        rating = self.rating(np.full(self.cells, cell_v))
        return np.maximum(np.maximum(rating.source_a, rating.sink_a), 1e-6)

    def cell_a(self, source_a: Floats, sink_a: Floats) -> Floats:
        """Each cell's net current, from each channel's."""
        return self.sink.spread(sink_a) - self.source.spread(source_a)

    def off(self) -> Floats:
        return np.zeros(len(self.channels))


class BoardSettings(Settings):
    first_board: int = Field(default=0, ge=0, le=63)
    converters_per_board: int = Field(default=16, ge=1, le=16)


class BoardCircuit(Circuit):
    """A circuit whose converters sit on boards on the CAN bus."""

    unit: ClassVar[Unit]

    def __init__(self, cells: int, channels: Sequence[Channel], settings: BoardSettings) -> None:
        super().__init__(cells, channels)
        places = (divmod(k, settings.converters_per_board) for k in range(self.converters))
        self.addresses = [Address(settings.first_board + board, slot) for board, slot in places]
        self.boards = sorted({address.board for address in self.addresses})
        if self.boards[-1] > 63:
            raise ValueError(
                f"the last board would have address {self.boards[-1]}, and 63 is the highest; "
                "lower first_board or raise converters_per_board"
            )

    @abstractmethod
    def setpoints(self, levels: Floats, rating: Rating) -> Floats:
        """What to command, in `unit`, for each channel to run at its level."""


def own_channel(cell: Index, charging: bool) -> Index:
    """The one that discharges or charges a cell, on a direct circuit that returns charge."""
    return 2 * cell + charging


def both_ways(pairs: Sequence[tuple[range, range]]) -> list[Channel]:
    """One converter for each pair of a lower and an upper run. Its channels are 2k and 2k + 1."""
    channels = []
    for converter, (lower, upper) in enumerate(pairs):
        channels.append(Channel(converter, Direction.FORWARD, source=lower, sink=upper))
        channels.append(Channel(converter, Direction.REVERSE, source=upper, sink=lower))
    return channels
