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
    unpack,
)
from drivers.equalizer.messages import OFF, Address, BoardFault, Direction, FlowState, Setting, Unit

TICKS = STATUS.largest["tick"] + 1
SPAN_STEP_S = FLOW.scale["span"]
LONGEST_SPAN = FLOW.largest["span"]

# The setpoints are multiplexed, so any of them gives the place of all.
_COMMAND = COMMAND.fields(
    "converter", "direction", "cell", "unit", SETPOINTS[0], "counter", "tick", "lease"
)
_LONGEST_LEASE = COMMAND.largest["lease"]
_CONVERTER, _DIRECTION, _CELL, _STATE = FLOW.shifts("converter", "direction", "cell", "state")
_SOURCE, _SINK, _SPAN = FLOW.shifts("source", "sink", "span")
_TICK, _TEMPERATURE = STATUS.shifts("tick", "temperature")


class Command(NamedTuple):
    converter: int | None  # None is all of them
    setting: Setting
    counter: int
    tick: int
    lease_ticks: int


def decode_command(frame: CanFrame) -> Command | None:
    if (raw := unpack(frame, _COMMAND)) is None:
        return None
    converter, direction, cell, unit, setpoint, counter, tick, lease = raw
    return Command(
        None if direction == ALL_OFF else converter,
        _setting(direction, cell, unit, setpoint),
        counter,
        tick,
        lease if lease < _LONGEST_LEASE else _LONGEST_LEASE,
    )


@lru_cache(4096)
def _setting(direction: int, cell: int, unit: int, setpoint: int) -> Setting:
    if direction in (Direction.OFF, ALL_OFF) or setpoint == 0:
        return OFF
    value = setpoint * COMMAND.scale[SETPOINTS[unit]]
    return Setting(Direction(direction), cell, Unit(unit), value)


def encode_flow(
    address: Address, setting: Setting, source_a: float, sink_a: float, span: int, state: FlowState
) -> CanFrame:
    """The span is in steps of `SPAN_STEP_S`."""
    scale, largest = FLOW.scale, FLOW.largest
    return FLOW.seal(
        address.board,
        address.converter << _CONVERTER
        | setting.direction << _DIRECTION
        | state << _STATE
        | setting.cell << _CELL
        | _clamp(source_a / scale["source"], largest["source"]) << _SOURCE
        | _clamp(sink_a / scale["sink"], largest["sink"]) << _SINK
        | span << _SPAN,
    )


def encode_status(
    board: int, tick: int, running: int, faults: BoardFault, converters: int, temperature_c: float
) -> CanFrame:
    steps = (temperature_c - STATUS.offset["temperature"]) / STATUS.scale["temperature"]
    temperature = (
        UNKNOWN_TEMPERATURE if math.isnan(steps) else _clamp(steps, UNKNOWN_TEMPERATURE - 1)
    )
    state = _state(running, faults, converters)
    return STATUS.seal(board, state | tick << _TICK | temperature << _TEMPERATURE)


@lru_cache(1024)
def _state(running: int, faults: BoardFault, converters: int) -> int:
    """The bits of a status that seldom change."""
    return STATUS.bits(
        version=VERSION, running=running, faults=faults.value, last_converter=converters - 1
    )


def _clamp(steps: float, largest: int) -> int:
    return 0 if steps < 0 else largest if steps > largest else round(steps)
