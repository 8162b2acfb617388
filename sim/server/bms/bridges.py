"""Each bridge's topics, rounding and habits. It shares nothing with the daemon's own table."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sim.server.bms.readings import Reading

Pairs = Iterator[tuple[str, str]]  # topics under the root, with their payloads

DIYBMS_CELLS_A_TURN = 8
EMULATOR_TURNS = 12  # the cells go out once in so many


def _cells(reading: Reading, first: int = 1) -> Iterator[tuple[int, float]]:
    return ((n, v) for n, v in enumerate(reading.cell_v.tolist(), first) if math.isfinite(v))


def _probe(reading: Reading) -> list[float]:
    return [round(reading.temperature_c, 1)] if math.isfinite(reading.temperature_c) else []


def _flag(reading: Reading, words: tuple[str, str] = ("0", "1")) -> list[str]:
    return [] if reading.balancing is None else [words[bool(reading.balancing.any())]]


def _entities(prefix: str, words: tuple[str, str]) -> Callable[[Reading, int], Pairs]:
    def pairs(reading: Reading, turn: int) -> Pairs:
        for n, volts in _cells(reading):
            yield f"sensor/{prefix}cell_voltage_{n}/state", f"{volts:.3f}"
        yield f"sensor/{prefix}current/state", f"{reading.current_a:.2f}"
        for celsius in _probe(reading):
            yield f"sensor/{prefix}temperature_sensor_1/state", str(celsius)
        for flag in _flag(reading, words):
            yield f"binary_sensor/{prefix}balancing/state", flag

    return pairs


def _batmon(reading: Reading, turn: int) -> Pairs:
    yield "soc/current", f"{reading.current_a:.4g}"
    for n, volts in _cells(reading):
        yield f"cell_voltages/{n}", str(round(volts, 3))
    for celsius in _probe(reading):
        yield "temperatures/1", str(celsius)
    for flag in _flag(reading, ("OFF", "ON")):
        yield "balancing", flag


def _diybms(reading: Reading, turn: int) -> Pairs:
    turns = math.ceil(len(reading.cell_v) / DIYBMS_CELLS_A_TURN)
    celsius = round((_probe(reading) or [-40])[0])
    for n, volts in _cells(reading, 0):
        if reading.whole or n // DIYBMS_CELLS_A_TURN == turn % turns:
            bypass = "" if reading.balancing is None else f',"bypass":{int(reading.balancing[n])}'
            yield f"0/{n}", f'{{"voltage":{volts:.3f}0,"exttemp":{celsius}{bypass}}}'
    yield "modbus_A90", f'{{"valid":1,"current":{reading.current_a:.4f}}}'


def _emulator(reading: Reading, turn: int) -> Pairs:
    info = {"battery_current": round(reading.current_a, 1)}
    for celsius in _probe(reading):
        info |= {"temperature_min": celsius, "temperature_max": celsius}
    yield "info", json.dumps(info)
    cell_v = [round(volts, 3) for _, volts in _cells(reading)]
    if (reading.whole or not turn % EMULATOR_TURNS) and len(cell_v) == len(reading.cell_v):
        flags = {} if reading.balancing is None else {"cell_balancing": reading.balancing.tolist()}
        yield "spec_data", json.dumps({"cell_voltages": cell_v} | flags)


def _venus(reading: Reading, turn: int) -> Pairs:
    values: dict[str, object] = {"Dc/0/Current": round(reading.current_a, 2)}
    for flag in _flag(reading):
        values["Balancing"] = flag
    for celsius in _probe(reading):
        values["Dc/0/Temperature"] = celsius
    values |= {f"Voltages/Cell{n}": round(volts, 3) for n, volts in _cells(reading)}
    return ((f"battery/1/{path}", f'{{"value": {value}}}') for path, value in values.items())


def _opendtu(reading: Reading, turn: int) -> Pairs:
    yield "battery/dataAge", str(turn % 2)
    yield "battery/current", f"{reading.current_a:.2f}"
    for n, volts in _cells(reading):
        yield f"battery/Cell{n}MilliVolt", f"{1000 * volts:.0f}"
    for flag in _flag(reading):
        yield "battery/status/BalancingActive", flag


def _bsc(reading: Reading, turn: int) -> Pairs:
    for n, volts in _cells(reading, 0):
        yield f"DataDevice/0/cellVoltage/{n}", f"{1000 * volts:.0f}"
    yield "DataDevice/0/totalCurrent", f"{reading.current_a:.2f}"
    for celsius in _probe(reading):
        yield "DataDevice/0/temperature/0", f"{celsius:.2f}"
    for flag in _flag(reading):
        yield "DataDevice/0/balancingActive", flag
    yield "DataDevice/0/valid", "1"


@dataclass(frozen=True)
class Format:
    root: str  # the usual one
    period_s: float
    pairs: Callable[[Reading, int], Pairs]
    retained: bool = False
    resend_s: float = 0.0  # an unchanged value is held back for this long
    status: tuple[str, str, str] | None = None  # the topic, and its words for up and for down
    on_demand: bool = False  # it is silent without a keep-alive


_ONLINE = "status", "online", "offline"
_ALIVE = "status", '{"alive":1}', '{"alive":0}'

FORMATS = {
    "esphome": Format("jk-bms", 5, _entities("", ("OFF", "ON")), True, status=_ONLINE),
    "batmon": Format("shed", 1, _batmon, resend_s=10),
    "diybms": Format("emon/diybms", 5, _diybms, True, status=_ALIVE),
    "battery-emulator": Format("battery-emulator-a1b2", 5, _emulator, status=_ONLINE),
    "venus": Format("N/c0ffee123456", 1, _venus, resend_s=math.inf, on_demand=True),
    "opendtu": Format("solar", 5, _opendtu, True, 60, ("dtu/status", "online", "offline")),
    "bsc": Format("bsc", 60, _bsc),
    "home-assistant": Format("ha", 5, _entities("jk_bms_", ("off", "on")), True, math.inf),
}


class Publication(NamedTuple):
    topic: str
    payload: str


class Bridge:
    def __init__(self, kind: str, root: str | None = None) -> None:
        self.kind, self.format = kind, FORMATS[kind]
        self.root = root or self.format.root
        self._turn = 0
        self._sent: dict[str, tuple[str, float]] = {}

    def publications(self, reading: Reading) -> list[Publication]:
        due = []
        for topic, payload in self.format.pairs(reading, self._turn):
            last, sent_s = self._sent.get(topic, ("", 0.0))
            if payload != last or reading.time_s - sent_s >= self.format.resend_s:
                self._sent[topic] = payload, reading.time_s
                due.append(Publication(f"{self.root}/{topic}", payload))
        self._turn += 1
        return due

    def start_afresh(self) -> None:
        """The next reading goes out in full."""
        self._sent, self._turn = {}, 0
