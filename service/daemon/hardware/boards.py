"""The actuator for equalizer boards. It holds every board to what it was told."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame, CanLink
from drivers.equalizer import Equalizer
from drivers.equalizer.codec import gentler, quantise
from drivers.equalizer.layout import VERSION
from drivers.equalizer.messages import (
    Address,
    BoardFault,
    BoardStatus,
    Feedback,
    Flow,
    FlowState,
    Setting,
)
from service.core.circuits.circuit import BoardCircuit, Rating
from service.core.readings.measurement import Balancing
from service.daemon.hardware.actuators import listed
from service.daemon.hardware.leases import Leases

# Parts and live voltages account for less than this between commanded and measured current.
TOLERANCE, TOLERANCE_A = 0.25, 0.05
LOST_IN_A_ROW = 2  # commands or reports that a noisy bus is expected to lose


@dataclass(frozen=True, slots=True)
class _Order:
    channel: int
    setting: Setting
    source_a: float
    held: tuple[Setting, ...]  # what the converter may be running once this is sent


class Boards:
    def __init__(self, circuit: BoardCircuit, link: CanLink, lease_s: float, stale_s: float):
        self._circuit = circuit
        self._equalizer = Equalizer(link, circuit.boards, lease_s)
        self._lease_s = lease_s
        self._stale_s = stale_s
        self._channel_of = {
            (circuit.addresses[channel.converter], channel.direction, channel.cell): index
            for index, channel in enumerate(circuit.channels)
        }
        self._orders: dict[Address, _Order] = {}
        self._leases = Leases(lease_s)
        self._barred_s = -np.inf  # when the gate was last shut, and the enable line perhaps low
        self._newest: dict[Address, Flow] = {}  # of the converters that are running
        self._reported: set[int | None] = set()  # their channels
        self._misses: dict[Address, int] = {}  # cycles in a row with the wrong current

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        before, self._orders = self._orders, {}
        if rating is None:
            self._barred_s = now_s
        elif levels.any():
            circuit, setpoints = self._circuit, self._circuit.setpoints(levels, rating)
            for index in np.flatnonzero(levels).tolist():
                channel = circuit.channels[index]
                address = circuit.addresses[channel.converter]
                value = float(setpoints[index])
                setting = quantise(Setting(channel.direction, channel.cell, circuit.unit, value))
                # A stuck board obeys an unchanged order perfectly, so none repeats one that the
                # converter may hold: the last, or an earlier one if that is still unanswered.
                held = before[address].held if address in before else ()
                held = held[-1:] if self._leases.answered(address) else held[-LOST_IN_A_ROW - 1 :]
                while setting in held:
                    setting = gentler(setting)
                if setting.direction:
                    source_a = float(levels[index] * rating.source_a[index])
                    self._orders[address] = _Order(index, setting, source_a, (*held, setting))
        settings = {address: order.setting for address, order in self._orders.items()}
        self._equalizer.command(settings, self._leases.grant(settings, now_s))

    async def stop(self) -> None:
        self._orders = {}
        self._equalizer.stop()

    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing:
        feedback = self._equalizer.digest(frames, now_s)
        statuses = feedback.boards
        running = {Address(b, c) for b, status in statuses.items() for c in status.running}
        ages_s = {
            board: now_s - statuses[board].heard_s if board in statuses else np.inf
            for board in self._circuit.boards
        }
        self._follow(feedback.flows, running)
        # Past its lease a silent board has stopped, whatever it last said.
        flowing = [f for f in self._newest.values() if ages_s[f.address.board] <= self._lease_s]
        source_a, sink_a = self._by_channel(flowing, charge=False)
        source_as, sink_as = self._by_channel(feedback.flows + feedback.fills, charge=True)
        lost_as = self._circuit.source.spread(source_as)
        gained_as = self._circuit.sink.spread(sink_as)
        # A report that came during the scan may be of a change after the cells were sampled.
        earlier, self._reported = self._reported, self._channels(flowing)
        ordered = {order.channel for order in self._orders.values()}
        stuck = self._leases.overrun(feedback, running, now_s)
        astray = self._astray(source_a, ages_s)
        known = not self._misses and not self._leases.may_have_lapsed(self._orders, now_s)
        return Balancing(
            channel_a=source_a,
            cell_a=self._circuit.cell_a(source_a, sink_a),
            cell_as=gained_as - lost_as,
            passed_as=np.minimum(gained_as, lost_as),
            settled=known and earlier == self._reported == ordered,
            lapses=sum(flow.state is FlowState.EXPIRED for flow in feedback.flows),
            age_s=max(ages_s.values()),
            silent=listed([f"board {b}" for b, age_s in ages_s.items() if age_s > self._stale_s]),
            faulty=self._faulty(feedback),
            stuck=listed([_named(at) for at in stuck]),
            astray=astray,
            board_c={board: status.temperature_c for board, status in statuses.items()},
        )

    def _follow(self, flows: list[Flow], running: set[Address]) -> None:
        for flow in flows:
            self._newest[flow.address] = flow
            if flow.state in (FlowState.STOPPED, FlowState.EXPIRED):
                del self._newest[flow.address]
        self._newest = {at: flow for at, flow in self._newest.items() if at in running}

    def _channels(self, flows: list[Flow]) -> set[int | None]:
        return {self._channel_of.get(flow[:3]) for flow in flows}

    def _by_channel(self, flows: list[Flow], charge: bool) -> tuple[Floats, Floats]:
        source, sink = self._circuit.off(), self._circuit.off()
        for flow in flows:
            if (channel := self._channel_of.get(flow[:3])) is not None:
                weight = flow.span_s if charge else 1.0
                source[channel] += flow.source_a * weight
                sink[channel] += flow.sink_a * weight
        return source, sink

    def _faulty(self, feedback: Feedback) -> str:
        """A board reports DISABLED until its lease ends, even if we dropped the line."""
        excused_s = self._barred_s + self._lease_s
        complaints = (
            _complaint(board, status, feedback.sent_s[board] <= excused_s)
            for board, status in feedback.boards.items()
        )
        return listed([text for text in complaints if text])

    def _astray(self, source_a: Floats, ages_s: dict[int, float]) -> str:
        """Only a cycle that brings news of a board counts against it."""
        self._misses = {
            address: self._misses.get(address, 0) + (ages_s[address.board] == 0)
            for address, order in self._orders.items()
            if abs(source_a[order.channel] - order.source_a)
            > TOLERANCE * order.source_a + TOLERANCE_A
        }
        return listed(
            [
                f"{_named(address)} draws {source_a[order.channel]:.2f} A, not {order.source_a:.2f}"
                for address, order in self._orders.items()
                if self._misses.get(address, 0) > LOST_IN_A_ROW
            ]
        )


def _complaint(board: int, status: BoardStatus, excused: bool) -> str:
    if status.version != VERSION:
        return f"board {board} speaks protocol {status.version}, not {VERSION}"
    faults = status.faults & ~BoardFault.DISABLED if excused else status.faults
    if not faults:
        return ""
    names = (str(fault.name).lower().replace("_", " ") for fault in faults)
    return f"board {board} reports {' and '.join(names)}"


def _named(address: Address) -> str:
    return f"board {address.board} converter {address.converter}"
