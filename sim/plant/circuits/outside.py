"""A board that is not the plant's: the cells take whatever its Flow frames report.

A Flow tells of a span that is over, but a cell's voltage needs the current now. So the newest
current is held, and the next Flow replaces the charge that was held with the charge reported.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from drivers.canbus.link import CanFrame
from drivers.equalizer.codec import decode_flow, decode_status
from drivers.equalizer.layout import FLOW, MAX_LEASE_S, STATUS
from drivers.equalizer.messages import ENDED, RUNNING, BoardStatus, Flow, Setting, Unit
from service.core.circuits.circuit import BoardCircuit
from sim.plant.boards import codec
from sim.plant.circuits.physics import Transfer, delivered


class Wiring(Protocol):
    tap_v: list[float]

    def hold(self, converter: int, transfer: Transfer | None, time_s: float) -> None:
        """This flows from now on."""

    def move(self, transfer: Transfer, duration_s: float) -> None:
        """At once. A negative duration takes charge back."""


class _Held(NamedTuple):
    flow: Flow
    transfer: Transfer | None
    since_s: float


class OutsideBoard:
    def __init__(self, address: int, circuit: BoardCircuit, wiring: Wiring) -> None:
        self.silent = False  # nothing passes between it and the other nodes
        self.stuck = False  # its converters go on as last reported, and it seems to say so
        self.share = 1.0  # of what it reports, that really flows
        self.unwired: set[str] = set()  # what it has reported and the circuit lacks
        self._address = address
        self._wiring = wiring
        self._channels = {
            (circuit.addresses[c.converter], c.direction, c.cell): c for c in circuit.channels
        }
        self._held: dict[int, _Held] = {}

    @property
    def next_event_s(self) -> float:
        """A board that has said nothing for the longest lease is taken to have stopped."""
        return min((held.since_s for held in self._held.values()), default=math.inf) + MAX_LEASE_S

    def run_until(self, time_s: float) -> None:
        for converter, held in list(self._held.items()):
            if held.since_s + MAX_LEASE_S <= time_s:
                self._release(converter, time_s)

    def relay(self, frame: CanFrame, time_s: float) -> list[CanFrame]:
        """Take in a frame to or from this board. Returns what the other nodes get of it."""
        frames = [frame]
        if frame.id == FLOW.base_id + self._address and (flow := decode_flow(frame)):
            if self.stuck:
                return []
            self._take(flow, time_s)
        elif frame.id == STATUS.base_id + self._address and (
            status := decode_status(frame, time_s)
        ):
            if self.stuck:
                frames = self._as_if_stuck(status, self._held.copy())
            else:
                for converter, held in list(self._held.items()):
                    if held.flow.address.converter not in status.running:
                        self._release(converter, time_s)
        return [] if self.silent else frames

    def _take(self, flow: Flow, time_s: float) -> None:
        channel = self._channels.get((flow.address, flow.direction, flow.cell))
        if channel is None:
            way = flow.direction.name
            self.unwired.add(f"converter {flow.address.converter} {way} with cell {flow.cell}")
            return
        tap_v, source, sink = self._wiring.tap_v, channel.source, channel.sink
        drawn_w = flow.source_a * (tap_v[source.stop] - tap_v[source.start])
        given_w = flow.sink_a * (tap_v[sink.stop] - tap_v[sink.start])
        reported = Transfer(source, sink, flow.source_a, flow.sink_a, 0.0, drawn_w - given_w)
        transfer = delivered(reported, self.share, tap_v)
        self._release(channel.converter, time_s)
        if transfer:
            self._wiring.move(transfer, flow.span_s)
        if flow.state not in ENDED:
            self._held[channel.converter] = _Held(flow, transfer, time_s)
        self._wiring.hold(channel.converter, None if flow.state in ENDED else transfer, time_s)

    def _release(self, converter: int, time_s: float) -> None:
        held = self._held.pop(converter, None)
        if held and held.transfer:
            self._wiring.hold(converter, None, time_s)
            self._wiring.move(held.transfer, held.since_s - time_s)

    def _as_if_stuck(self, status: BoardStatus, stuck: Mapping[int, _Held]) -> list[CanFrame]:
        """The reports are made up, since a real power stage must never be kept on against OFF."""
        frames, running = [], 0
        for flow, _, since_s in stuck.values():
            span = min(round((status.heard_s - since_s) / codec.SPAN_STEP_S), codec.LONGEST_SPAN)
            self._take(flow._replace(span_s=span * codec.SPAN_STEP_S), status.heard_s)
            setting = Setting(flow.direction, flow.cell, Unit.MEAN_A, 0.0)
            frames.append(
                codec.encode_flow(flow.address, setting, flow.source_a, flow.sink_a, span, RUNNING)
            )
            running |= 1 << flow.address.converter
        said = status.tick, running, status.faults, status.converters, status.temperature_c
        return [*frames, codec.encode_status(self._address, *said)]
