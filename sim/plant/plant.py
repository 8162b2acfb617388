"""The whole plant, as its buses see it. It moves on only when asked about a later time."""

import functools
import math
from collections.abc import Collection, Sequence

import numpy as np

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import BOARDS, COMMAND, STATUS
from service.core.circuits.circuit import BoardCircuit
from service.core.circuits.flyback import Flyback
from service.core.circuits.passive import Passive
from sim.plant.bms import Bms
from sim.plant.can_bus import CanBus
from sim.plant.chips import attach_balancers, build_chips
from sim.plant.circuits import build_physics
from sim.plant.circuits.bank import Bank
from sim.plant.circuits.bleeders import Bleeders
from sim.plant.circuits.equalizer import CanEqualizer, Equalizer
from sim.plant.circuits.flybacks import Flybacks
from sim.plant.current_sensors import Sensor
from sim.plant.faults import KINDS, Injection, targets_of
from sim.plant.loads import Load
from sim.plant.loads.home import DAY_S
from sim.plant.pack import Pack
from sim.plant.scenario import Scenario
from sim.plant.sensing import Sensing

HOT_ABOVE_LIMIT_C = 10.0
PAST_LIMIT_V = 0.1
NOISY_BIT_ERROR_RATE = 3e-4
INSTANT = {"chip-reset", "cell-replaced"}


class Plant:
    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        outside_boards: Collection[int] = (),
        boards: CanEqualizer | None = None,
    ) -> None:
        """The boards at those addresses are not emulated; give their frames to `relay`.

        `boards` takes the place of the whole of the scenario's equalizer.
        """
        settings, count = scenario.plant, scenario.monitor.cells
        # A stream each, so that the same seed gives the same cells under any strategy or fault.
        streams = np.random.default_rng(seed).spawn(7)
        for_cells, for_chips, for_parts, for_sensor, for_bus, for_weather, for_fade = streams
        self.scenario = scenario
        self.time_s = 0.0
        self.active: set[str] = set()  # the kinds of fault in force
        self.chips = build_chips(
            scenario.monitor,
            self,
            for_chips,
            noise_v=settings.voltage_noise_mv / 1000,
            offset_v=settings.voltage_offset_mv / 1000,
            hall_gpio=scenario.current_sensor.gpio,
        )
        cells = scenario.build_cells(for_cells)
        self._ambient_c = cells.ambient_c.copy()
        equalizer = boards or self._build_equalizer(for_parts, outside_boards)
        lead_ohm = settings.lead_mohm / 1000 * for_parts.uniform(0.8, 1.2, count + 1)
        speedup = scenario.pack.time_compression
        load = Load(scenario.load, for_weather, speedup)
        bms = Bms(settings.bms, count) if settings.bms else None
        self.pack = Pack(cells, load, equalizer, Sensing(lead_ohm), bms)
        if fade := settings.fade_pct_per_day / 100 * speedup / DAY_S:
            self.pack.fade_per_s = fade * for_fade.uniform(0.5, 1.5, count)
        self._bank = equalizer if isinstance(equalizer, CanEqualizer) else None
        self.outside = equalizer.outside if isinstance(equalizer, Bank) else {}
        if isinstance(equalizer, Bleeders):
            self.chips.on_bleed_change = functools.partial(self._before_bleed_change, equalizer)
        self._sensor = Sensor(scenario.current_sensor, settings, self.pack.load, for_sensor)
        self._first_cells = np.unique(scenario.monitor.device_of_cell, return_index=True)[1]
        self.can = CanBus(scenario.can.bitrate, for_bus)
        self._enabled = True
        # A scan steps the cells in every cycle. This is for when none does.
        self.longest_step_s = 1.25 * scenario.control.cycle_s
        self._edges: list[tuple[float, bool, Injection]] = []
        self._live: list[Injection] = []
        self._due_s = 0.0
        for injection in scenario.fault:
            self.inject(injection)

    def inject(self, injection: Injection) -> None:
        self._edges.append((injection.time_s, True, injection))
        if injection.end_s is not None:
            self._edges.append((injection.end_s, False, injection))
        self._edges.sort(key=lambda edge: edge[:2])
        self._due_s = self.time_s

    def advance(self, time_s: float) -> None:
        while self._due_s <= time_s:
            edge_s = max(self._edges[0][0], self.time_s) if self._edges else math.inf
            stop_s = min(edge_s, self.pack.stepped_s + self.longest_step_s)
            self.time_s = now_s = max(self.time_s, min(time_s, stop_s, self.can.next_s))
            frames = self._sensor.run_until(now_s)
            if self._bank:
                frames += self._bank.run_until(now_s)
            self._carry((), frames)
            if now_s >= stop_s:
                self.pack.step_to(now_s)
            if now_s >= edge_s:
                self._switch(*self._edges.pop(0)[1:])
                continue
            board_s = self._bank.next_event_s if self._bank else math.inf
            step_s = self.pack.stepped_s + self.longest_step_s
            self._due_s = min(edge_s, step_s, board_s, self._sensor.next_s, self.can.next_s)
        if time_s > self.time_s:
            self.time_s = time_s

    def settle(self, time_s: float) -> None:
        """Bring the cells and the totals right up to this time, to look at them."""
        self.advance(time_s)
        self.pack.step_to(self.time_s)

    # The buses.

    def exchange(self, mosi: bytes, time_s: float) -> bytes:
        self.advance(time_s)
        return self.chips.exchange(mosi, time_s)

    def hear(self, frames: Sequence[CanFrame], time_s: float) -> None:
        self.advance(time_s)
        if frames:
            self._carry(frames, ())
            self._due_s = self.time_s

    def relay(self, frame: CanFrame, time_s: float) -> list[CanFrame] | None:
        """What the faults let through of a frame to or from an outside board; else None."""
        board = self.outside.get(frame.id % BOARDS)
        if board is None or not COMMAND.base_id <= frame.id < STATUS.base_id + BOARDS:
            return None
        self.advance(time_s)
        frames = board.relay(frame, self.time_s)
        self.pack.note_peak(self.time_s)
        return self.can.surviving(frames)

    def speak(self, time_s: float) -> list[CanFrame]:
        self.advance(time_s)
        return self.can.read()

    def enable(self, high: bool, time_s: float) -> None:
        if self.scenario.plant.enable_line and high != self._enabled:
            self.advance(time_s)
            self._enabled = high
            self.pack.equalizer.enable(high, self.time_s)

    # The chips' pins.

    def cell_v(self, time_s: float) -> Floats:
        return self.pack.sensed_v(self.time_s)

    def thermistor_c(self, time_s: float) -> Floats:
        """Each monitor's thermistors sit on its warmest cell."""
        return np.maximum.reduceat(self.pack.cells.temperature_c, self._first_cells)

    def cell_c(self, time_s: float) -> Floats:
        return self.pack.cells.temperature_c

    def hall_v(self, time_s: float) -> float:
        return self._sensor.hall_v(self.time_s)

    def _carry(self, commands: Sequence[CanFrame], reports: Sequence[CanFrame]) -> None:
        heard = self.can.carry(commands, reports, self.time_s)
        if self._bank and heard:
            self.pack.note_peak(self.time_s)
            for frame in heard:
                self._bank.receive(frame, self.time_s)
            self.pack.note_peak(self.time_s)

    def _build_equalizer(self, rng: np.random.Generator, outside: Collection[int]) -> Equalizer:
        scenario, circuit = self.scenario, self.scenario.design.circuit
        errors = 1 + scenario.plant.tolerance_pct / 100 * rng.uniform(-1, 1, circuit.cells * 2)
        if isinstance(circuit, Passive):
            devices = scenario.monitor.device_of_cell
            return Bleeders(self.chips, circuit.resistance_ohm * errors[: circuit.cells], devices)
        if isinstance(circuit, Flyback):
            stacks = attach_balancers(self.chips, scenario.monitor, rng)
            return Flybacks(stacks, circuit.settings, scenario.monitor, errors)
        assert isinstance(circuit, BoardCircuit)
        physics = build_physics(scenario.equalizer, circuit, errors.tolist())
        return Bank(circuit, physics, scenario.plant, rng, outside)

    def _before_bleed_change(self, bleeders: Bleeders, time_s: float) -> None:
        bleeders.count(time_s)
        self.pack.note_peak(time_s)

    def _switch(self, on: bool, injection: Injection) -> None:
        (self._live.append if on else self._live.remove)(injection)
        self.active = {live.kind for live in self._live}
        self.pack.forget_voltages()
        if not on and (again := injection.again):
            self.inject(again)
        if KINDS[injection.kind].defect:
            self._apply_defects()
            return
        self._apply(on, injection)
        # The end of one fault must not mend another of its kind.
        for other in self._live:
            if not on and other.kind == injection.kind not in INSTANT:
                self._apply(True, other)

    def _apply_defects(self) -> None:
        defects = [live for live in self._live if KINDS[live.kind].defect]
        self.pack.sensing.defects = defects
        self.pack.cells.short_a[:] = 0.0
        self._sensor.gain = 1.0
        shares = dict.fromkeys(targets_of("board-weak", self.scenario), 1.0)
        for defect in defects:
            boards = list(shares) if defect.target is None else [defect.target]
            if defect.kind == "leak":
                self.pack.cells.short_a[(defect.target or 1) - 1] += defect.amount
            elif defect.kind == "current-gain":
                self._sensor.gain *= defect.amount
            elif defect.kind == "board-weak":
                shares |= {board: shares[board] * defect.amount for board in boards}
            elif defect.kind == "board-reversed":
                shares |= {board: -abs(shares[board]) for board in boards}
        self.pack.equalizer.deliver(shares, self.time_s)

    def _apply(self, on: bool, injection: Injection) -> None:
        kind, target = injection.kind, injection.target
        if kind.startswith("board-"):
            self.pack.equalizer.fail(kind.removeprefix("board-"), target, on, self.time_s)
        elif kind in ("overvoltage", "undervoltage", "overtemperature"):
            self._abuse_cell(kind, (target or 1) - 1, on)
        elif kind == "spi-noise":
            self.chips.bit_error_rate = NOISY_BIT_ERROR_RATE if on else 0.0
        elif kind == "spi-cut":
            self.chips.cut_after = (target or 1) - 1 if on else None
        elif kind == "chip-reset" and on:
            self.chips.reset()
        elif kind == "cell-replaced" and on:
            cell, label_ah = (target or 1) - 1, self.scenario.design.capacity_ah
            self.pack.cells.replace(cell, injection.amount / 100, float(label_ah[cell]))
        elif kind == "open-wire":
            taps, tap = self.chips.open_taps, self.scenario.monitor.cells // 2
            (taps.add if on else taps.discard)(tap if target is None else target)
        self._sensor.lost = "current-sensor-lost" in self.active
        losses = [live.amount for live in self._live if live.kind == "can-loss"]
        self.can.loss = 1.0 if "can-cut" in self.active else max(losses, default=0.0)
        self.can.draining = "daemon-freeze" not in self.active

    def _abuse_cell(self, kind: str, cell: int, on: bool) -> None:
        limits, cells = self.scenario.design.limits, self.pack.cells
        if kind == "overtemperature":
            hot_c = limits.max_c + HOT_ABOVE_LIMIT_C
            cells.ambient_c[cell] = hot_c if on else self._ambient_c[cell]
            cells.temperature_c[cell] = hot_c if on else cells.temperature_c[cell]
        elif not on:
            self.pack.sensing.forced_v.pop(cell, None)
        elif kind == "overvoltage":
            self.pack.sensing.forced_v[cell] = limits.max_cell_v + PAST_LIMIT_V
        else:
            self.pack.sensing.forced_v[cell] = limits.min_cell_v - PAST_LIMIT_V
