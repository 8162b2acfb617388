"""The converters' reports, added up for each channel and each cell."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, counters
from drivers.equalizer.messages import Flow
from service.core.circuits.circuit import BoardCircuit


class Totals(NamedTuple):
    """As in `Balancing`."""

    channel_a: Floats
    cell_a: Floats
    cell_as: Floats
    flowing: dict[int | None, float]  # source currents by channel; None is any unknown one


class Tally:
    """Four rows go through numpy as one: source and sink currents, then source and sink charge."""

    def __init__(self, circuit: BoardCircuit) -> None:
        self._channel_of = {
            (circuit.addresses[channel.converter], channel.direction, channel.cell): index
            for index, channel in enumerate(circuit.channels)
        }
        self._channels, self._taps = len(circuit.channels), circuit.cells + 1
        rows = list(enumerate([circuit.source, circuit.sink] * 2))
        self._starts = np.concatenate([row * self._taps + side.start for row, side in rows])
        self._stops = np.concatenate([row * self._taps + side.stop for row, side in rows])
        no_cell = np.zeros(circuit.cells)
        self._idle = Totals(circuit.off(), no_cell, no_cell, {})

    def add_up(self, present: list[Flow], past: list[Flow]) -> Totals:
        """The currents are those of `present`, and the charge is that of `past`."""
        if not (present or past):
            return self._idle
        width, flowing = self._channels, {}
        entries = counters(4 * width)
        for address, direction, cell, source_a, sink_a, _, _ in present:
            channel = self._channel_of.get((address, direction, cell))
            flowing[channel] = source_a
            if channel is not None:
                entries[channel] += source_a
                entries[width + channel] += sink_a
        for address, direction, cell, source_a, sink_a, span_s, _ in past:
            if (channel := self._channel_of.get((address, direction, cell))) is not None:
                entries[2 * width + channel] += source_a * span_s
                entries[3 * width + channel] += sink_a * span_s
        amounts = np.frombuffer(entries)
        edges = np.bincount(self._starts, amounts, 4 * self._taps)
        edges -= np.bincount(self._stops, amounts, 4 * self._taps)
        per_cell = np.add.accumulate(edges.reshape(4, -1)[:, :-1], axis=1)
        cell_a, cell_as = per_cell[1::2] - per_cell[::2]
        return Totals(amounts[:width].copy(), cell_a, cell_as, flowing)
