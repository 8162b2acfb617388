"""The equalizer protocol's nouns. Their numbers are those of equalizer.dbc."""

from enum import Flag, IntEnum
from typing import NamedTuple


class Direction(IntEnum):
    OFF = 0
    FORWARD = 1  # a switch matrix discharges the cell into the string
    REVERSE = 2


class Unit(IntEnum):
    MEAN_A = 0
    PEAK_A = 1
    HERTZ = 2  # lower means more current
    DUTY = 3  # from 0 to 1


class FlowState(IntEnum):
    """How the span of a Flow ended."""

    RUNNING = 0  # with the report period; the setting goes on
    CHANGED = 1  # with a new setpoint on the same channel
    STOPPED = 2  # by a command or a fault
    EXPIRED = 3  # with the lease


# Python 3.11 is slow to look a member up in its class, and every report needs these.
RUNNING, CHANGED, STOPPED, EXPIRED = FlowState
ENDED = frozenset((STOPPED, EXPIRED))


class BoardFault(Flag):
    OVER_TEMPERATURE = 1
    DISABLED = 2  # told to run while the enable line is low
    NO_SUCH_CHANNEL = 4  # the board has no such converter, cell or direction
    WRONG_UNIT = 8
    OVER_RATING = 16
    INTERLOCK = 32  # the switches asked for would short cells
    CONTINUOUS_CONDUCTION = 64  # the inductor would not empty in each period
    HARDWARE = 128  # anything else the board finds wrong with itself


NO_FAULT = BoardFault(0)


class Address(NamedTuple):
    board: int  # 0 to 63
    converter: int  # 0 to 15


class Setting(NamedTuple):
    """What one converter does. Direction and cell pick the channel."""

    direction: Direction
    cell: int  # for a switch matrix, from 1 within the converter's string; otherwise 0
    unit: Unit
    value: float


OFF = Setting(Direction.OFF, 0, Unit.MEAN_A, 0.0)


class Flow(NamedTuple):
    """Measured mean currents, both positive, over a span in which one setting ran."""

    address: Address
    direction: Direction
    cell: int
    source_a: float
    sink_a: float
    span_s: float
    state: FlowState = FlowState.RUNNING


class BoardStatus(NamedTuple):
    heard_s: float
    running: frozenset[int]  # converters in which current flows, commanded or not
    faults: BoardFault
    temperature_c: float  # NaN if the board's sensor has failed
    converters: int
    version: int
    tick: int


class Feedback(NamedTuple):
    flows: list[Flow]  # since the last call, oldest first
    boards: dict[int, BoardStatus]  # the latest from every board ever heard
    sent_s: dict[int, float]  # the earliest time at which each of those can have been sent
    fills: list[Flow]  # estimates of what lost frames would have reported
    running: frozenset[Address]  # according to `boards`
