"""What a converter's parts do with a setting, averaged over a switching period.

The wiring is the controller's, as it would be on a bench. The currents are worked out afresh.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from drivers.equalizer.messages import BoardFault, Setting, Unit
from service.core.circuits.circuit import BoardCircuit, Channel

OVERLOAD = 1.1  # boards refuse this far past their rating


class Drive(NamedTuple):
    """The source side of a running converter."""

    mean_a: float
    efficiency: float
    peak_a: float = 0.0  # of the inductor; 0 where filters leave the cells direct current


class Transfer(NamedTuple):
    source: range
    sink: range
    source_a: float
    sink_a: float
    peak_a: float
    loss_w: float


class Physics(ABC):
    unit: ClassVar[Unit]

    def __init__(self, circuit: BoardCircuit, errors: Sequence[float]) -> None:
        """`errors` holds, for each converter, the ratio of its deciding part to the nominal."""
        self.errors = errors
        self._channels = {(c.converter, c.direction, c.cell): c for c in circuit.channels}

    def transfer(
        self, converter: int, setting: Setting, tap_v: Sequence[float]
    ) -> Transfer | BoardFault:
        """`tap_v` runs from the negative end of the pack, at 0 V, to the positive."""
        channel = self._channels.get((converter, setting.direction, setting.cell))
        if channel is None:
            return BoardFault.NO_SUCH_CHANNEL
        if setting.unit is not self.unit:
            return BoardFault.WRONG_UNIT
        source, sink = channel.source, channel.sink
        source_v = tap_v[source.stop] - tap_v[source.start]
        sink_v = tap_v[sink.stop] - tap_v[sink.start]
        if source_v <= 0 or sink_v <= 0:
            return BoardFault.HARDWARE
        drive = self.drive(channel, setting.value, source_v, sink_v)
        if not isinstance(drive, Drive):
            return drive
        mean_a, efficiency, peak_a = drive
        drawn_w = mean_a * source_v
        given_w = drawn_w * efficiency
        return Transfer(source, sink, mean_a, given_w / sink_v, peak_a, drawn_w - given_w)

    @abstractmethod
    def drive(
        self, channel: Channel, value: float, source_v: float, sink_v: float
    ) -> Drive | BoardFault: ...


def delivered(asked: Transfer, share: float, tap_v: Sequence[float]) -> Transfer | None:
    """What flows of a transfer. A reversed converter draws the same power from the other side."""
    source, sink, source_a, sink_a, peak_a, loss_w = asked
    if share < 0:
        ratio = (tap_v[source.stop] - tap_v[source.start]) / (tap_v[sink.stop] - tap_v[sink.start])
        source, sink, source_a, sink_a = sink, source, source_a * ratio, sink_a / ratio
    size = abs(share)
    flowing = Transfer(source, sink, size * source_a, size * sink_a, size * peak_a, size * loss_w)
    return flowing if share else None


def pulse(
    source_v: float, sink_v: float, inductance_h: float, on_s: float, period_s: float
) -> tuple[float, float] | None:
    """Mean source current and peak of an inductor that fills for `on_s` and then empties.

    None if it would not be empty by the end of the period.
    """
    peak_a = source_v * on_s / inductance_h
    if on_s + peak_a * inductance_h / sink_v > period_s * (1 + 1e-9):
        return None
    return peak_a * on_s / (2 * period_s), peak_a
