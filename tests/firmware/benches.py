"""The emulated board and the C core, each wired to the same imaginary hardware.

Board 5 reports every 100 ms and has 30 ms of dead time. Converter 0 is a switch matrix of 12 cells,
rated 5 A; converter 1 is an inductor. While on, each draws 2 A and gives 0.1 A. A test begins just
after a report, with the tick at 0.
"""

import ctypes as c
import math
from types import SimpleNamespace

from drivers.canbus.link import CanFrame
from drivers.equalizer.messages import BoardFault
from sim.plant.boards import Board

ADDRESS = 5
MATRIX_CELLS = (12, 0)
WARM_UP_MS = 1000
FIRST_TICK = 4096 - WARM_UP_MS // 20
STEPS = (0.001, 0.001, 10, 0.0001)


def refusal(converter, unit, setpoint):
    if (converter == 0) != (unit == 0):
        return 8
    return 16 if unit == 0 and setpoint > 5000 else 0


class Bench:
    """`running` gives (direction, cell, unit, setpoint) as on the wire, or None, per converter."""

    temperature_c = 25
    enabled = True
    stuck = False

    def __init__(self):
        self.now_ms = 0
        self.on_ms = [0, 0]
        self.sent = []

    def warm_up(self):
        self.poll()
        self.wait(WARM_UP_MS)
        self.sent.clear()
        return self

    def hear(self, text, can_id=0x105):
        self.receive(can_id, bytes.fromhex(text))
        self.poll()

    def wait(self, ms):
        for _ in range(ms):
            self.stall(1)

    def stall(self, ms):
        for converter, setting in enumerate(self.running):
            self.on_ms[converter] += ms * bool(setting)
        self.now_ms += ms
        self.poll()

    def flows(self):
        return [data.hex(" ").upper() for can_id, data in self.sent if can_id == 0x145]

    def statuses(self):
        return [data.hex(" ").upper() for can_id, data in self.sent if can_id == 0x185]

    def faults(self):
        return int(self.statuses()[-1].split()[4], 16)


class EmulatedBench(Bench):
    converters = 2

    def __init__(self):
        super().__init__()
        # Reports fall due a hair early, so that rounding cannot push one into the next millisecond.
        rng = SimpleNamespace(integers=lambda _: FIRST_TICK, uniform=lambda *_: -1e-10)
        self.board = Board(ADDRESS, self, dead_time_s=0.03 - 1e-10, rng=rng)

    def matrix_cells(self, converter):
        return MATRIX_CELLS[converter]

    def refusal(self, converter, setting):
        return BoardFault(refusal(converter, *self._raw(setting)[2:]))

    def charge_as(self, converter):
        return 2.0 * self.on_ms[converter] / 1000, 0.1 * self.on_ms[converter] / 1000

    @property
    def running(self):
        return [self._raw(s) if s.direction else None for s in self.board.settings]

    @property
    def relays(self):
        return self.board.closed_relays(0)

    def receive(self, can_id, data):
        self.board.receive(CanFrame(can_id, data), self.now_ms / 1000 - 1e-12)

    def poll(self):
        self.board.enabled, self.board.stuck = self.enabled, self.stuck
        self.sent += self.board.run(self.now_ms / 1000)

    @staticmethod
    def _raw(setting):
        setpoint = round(setting.value / STEPS[setting.unit])
        return setting.direction, setting.cell, setting.unit, setpoint


class CSetting(c.Structure):
    _fields_ = (
        ("direction", c.c_uint8),
        ("cell", c.c_uint8),
        ("unit", c.c_uint8),
        ("setpoint", c.c_uint16),
    )


PORT = {
    "send": c.CFUNCTYPE(None, c.c_uint16, c.c_void_p),
    "power": c.CFUNCTYPE(None, c.c_uint8, c.POINTER(CSetting)),
    "relay": c.CFUNCTYPE(None, c.c_uint8, c.c_uint16, c.c_bool),
    "refusal": c.CFUNCTYPE(c.c_uint16, c.c_uint8, c.POINTER(CSetting)),
    "current_flows": c.CFUNCTYPE(c.c_bool, c.c_uint8),
    "charge": c.CFUNCTYPE(None, c.c_uint8, c.POINTER(c.c_uint32), c.POINTER(c.c_uint32)),
    "temperature_c": c.CFUNCTYPE(c.c_int16),
    "enabled": c.CFUNCTYPE(c.c_bool),
}


class CConfig(c.Structure):
    _fields_ = (
        *PORT.items(),
        ("address", c.c_uint8),
        ("converters", c.c_uint8),
        ("matrix_cells", c.c_uint8 * 16),
        ("report_period_ms", c.c_uint16),
        ("dead_time_ms", c.c_uint16),
    )


class CBench(Bench):
    """Its clock and its charge totals start just short of wrapping."""

    def __init__(self, library):
        super().__init__()
        self.library = library
        self.relays = set()
        self.switched_under_load = False
        self._driven = [None, None]
        self._stage = [None, None]
        port = [kind(getattr(self, f"_{name}")) for name, kind in PORT.items()]
        self._config = CConfig(*port, ADDRESS, 2, MATRIX_CELLS, 100, 30)
        self._board = (c.c_uint64 * 512)()
        library.cb_init.restype = c.c_bool
        assert library.cb_init(self._board, c.byref(self._config), FIRST_TICK, self._clock())

    @property
    def running(self):
        if not self.stuck:
            self._stage = list(self._driven)
        return self._stage if self.enabled else [None, None]

    def receive(self, can_id, data):
        self.library.cb_receive(self._board, can_id, data, c.c_size_t(len(data)), self._clock())

    def poll(self):
        self.library.cb_poll(self._board, self._clock())
        assert not self.switched_under_load

    def _clock(self):
        return c.c_uint32(self.now_ms - WARM_UP_MS - 50)

    def _send(self, can_id, data):
        self.sent.append((can_id, c.string_at(data, 8)))

    def _power(self, converter, pointer):
        s = pointer.contents
        self._driven[converter] = (s.direction, s.cell, s.unit, s.setpoint) if s.direction else None

    def _relay(self, converter, relay, closed):
        self.switched_under_load |= bool(self.running[converter])
        name = f"P{relay}" if relay <= 4 else f"M{relay - 4}"
        (self.relays.add if closed else self.relays.discard)(name)

    def _refusal(self, converter, pointer):
        return refusal(converter, pointer.contents.unit, pointer.contents.setpoint)

    def _current_flows(self, converter):
        return bool(self.running[converter])

    def _charge(self, converter, source, sink):
        source[0] = 2000 * self.on_ms[converter] - 1000
        sink[0] = 100 * self.on_ms[converter] - 1000

    def _temperature_c(self):
        return 0x7FFF if math.isnan(self.temperature_c) else self.temperature_c

    def _enabled(self):
        return self.enabled
