"""At 500 kbit/s a frame of 125 bits takes 250 µs, so a slot of 10 ms holds 40."""

import numpy as np
import pytest

from drivers.canbus.link import CanFrame
from sim.plant.can_bus import CanBus


def frames(can_id, count):
    return [CanFrame(can_id, number.to_bytes(8)) for number in range(count)]


@pytest.fixture
def bus():
    return CanBus(500_000, np.random.default_rng(0))


def test_a_burst_takes_its_time(bus):
    commands = frames(0x100, 100)
    assert bus.carry(commands, [], 1.0) == commands[:40]
    assert bus.next_s == pytest.approx(1.01)
    assert bus.carry([], [], 1.01) == commands[40:80]
    assert bus.carry([], [], 1.02) == commands[80:]
    assert bus.next_s == np.inf


def test_the_lowest_identifier_wins_and_each_node_keeps_its_order(bus):
    sensor, status, late = frames(0x521, 1), frames(0x180, 1), frames(0x140, 1)
    flows = frames(0x141, 9)
    assert len(bus.carry(frames(0x101, 40), sensor + status + late + flows, 0.0)) == 40
    assert bus.read() == []
    bus.carry([], [], 0.01)
    assert bus.read() == flows + status + late + sensor


def test_the_queues_are_finite(bus):
    bus.carry(frames(0x100, 600), frames(0x140, 100), 0.0)
    assert bus.host_room == 40
    assert len(bus.carry([], [], 1.0)) == 512 - 40
    assert bus.read() == frames(0x140, 64)


@pytest.mark.parametrize(("draining", "kept"), [(True, 1000), (False, 278)])
def test_an_unread_socket_keeps_its_first_278_frames(bus, draining, kept):
    bus.draining = draining
    bus.carry([], frames(0x140, 1000), 1.0)
    assert (bus.read(), bus.dropped) == (frames(0x140, kept), 1000 - kept)


def test_loss_strikes_both_ways(bus):
    bus.loss = 0.05
    bus.carry([], frames(0x140, 2000), 1.0)
    heard = sum(len(bus.carry(frames(0x100, 20), [], 2.0 + second)) for second in range(100))
    assert [heard, len(bus.read())] == pytest.approx([1900, 1900], abs=30)  # three sigma
