"""The controller's end of the wire: commands out, reports in."""

import math
from functools import lru_cache

from drivers.canbus.link import CanFrame
from drivers.equalizer.layout import (
    ALL_OFF,
    COMMAND,
    CONVERTERS,
    FLOW,
    SETPOINTS,
    STATUS,
    UNKNOWN_TEMPERATURE,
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


def quantise(setting: Setting) -> Setting:
    """The setting as a board will understand it."""
    value = _setpoint(setting) * COMMAND.scale[SETPOINTS[setting.unit]]
    return Setting(setting.direction, setting.cell, setting.unit, value) if value else OFF


def gentler(setting: Setting) -> Setting:
    """The next setting that the wire can carry, towards less current."""
    step = COMMAND.scale[SETPOINTS[setting.unit]]
    value = setting.value + (step if setting.unit is Unit.HERTZ else -step)
    return quantise(Setting(setting.direction, setting.cell, setting.unit, value))


def encode_command(
    address: Address, setting: Setting, counter: int, tick: int, lease_ticks: int
) -> CanFrame:
    # Addresses and cells often come out of numpy arrays, whose integers overflow when shifted.
    raw = {
        "converter": int(address.converter),
        "counter": counter,
        "tick": tick,
        "lease": lease_ticks,
    }
    if setpoint := _setpoint(setting):
        raw["direction"] = setting.direction
        raw["cell"] = int(setting.cell)
        raw["unit"] = setting.unit
        raw[SETPOINTS[setting.unit]] = setpoint
    return COMMAND.pack(int(address.board), raw)


def encode_all_off(board: int) -> CanFrame:
    return COMMAND.pack(board, {"direction": ALL_OFF})


def decode_flow(frame: CanFrame) -> Flow | None:
    raw = FLOW.unpack(frame)
    if raw is None or raw["direction"] not in _DIRECTIONS:
        return None
    return Flow(
        Address(frame.id - FLOW.base_id, raw["converter"]),
        _DIRECTIONS[raw["direction"]],
        raw["cell"],
        raw["source"] * FLOW.scale["source"],
        raw["sink"] * FLOW.scale["sink"],
        raw["span"] * FLOW.scale["span"],
        _STATES[raw["state"]],
    )


def decode_status(frame: CanFrame, now_s: float) -> BoardStatus | None:
    raw = STATUS.unpack(frame)
    if raw is None:
        return None
    temperature_c = raw["temperature"] * STATUS.scale["temperature"] + STATUS.offset["temperature"]
    return BoardStatus(
        heard_s=now_s,
        running=_set_bits(raw["running"]),
        faults=_faults(raw["faults"]),
        temperature_c=math.nan if raw["temperature"] == UNKNOWN_TEMPERATURE else temperature_c,
        converters=raw["last_converter"] + 1,
        version=raw["version"],
        tick=raw["tick"],
    )


@lru_cache(256)
def _set_bits(mask: int) -> frozenset[int]:
    return frozenset(bit for bit in range(CONVERTERS) if mask >> bit & 1)


@lru_cache(256)
def _faults(bits: int) -> BoardFault:
    known = BoardFault(bits & _KNOWN_FAULTS)
    # A fault that has no name here is still a fault.
    return known | BoardFault.HARDWARE if bits & ~_KNOWN_FAULTS else known
