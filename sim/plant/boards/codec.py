"""The board's end of the wire: commands in, reports out."""

import math
from functools import lru_cache
from typing import NamedTuple

from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import (
    ALL_OFF,
    COMMAND,
    FLOW,
    SETPOINTS,
    STATUS,
    UNKNOWN_TEMPERATURE,
    VERSION,
)
from drivers.equalizer.messages import OFF, BoardFault, Direction, Flow, Setting, Unit

TICKS = STATUS.largest["tick"] + 1
SPAN_STEP_S = FLOW.scale["span"]
LONGEST_SPAN = FLOW.largest["span"]


class Command(NamedTuple):
    converter: int | None  # None is all of them
    setting: Setting
    counter: int
    tick: int
    lease_ticks: int


def decode_command(frame: CanFrame) -> Command | None:
    raw = COMMAND.unpack(frame)
    if raw is None:
        return None
    return Command(
        None if raw["direction"] == ALL_OFF else raw["converter"],
        _setting(raw["direction"], raw["cell"], raw["unit"], raw[SETPOINTS[raw["unit"]]]),
        raw["counter"],
        raw["tick"],
        min(raw["lease"], COMMAND.largest["lease"]),
    )


@lru_cache(4096)
def _setting(direction: int, cell: int, unit: int, setpoint: int) -> Setting:
    if direction in (Direction.OFF, ALL_OFF) or setpoint == 0:
        return OFF
    value = setpoint * COMMAND.scale[SETPOINTS[unit]]
    return Setting(Direction(direction), cell, Unit(unit), value)


def encode_flow(flow: Flow) -> CanFrame:
    return FLOW.pack(
        flow.address.board,
        {
            "converter": flow.address.converter,
            "direction": flow.direction,
            "state": flow.state,
            "cell": flow.cell,
            "source": _clamp(flow.source_a / FLOW.scale["source"], FLOW.largest["source"]),
            "sink": _clamp(flow.sink_a / FLOW.scale["sink"], FLOW.largest["sink"]),
            "span": round(flow.span_s / SPAN_STEP_S),
        },
    )


def encode_status(
    board: int, tick: int, running: int, faults: BoardFault, converters: int, temperature_c: float
) -> CanFrame:
    steps = (temperature_c - STATUS.offset["temperature"]) / STATUS.scale["temperature"]
    return STATUS.pack(
        board,
        {
            "version": VERSION,
            "tick": tick,
            "running": running,
            "faults": faults.value,
            "last_converter": converters - 1,
            "temperature": (
                UNKNOWN_TEMPERATURE if math.isnan(steps) else _clamp(steps, UNKNOWN_TEMPERATURE - 1)
            ),
        },
    )


def _clamp(steps: float, largest: int) -> int:
    return 0 if steps < 0 else largest if steps > largest else round(steps)
