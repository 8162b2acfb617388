"""All the converters of a circuit, with the boards that drive them.

Each converter meters itself between its own changes, so a board's event never steps the cells.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats, counters
from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import COMMAND
from drivers.equalizer.messages import NO_FAULT, OFF, BoardFault, Setting
from drivers.reductions import largest, smallest
from service.core.circuits.circuit import BoardCircuit
from sim.plant.boards import Board
from sim.plant.circuits.equalizer import CanEqualizer, Currents
from sim.plant.circuits.outside import OutsideBoard
from sim.plant.circuits.physics import Physics, Transfer, delivered
from sim.plant.settings import PlantSettings

HEAT_K_PER_W = 4.0  # of each converter
HEAT_TAU_S = 120.0


@dataclass(slots=True)
class _Meter:
    """One converter."""

    index: int
    matrix_cells: int
    source_gain: float  # of its current sensors
    sink_gain: float
    setting: Setting = OFF
    share: float = 1.0  # of what it reports, that really flows
    reported: Transfer | None = None
    transfer: Transfer | None = None
    since_s: float = 0.0
    source_as: float = 0.0
    sink_as: float = 0.0
    rise_k: float = 0.0
    asked: tuple[Setting, list[float], Transfer | BoardFault] | None = None


class Bank(CanEqualizer):
    def __init__(
        self,
        circuit: BoardCircuit,
        physics: Physics,
        plant: PlantSettings,
        rng: np.random.Generator,
        outside: Collection[int] = (),
    ) -> None:
        self.physics = physics
        self.ambient_c = float(np.mean(plant.ambient_c))
        self.tap_v = [0.0] * (circuit.cells + 1)
        gains = 1 + plant.tolerance_pct / 100 * rng.uniform(-1, 1, (circuit.converters, 2))
        self._meters = [_Meter(k, 0, *pair) for k, pair in enumerate(gains.tolist())]
        for channel in circuit.channels:
            meter = self._meters[channel.converter]
            meter.matrix_cells = max(meter.matrix_cells, channel.cell)
        self._stages: dict[int, _Stage] = {}
        for address in circuit.boards:
            meters = [m for m in self._meters if circuit.addresses[m.index].board == address]
            self._stages[address] = _Stage(self, address, meters, plant, rng)
        self.outside = {address: OutsideBoard(address, circuit, self) for address in outside}
        for address in self.outside:
            del self._stages[address]  # built first, so that the others get the same random draws
        self.boards = {address: stage.board for address, stage in self._stages.items()}
        self._every_board: dict[int, Board | OutsideBoard] = {**self.boards, **self.outside}
        # Ampere-seconds as steps from each cell to the next, so a run of any length is two entries.
        self._steps_as = counters(len(self.tap_v))
        self._currents: Currents | None = None

    @property
    def next_event_s(self) -> float:
        return min([board.next_event_s for board in self._every_board.values()])

    def receive(self, frame: CanFrame, time_s: float) -> None:
        if stage := self._stages.get(frame.id - COMMAND.base_id):
            stage.now_s = time_s
            stage.board.receive(frame, time_s)
            stage.obey()

    def run_until(self, time_s: float) -> list[CanFrame]:
        frames = []
        for stage in self._stages.values():
            while stage.board.next_event_s <= time_s:
                stage.now_s = stage.board.next_event_s
                frames += stage.board.run(stage.now_s)
                stage.obey()
        for board in self.outside.values():
            board.run_until(time_s)
        return frames

    def enable(self, high: bool, time_s: float) -> None:
        for stage in self._stages.values():
            stage.now_s, stage.board.enabled = time_s, high
            stage.obey()

    def fail(self, how: str, board: int | None, on: bool, time_s: float) -> None:
        for address, each in self._every_board.items():
            if board in (None, address):
                setattr(each, how, on)

    def currents(self, time_s: float) -> Currents:
        if self._currents is None:
            self._currents = _added_up(
                [m.transfer for m in self._meters if m.transfer], len(self.tap_v)
            )
        return self._currents

    def drain(self, time_s: float) -> Floats:
        for meter in self._meters:
            self.count(meter, time_s)
        self.switch_operations = sum([board.switch_operations for board in self.boards.values()])
        steps_as, self._steps_as = self._steps_as, counters(len(self.tap_v))
        return np.add.accumulate(np.frombuffer(steps_as)[:-1])

    def follow(self, cell_v: Floats, time_s: float) -> None:
        self.tap_v = [0.0, *np.add.accumulate(cell_v).tolist()]
        for meter in self._meters:
            if meter.setting is not OFF:
                self.run(meter, meter.setting, time_s)

    def deliver(self, shares: Mapping[int, float], time_s: float) -> None:
        for address, stage in self._stages.items():
            for meter in stage.meters:
                meter.share = shares[address]
                self.run(meter, meter.setting, time_s)
        for address, board in self.outside.items():
            board.share = shares[address]

    def hold(self, converter: int, transfer: Transfer | None, time_s: float) -> None:
        meter = self._meters[converter]
        self.count(meter, time_s)
        meter.transfer, self._currents = transfer, None

    def move(self, transfer: Transfer, duration_s: float) -> None:
        source, sink, source_a, sink_a, _, loss_w = transfer
        drawn_as, given_as, steps_as = source_a * duration_s, sink_a * duration_s, self._steps_as
        steps_as[source.start] -= drawn_as
        steps_as[source.stop] += drawn_as
        steps_as[sink.start] += given_as
        steps_as[sink.stop] -= given_as
        self.moved_as += drawn_as * len(source)
        self.loss_ws += loss_w * duration_s

    def run(self, meter: _Meter, setting: Setting, time_s: float) -> None:
        self.count(meter, time_s)
        meter.setting, self._currents = setting, None
        transfer = setting is not OFF and self.transfer(meter, setting)
        # Should the voltages move until a setting is unsafe, the stage's own protection trips.
        meter.reported = meter.transfer = transfer if isinstance(transfer, Transfer) else None
        if meter.reported and meter.share != 1:
            meter.transfer = delivered(meter.reported, meter.share, self.tap_v)

    def transfer(self, meter: _Meter, setting: Setting) -> Transfer | BoardFault:
        """The last answer is kept, as a board asks about a setting and then runs it."""
        known = meter.asked
        if known is None or known[0] is not setting or known[1] is not self.tap_v:
            answer = self.physics.transfer(meter.index, setting, self.tap_v)
            known = meter.asked = setting, self.tap_v, answer
        return known[2]

    def count(self, meter: _Meter, time_s: float) -> None:
        elapsed_s, loss_w = time_s - meter.since_s, 0.0
        if elapsed_s <= 0:
            return
        meter.since_s = time_s
        if meter.reported:
            meter.source_as += meter.reported.source_a * elapsed_s
            meter.sink_as += meter.reported.sink_a * elapsed_s
        if meter.transfer:
            self.move(meter.transfer, elapsed_s)
            loss_w = meter.transfer.loss_w
            if time_s > (self.last_active_s or 0.0):
                self.last_active_s = time_s
        meter.rise_k += (meter.rise_k - HEAT_K_PER_W * loss_w) * math.expm1(-elapsed_s / HEAT_TAU_S)


class _Stage:
    """One board's share of the bank, as its firmware sees it."""

    def __init__(
        self,
        bank: Bank,
        address: int,
        meters: list[_Meter],
        plant: PlantSettings,
        rng: np.random.Generator,
    ) -> None:
        self.now_s = 0.0
        self.converters = len(meters)
        self._bank = bank
        self.meters = meters
        dead_time_s = plant.dead_time_s if meters[0].matrix_cells else 0.0  # only relays need it
        self.board = Board(
            address, self, report_period_s=plant.report_period_s, dead_time_s=dead_time_s, rng=rng
        )
        self._version = self.board.version

    @property
    def temperature_c(self) -> float:
        rise_k = 0.0
        for meter in self.meters:
            if meter.rise_k > rise_k:
                rise_k = meter.rise_k
        return self._bank.ambient_c + rise_k

    def matrix_cells(self, converter: int) -> int:
        return self.meters[converter].matrix_cells

    def refusal(self, converter: int, setting: Setting) -> BoardFault:
        transfer = self._bank.transfer(self.meters[converter], setting)
        return NO_FAULT if isinstance(transfer, Transfer) else transfer

    def charge_as(self, converter: int) -> tuple[float, float]:
        meter = self.meters[converter]
        self._bank.count(meter, self.now_s)
        return meter.source_as * meter.source_gain, meter.sink_as * meter.sink_gain

    def obey(self) -> None:
        """Make the converters do what the firmware has set."""
        if (version := self.board.version) != self._version:
            self._version = version
            for index, setting in enumerate(self.board.settings):
                if setting is not (meter := self.meters[index]).setting:
                    self._bank.run(meter, setting, self.now_s)


def _added_up(transfers: list[Transfer], taps: int) -> Currents:
    """Pulses count at their peak, and those of opposite sign do not cancel."""
    mean_a = _per_cell(transfers, [(-t.source_a, t.sink_a) for t in transfers], taps)
    if not any(t.peak_a for t in transfers):
        return Currents(mean_a, largest(mean_a), -smallest(mean_a))
    up = [(_most_a(-t.source_a, t.peak_a), _most_a(t.sink_a, t.peak_a)) for t in transfers]
    down = [(_most_a(t.source_a, t.peak_a), _most_a(-t.sink_a, t.peak_a)) for t in transfers]
    charging_a, discharging_a = _per_cell(transfers, up, taps), _per_cell(transfers, down, taps)
    return Currents(mean_a, largest(charging_a), largest(discharging_a))


def _most_a(mean_a: float, peak_a: float) -> float:
    """At any instant, in the positive direction."""
    return (peak_a if mean_a > 0 else 0.0) if peak_a else mean_a


def _per_cell(transfers: list[Transfer], sides_a: list[tuple[float, float]], taps: int) -> Floats:
    """From a current in the source cells and one in the sink cells of each transfer."""
    steps_a = counters(taps)
    for transfer, (source_a, sink_a) in zip(transfers, sides_a, strict=True):
        source, sink = transfer.source, transfer.sink
        steps_a[source.start] += source_a
        steps_a[source.stop] -= source_a
        steps_a[sink.start] += sink_a
        steps_a[sink.stop] -= sink_a
    return np.add.accumulate(np.frombuffer(steps_a)[:-1])
