"""From a bridge's topics and payloads to values in our units and sign."""

import json
import math
import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from service.daemon.bms.kinds import Signal, Status
from service.daemon.bms.settings import BmsSettings

LARGEST_BYTES = 65_536
MOST_PROBES = 1024
# Outside these lies a garbled frame, or the wrong unit.
MOST_CELL_V, MOST_C_RATE, LEAST_MOST_A = 5.5, 30.0, 100.0
PROBE_C = -40.0, 150.0  # an unplugged probe reads the lower, or less

UNKNOWN = {"", "nan", "none", "null", "unknown", "unavailable"}
WORDS = dict.fromkeys(("on", "online", "true"), 1.0) | dict.fromkeys(
    ("off", "offline", "false"), 0.0
)


class Role(Enum):
    CELL = auto()
    CURRENT = auto()
    TEMPERATURE = auto()
    BALANCING = auto()
    WILL = auto()
    STATUS = auto()


class Route(NamedTuple):
    """One thing that a topic carries."""

    role: Role
    signal: Signal
    number: int | None
    device: str | None
    most_s: float | None


class Value(NamedTuple):
    role: Role
    key: int | str  # a cell's index from 0, or else a name
    number: float  # NaN where the bridge says that it does not know


class Decoder:
    def __init__(self, settings: BmsSettings, capacity_ah: float) -> None:
        row, self._settings = settings.row, settings
        self._most_a = max(MOST_C_RATE * capacity_ah, LEAST_MOST_A)
        signals = {
            Role.CELL: row.cells,
            Role.CURRENT: row.current,
            Role.TEMPERATURE: row.temperatures,
            Role.BALANCING: row.balancing,
        }
        wanted = [(role, Status(signal)) for role in signals for signal in signals[role]]
        wanted += [(Role.WILL if status.will else Role.STATUS, status) for status in row.statuses]
        self._wanted = [(pattern(settings.root, s.signal.topic), role, s) for role, s in wanted]
        self.routes = lru_cache(maxsize=4096)(self._routes)

    def _routes(self, topic: str) -> list[Route]:
        routes = []
        for wanted, role, status in self._wanted:
            if match := wanted.fullmatch(topic):
                number, device = (match.groupdict().get(name) for name in ("n", "device"))
                which = int(number) if number else None, device and device.rstrip("_")
                routes.append(Route(role, status.signal, *which, status.most_s))
        return routes

    def values(self, route: Route, payload: bytes) -> list[Value]:
        """Raises ValueError, which says what is wrong with the payload."""
        if len(payload) > LARGEST_BYTES:
            raise ValueError(f"it has {len(payload):,} bytes, and the limit is {LARGEST_BYTES:,}")
        role, signal, number, _, most_s = route
        found = _at(signal.path, payload)
        if role is Role.CURRENT:
            return self._current(found, signal)
        if role in (Role.WILL, Role.STATUS):
            said = _number(found, words=True)
            return [Value(role, signal.topic, said if most_s is None else float(said <= most_s))]
        if role is Role.TEMPERATURE:
            probes = enumerate(found[:MOST_PROBES] if isinstance(found, list) else [found])
            name = f"{signal.topic} {signal.path} {number and number % MOST_PROBES}"
            return [Value(role, f"{name} {k}", _celsius(_number(c))) for k, c in probes]
        if number is not None:
            return self._of_cells(route, [found], number - self._settings.row.first_cell)
        if isinstance(found, list):
            return self._of_cells(route, found, 0)
        if role is Role.BALANCING:
            return [Value(role, signal.topic, _number(found, words=True))]
        if found is None:
            return []
        raise ValueError("it is no list of the cells' voltages")

    def _current(self, found: object, signal: Signal) -> list[Value]:
        if found is None:  # a message without it has no news of it
            return []
        current_a = _number(found) * signal.scale * (-1 if self._settings.invert else 1)
        if abs(current_a) > self._most_a:
            raise ValueError(f"{current_a:g} A is more than these cells could carry")
        return [Value(Role.CURRENT, "", current_a)]

    def _of_cells(self, route: Route, found: list[object], first: int) -> list[Value]:
        values = []
        for index, item in enumerate(found, start=first):
            number = _number(item, words=route.role is Role.BALANCING)
            if route.role is Role.CELL:
                number = number * route.signal.scale or math.nan  # a slot with no cell reads 0
                if number < 0 or number > MOST_CELL_V:
                    raise ValueError(f"{number:g} V is no cell's voltage")
            values.append(Value(route.role, index, number))
        return values


def pattern(root: str, topic: str) -> re.Pattern[str]:
    """Nothing but the two marks has any meaning."""
    escaped = re.escape(topic).replace(r"\{n\}", "(?P<n>[0-9]{1,6})")
    return re.compile(f"{re.escape(root)}/" + escaped.replace(r"\{device\}", "(?P<device>[^/]*)"))


def _at(path: str, payload: bytes) -> object:
    """None if the message lacks the key."""
    text = payload.decode(errors="replace").strip()
    if not text or not (path or text.startswith("[")):
        return text
    try:
        found = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None
    for key in path.split(".") if path else ():
        if isinstance(found, list) and key.isdecimal():
            found = dict(enumerate(found)).get(int(key))
        elif isinstance(found, dict):
            found = "null" if found.get(key, "") is None else found.get(key)
        elif found not in (None, "null"):
            raise ValueError(f"it has no key {key!r}")
    return found


def _number(found: object, words: bool = False) -> float:
    text = str(found).lower()
    if text in UNKNOWN:
        return math.nan
    if words and text in WORDS:
        return WORDS[text]
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(f"{found!r:.40} is no number")


def _celsius(read_c: float) -> float:
    return read_c if PROBE_C[0] < read_c < PROBE_C[1] else math.nan
