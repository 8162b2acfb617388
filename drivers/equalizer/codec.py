"""The controller's end of the wire: commands out, reports in."""

import math
from functools import lru_cache

from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import (
    ALL_OFF,
    BOARDS,
    COMMAND,
    CONVERTERS,
    FLOW,
    SETPOINTS,
    STATUS,
    UNKNOWN_TEMPERATURE,
    unpack,
)
from drivers.equalizer.messages import (
    OFF,
    Address,
    BoardFault,
    BoardStatus,
    Direction,
    Flow,
    FlowState,
    Setting,
    Unit,
)

_SLACK = 1e-6  # of one step: 0.29 / 0.001 is a hair under 290 in floating point
_DIRECTIONS = {1: Direction.FORWARD, 2: Direction.REVERSE}
_STATES = tuple(FlowState)
_KNOWN_FAULTS = sum(fault.value for fault in BoardFault)
_ADDRESSES = [[Address(board, slot) for slot in range(CONVERTERS)] for board in range(BOARDS)]
_SETTINGS_KEPT = 1024  # an order usually stands for many cycles

_COUNTER, _TICK, _LEASE = COMMAND.shifts("counter", "tick", "lease")
_FLOW = FLOW.fields("converter", "direction", "cell", "source", "sink", "span", "state")
_STATUS = STATUS.fields("running", "faults", "temperature", "last_converter", "version", "tick")


def whole_steps(value: float, step: float) -> int:
    return math.floor(value / step + _SLACK)


def _setpoint(setting: Setting) -> int:
    """Rounded towards less current. Zero, which means off, if the wire cannot carry it."""
    signal = SETPOINTS[setting.unit]
    steps = setting.value / COMMAND.scale[signal]
    if not (
        setting.direction
        and 0 < steps <= COMMAND.largest[signal] + _SLACK
        and 0 <= setting.cell <= COMMAND.largest["cell"]
    ):
        return 0
    return math.ceil(steps - _SLACK) if setting.unit is Unit.HERTZ else math.floor(steps + _SLACK)


@lru_cache(_SETTINGS_KEPT)
def quantise(setting: Setting) -> Setting:
    """The setting as a board will understand it."""
    value = _setpoint(setting) * COMMAND.scale[SETPOINTS[setting.unit]]
    return Setting(setting.direction, setting.cell, setting.unit, value) if value else OFF


@lru_cache(_SETTINGS_KEPT)
def gentler(setting: Setting) -> Setting:
    """The next setting that the wire can carry, towards less current."""
    step = COMMAND.scale[SETPOINTS[setting.unit]]
    value = setting.value + (step if setting.unit is Unit.HERTZ else -step)
    return quantise(Setting(setting.direction, setting.cell, setting.unit, value))


def encode_command(
    address: Address, setting: Setting, counter: int, tick: int, lease_ticks: int
) -> CanFrame:
    board, bits = _order(address, setting)
    return COMMAND.seal(board, bits | counter << _COUNTER | tick << _TICK | lease_ticks << _LEASE)


@lru_cache(_SETTINGS_KEPT)
def _order(address: Address, setting: Setting) -> tuple[int, int]:
    """The board, and the bits of a command that do not change with time."""
    # Addresses and cells often come out of numpy arrays, whose integers overflow when shifted.
    raw = {"converter": int(address.converter)}
    if setpoint := _setpoint(setting):
        raw["direction"] = setting.direction
        raw["cell"] = int(setting.cell)
        raw["unit"] = setting.unit
        raw[SETPOINTS[setting.unit]] = setpoint
    return int(address.board), COMMAND.bits(**raw)


def encode_all_off(board: int) -> CanFrame:
    return COMMAND.seal(board, COMMAND.bits(direction=ALL_OFF))


@lru_cache(2048)  # under a standing order, reports recur
def decode_flow(frame: CanFrame) -> Flow | None:
    if (raw := unpack(frame, _FLOW)) is None:
        return None
    converter, direction, cell, source, sink, span, state = raw
    if direction not in _DIRECTIONS:
        return None
    scale = FLOW.scale
    return Flow(
        _ADDRESSES[frame.id - FLOW.base_id][converter],
        _DIRECTIONS[direction],
        cell,
        source * scale["source"],
        sink * scale["sink"],
        span * scale["span"],
        _STATES[state],
    )


def decode_status(frame: CanFrame, now_s: float) -> BoardStatus | None:
    if (raw := unpack(frame, _STATUS)) is None:
        return None
    running, faults, temperature, last_converter, version, tick = raw
    celsius = temperature * STATUS.scale["temperature"] + STATUS.offset["temperature"]
    if temperature == UNKNOWN_TEMPERATURE:
        celsius = math.nan
    return BoardStatus(
        now_s, _set_bits(running), _faults(faults), celsius, last_converter + 1, version, tick
    )


@lru_cache(256)
def _set_bits(mask: int) -> frozenset[int]:
    return frozenset(bit for bit in range(CONVERTERS) if mask >> bit & 1)


@lru_cache(256)
def _faults(bits: int) -> BoardFault:
    known = BoardFault(bits & _KNOWN_FAULTS)
    # A fault that has no name here is still a fault.
    return known | BoardFault.HARDWARE if bits & ~_KNOWN_FAULTS else known
