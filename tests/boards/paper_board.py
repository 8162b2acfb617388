"""A switch-matrix board written from docs/reference/can-protocol.md alone.

It imports nothing of the product, so it shows that the page is enough to build one.
Run it as `python paper_board.py PORT [CELLS]` to join the CAN port of `cellbalance-sim serve`.
"""

import random
import sys
import time
from dataclasses import dataclass

OFF, FORWARD, REVERSE, ALL_OFF = range(4)
RUNNING, CHANGED, STOPPED, EXPIRED = range(4)
NO_SUCH_CHANNEL, WRONG_UNIT, OVER_RATING = 4, 8, 16
REPORT_MS, DEAD_MS, LONGEST_SPAN_MS = 100, 30, 1023
EFFICIENCY = 0.8


def crc(identifier, body):
    value = 0xFF
    for byte in identifier.to_bytes(2, "little") + body:
        value ^= byte
        for _ in range(8):
            value = (value << 1 ^ (0x1D if value & 0x80 else 0)) & 0xFF
    return value ^ 0xFF


def bits(word, first, last):
    return word >> first & (1 << last - first + 1) - 1


@dataclass
class Converter:
    number: int
    wanted: tuple | None = None  # direction, cell, mA
    running: tuple | None = None
    span_start: int = 0
    free_at: int = 0
    lease_end: int = 0
    counter: int = 0
    fault: int = 0
    fault_end: int = 0


class Board:
    """Times are whole milliseconds; `send` takes an identifier and eight bytes."""

    def __init__(self, send, address=0, converters=1, cells=4, rating_ma=3000, first_tick=0):
        self.send, self.address, self.cells, self.rating_ma = send, address, cells, rating_ma
        self.first_tick = first_tick
        self.converters = [Converter(number) for number in range(converters)]
        self.report_at = 0
        self.reported = None

    def tick(self, now):
        return (self.first_tick + now // 20) % 4096

    def receive(self, identifier, data, now):
        if identifier != 0x100 + self.address:
            return
        if len(data) != 8 or data[7] != crc(identifier, data[:7]):
            return
        self.poll(now)
        self.obey(int.from_bytes(data[:7], "little"), now)
        self.poll(now)

    def obey(self, word, now):
        number, counter, direction = bits(word, 0, 3), bits(word, 4, 7), bits(word, 8, 9)
        unit, tick, cell = bits(word, 10, 11), bits(word, 12, 23), bits(word, 24, 31)
        setpoint, lease = bits(word, 32, 47), min(bits(word, 48, 55), 150)
        if direction == ALL_OFF:
            for converter in self.converters:
                self.stop(converter, STOPPED, now)
            return
        off = direction == OFF or setpoint == 0
        late = (self.tick(now) - tick) % 4096 >= lease
        if late and not off:
            return
        if number >= len(self.converters):
            if not off:
                self.refuse(self.converters[0], NO_SUCH_CHANNEL, now + lease * 20)
            return
        converter = self.converters[number]
        repeated = now < converter.lease_end and not 1 <= (counter - converter.counter) % 16 <= 7
        if repeated and not off:
            return
        if not off and (fault := self.objection(unit, cell, setpoint)):
            self.stop(converter, STOPPED, now)
            self.refuse(converter, fault, now + lease * 20)
            return
        converter.counter, converter.lease_end, converter.fault = counter, now + lease * 20, 0
        if off:
            self.stop(converter, STOPPED, now)
        else:
            self.change(converter, (direction, cell, setpoint), now)

    def objection(self, unit, cell, setpoint):
        if not 1 <= cell <= self.cells:
            return NO_SUCH_CHANNEL
        if unit != 0:
            return WRONG_UNIT
        return OVER_RATING if setpoint > self.rating_ma else 0

    def refuse(self, converter, fault, until):
        converter.fault, converter.fault_end = fault, until

    def change(self, converter, setting, now):
        if converter.running and converter.running[:2] != setting[:2]:
            self.stop(converter, STOPPED, now)
        elif converter.running and converter.running != setting:
            self.flow(converter, CHANGED, now)
            converter.running = setting
        converter.wanted = setting

    def stop(self, converter, state, now):
        if converter.running:
            self.flow(converter, state, now)
            converter.free_at = now + DEAD_MS
        converter.running = converter.wanted = None

    def poll(self, now):
        due = now >= self.report_at
        for converter in self.converters:
            if now >= converter.lease_end:
                self.stop(converter, EXPIRED, now)
            if now >= converter.fault_end:
                converter.fault = 0
            if converter.running and due:
                self.flow(converter, RUNNING, now)
            if converter.wanted and not converter.running and now >= converter.free_at:
                converter.running, converter.span_start = converter.wanted, now
        running = sum(1 << each.number for each in self.converters if each.running)
        faults = sum({each.fault for each in self.converters})
        if due or (running, faults) != self.reported:
            self.reported = running, faults
            word = 1 | self.tick(now) << 4 | running << 16 | faults << 32
            self.emit(0x180, word | len(self.converters) - 1 << 44 | 25 + 40 << 48)
        if due:
            self.report_at = now + REPORT_MS

    def flow(self, converter, state, now):
        direction, cell, cell_ma = converter.running
        if direction == FORWARD:
            source, sink = cell_ma, round(cell_ma * EFFICIENCY / self.cells)
        else:
            source, sink = round(cell_ma / EFFICIENCY / self.cells), cell_ma
        word = converter.number | direction << 4 | cell << 8 | source << 16 | sink << 31
        span, converter.span_start = now - converter.span_start, now
        while span > LONGEST_SPAN_MS:
            self.emit(0x140, word | RUNNING << 6 | LONGEST_SPAN_MS << 46)
            span -= LONGEST_SPAN_MS
        self.emit(0x140, word | state << 6 | span << 46)

    def emit(self, base, word):
        identifier, body = base + self.address, word.to_bytes(7, "little")
        self.send(identifier, body + bytes([crc(identifier, body)]))


def main(port, cells=4):
    import can

    def send(identifier, data):
        bus.send(can.Message(arbitration_id=identifier, data=data, is_extended_id=False))

    def now():
        return int((time.monotonic() - start) * 1000)

    bus = can.Bus("can0", "socketcand", host="127.0.0.1", port=port, tcp_tune=True)
    board, start = Board(send, cells=cells, first_tick=random.randrange(4096)), time.monotonic()
    while True:
        if (frame := bus.recv(0.01)) and not frame.is_extended_id:
            board.receive(frame.arbitration_id, bytes(frame.data), now())
        board.poll(now())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
