"""The actuator for equalizer boards. It holds every board to what it was told."""

import math
from collections.abc import Sequence, Set
from typing import NamedTuple

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame, CanLink
from drivers.equalizer import Equalizer
from drivers.equalizer.codec import gentler, quantise
from drivers.equalizer.layout import VERSION
from drivers.equalizer.messages import (
    ENDED,
    EXPIRED,
    NO_FAULT,
    Address,
    BoardFault,
    BoardStatus,
    Feedback,
    Flow,
    Setting,
)
from service.core.circuits.circuit import BoardCircuit, Rating
from service.core.readings.measurement import Balancing
from service.daemon.hardware.actuators import listed
from service.daemon.hardware.leases import Leases
from service.daemon.hardware.tally import Tally, Totals

# Parts and live voltages account for less than this between commanded and measured current.
TOLERANCE, TOLERANCE_A = 0.25, 0.05
LOST_IN_A_ROW = 2  # commands or reports that a noisy bus is expected to lose


class _Order(NamedTuple):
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
        self._tally = Tally(circuit)
        self._orders: dict[Address, _Order] = {}
        self._leases = Leases(lease_s)
        self._barred_s = -math.inf  # when the gate was last shut, and the enable line perhaps low
        self._newest: dict[Address, Flow] = {}  # of the converters that are running
        self._reported: Set[int | None] = set()  # their channels
        self._misses: dict[Address, int] = {}  # cycles in a row with the wrong current

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        before, self._orders = self._orders, {}
        if rating is None:
            self._barred_s = now_s
        elif len(chosen := levels.nonzero()[0]):
            circuit = self._circuit
            values = circuit.setpoints(levels, rating)[chosen].tolist()
            sources_a = (levels * rating.source_a)[chosen].tolist()
            for index, value, source_a in zip(chosen.tolist(), values, sources_a, strict=True):
                converter, direction, _, _, cell = circuit.channels[index]
                address = circuit.addresses[converter]
                setting = quantise(Setting(direction, cell, circuit.unit, value))
                # A stuck board obeys an unchanged order perfectly, so none repeats one that the
                # converter may hold: the last, or an earlier one if that is still unanswered.
                held = before[address].held if address in before else ()
                held = held[-1:] if self._leases.answered(address) else held[-LOST_IN_A_ROW - 1 :]
                while setting in held:
                    setting = gentler(setting)
                if setting.direction:
                    self._orders[address] = _Order(index, setting, source_a, (*held, setting))
        settings = {address: order.setting for address, order in self._orders.items()}
        self._equalizer.command(settings, self._leases.grant(settings, now_s))

    async def stop(self) -> None:
        self._orders = {}
        self._equalizer.stop()

    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing:
        feedback = self._equalizer.digest(frames, now_s)
        statuses = feedback.boards
        ages_s = {
            board: now_s - statuses[board].heard_s if board in statuses else math.inf
            for board in self._circuit.boards
        }
        age_s = max(ages_s.values())
        lapses = self._follow(feedback)
        # Past its lease a silent board has stopped, whatever it last said.
        flowing = [f for at, f in self._newest.items() if ages_s[at.board] <= self._lease_s]
        totals = self._tally.add_up(flowing, feedback.flows + feedback.fills)
        # A report that came during the scan may be of a change after the cells were sampled.
        earlier, self._reported = self._reported, totals.flowing.keys()
        ordered = {order.channel for order in self._orders.values()}
        stuck = self._leases.overrun(feedback, now_s)
        astray = self._astray(totals, ages_s)
        known = not self._misses and not self._leases.may_have_lapsed(self._orders, now_s)
        return Balancing(
            channel_a=totals.channel_a,
            cell_a=totals.cell_a,
            cell_as=totals.cell_as,
            settled=known and earlier == self._reported == ordered,
            lapses=lapses,
            age_s=age_s,
            silent=self._silent(ages_s) if age_s > self._stale_s else "",
            faulty=self._faulty(feedback),
            stuck=listed([_named(at) for at in stuck]) if stuck else "",
            astray=astray,
            board_c={board: status.temperature_c for board, status in statuses.items()},
        )

    def _follow(self, feedback: Feedback) -> int:
        """Keep the newest report of each running converter. Returns how many leases ran out."""
        newest, lapses = self._newest, 0
        for flow in feedback.flows:
            if flow.state in ENDED:
                newest.pop(flow.address, None)
                lapses += flow.state is EXPIRED
            else:
                newest[flow.address] = flow
        for address in newest.keys() - feedback.running:
            del newest[address]
        return lapses

    def _silent(self, ages_s: dict[int, float]) -> str:
        return listed([f"board {b}" for b, age_s in ages_s.items() if age_s > self._stale_s])

    def _faulty(self, feedback: Feedback) -> str:
        """A board reports DISABLED until its lease ends, even if we dropped the line."""
        excused_s = self._barred_s + self._lease_s
        complaints = [
            _complaint(board, status, feedback.sent_s[board] <= excused_s)
            for board, status in feedback.boards.items()
            if status.faults is not NO_FAULT or status.version != VERSION
        ]
        return listed([text for text in complaints if text]) if complaints else ""

    def _astray(self, totals: Totals, ages_s: dict[int, float]) -> str:
        """Only a cycle that brings news of a board counts against it."""
        before, self._misses, complaints = self._misses, {}, []
        for address, (channel, _, ordered_a, _) in self._orders.items():
            drawn_a = totals.flowing.get(channel, 0.0)
            if abs(drawn_a - ordered_a) > TOLERANCE * ordered_a + TOLERANCE_A:
                self._misses[address] = before.get(address, 0) + (ages_s[address.board] == 0)
                if self._misses[address] > LOST_IN_A_ROW:
                    complaints.append(
                        f"{_named(address)} draws {drawn_a:.2f} A, not {ordered_a:.2f}"
                    )
        return listed(complaints) if complaints else ""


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
