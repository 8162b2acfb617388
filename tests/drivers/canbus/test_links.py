import asyncio
import contextlib
import errno
import itertools
import operator
import socket
import time

import can
import pytest
from pydantic import ValidationError

from drivers.canbus import buses, open_can, reconnecting, socketcand
from drivers.canbus.link import CanFrame
from drivers.canbus.reconnecting import ReconnectingLink
from drivers.canbus.settings import CanSettings
from drivers.errors import LinkError
from sim.server.can import CanServer

FRAME = CanFrame(0x105, b"\x01\xab")
LINKS = []


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(reconnecting, "RETRY_S", 0.01)
    monkeypatch.setattr(reconnecting, "_FIRST_ATTEMPT_S", 0.01)


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    while LINKS:
        LINKS.pop().close()


def opened(link):
    return contextlib.closing(open_can(CanSettings(link=link)))


async def until(condition):
    async with asyncio.timeout(20):
        while not (result := condition()):
            await asyncio.sleep(0.002)
    return result


@pytest.mark.parametrize(
    "link",
    ["can0", "socketcan://", "socketcand://localhost/can0", "socketcand://localhost:70000/can0"],
)
def test_a_bad_link_is_refused(link):
    with pytest.raises(ValidationError, match=r"write socketcan://can0|from 1 to 65535"):
        CanSettings(link=link)


async def test_only_classic_data_frames_pass():
    with opened("virtual://a") as link, can.Bus(interface="virtual", channel="a") as peer:
        await until(lambda: link.problem is None)
        for odd in ("is_extended_id", "is_remote_frame", "is_fd", "is_error_frame"):
            peer.send(can.Message(arbitration_id=1, **{"is_extended_id": False, odd: True}))
        peer.send(can.Message(arbitration_id=0x105, data=FRAME.data, is_extended_id=False))
        assert link.receive() == [FRAME]
        link.send([FRAME])
        message = peer.recv(0)
        assert (message.arbitration_id, message.data, message.is_extended_id) == (*FRAME, False)


@pytest.mark.parametrize(
    ("state", "words"),
    [(None, "there is no CAN interface can9"), ("down\n", "ip link set can9 up")],
)
async def test_socketcan_problems_are_named(monkeypatch, tmp_path, state, words):
    monkeypatch.setattr(buses, "INTERFACES", tmp_path)
    if state:
        (tmp_path / "can9").mkdir()
        (tmp_path / "can9" / "operstate").write_text(state)
    with opened("socketcan://can9") as link:
        await until(lambda: words in link.problem)
        assert link.receive() == []
        with pytest.raises(LinkError, match=words):
            link.send([])


class FakeBus:
    send_error = None
    closed = False

    def __init__(self, *incoming):
        self.incoming = iter(incoming)

    def send(self, message, timeout):
        if self.send_error:
            raise self.send_error

    def recv(self, timeout):
        return next(self.incoming, None)

    def shutdown(self):
        self.closed = True


async def link_over(*fakes, now=time.monotonic):
    LINKS.append(link := ReconnectingLink("can0", iter(fakes).__next__, now))
    await until(lambda: link.problem is None)
    return link


async def test_a_full_queue_clears_by_itself():
    bus = FakeBus()
    link = await link_over(bus)
    bus.send_error = can.CanOperationError("No buffer space available", errno.ENOBUFS)
    with pytest.raises(LinkError, match="queue of can0 is full"):
        link.send([FRAME])
    assert "full" in link.problem
    bus.send_error = None
    link.send([FRAME])
    assert (link.problem, bus.closed) == (None, False)


async def test_a_full_queue_on_a_working_bus_does_not_blame_the_wiring():
    bus = FakeBus(can.Message(arbitration_id=1, is_extended_id=False))
    link = await link_over(bus)
    assert link.receive()
    bus.send_error = can.CanOperationError("Resource temporarily unavailable", errno.EAGAIN)
    with pytest.raises(LinkError, match="bus works; 600 frames at once need a txqueuelen"):
        link.send([FRAME] * 600)


async def test_the_bus_is_drained_between_calls():
    bus = FakeBus(*[can.Message(arbitration_id=1, is_extended_id=False)] * 1000)
    link = await link_over(bus)
    await until(lambda: not operator.length_hint(bus.incoming))
    assert (len(link.receive()), link.overflow()) == (1000, "")


@pytest.mark.parametrize(("byte_1", "words"), [(1, "adapter of can0"), (4, "")])
async def test_the_adapters_overflow_is_reported_once(byte_1, words):
    """CAN_ERR_CRTL with RX_OVERFLOW, or with a mere RX_WARNING, from linux/can/error.h."""
    error = can.Message(arbitration_id=4, data=[0, byte_1, *bytes(6)], is_error_frame=True)
    link = await link_over(FakeBus(error))
    assert (link.receive(), link.problem) == ([], None)
    overflow = link.overflow()
    assert words in overflow and bool(overflow) == bool(words)
    assert link.overflow() == ""


async def test_bus_off_drops_the_backlog_and_reopens_after_a_pause():
    now_s = 0.0
    stale = can.Message(arbitration_id=1, is_extended_id=False)
    first = FakeBus(can.Message(arbitration_id=0x40, is_error_frame=True), stale)
    errors, first.incoming = first.incoming, iter(())
    link = await link_over(first, FakeBus(), now=lambda: now_s)
    first.incoming = errors
    assert link.receive() == []
    with pytest.raises(LinkError, match="bus-off"):
        link.send([FRAME])
    now_s = 1.0
    await until(lambda: link.problem is None)
    assert (link.receive(), first.closed) == ([], True)


async def test_a_babbling_bus_cannot_hold_up_the_caller():
    bus = FakeBus()
    bus.incoming = itertools.repeat(can.Message(arbitration_id=1, is_extended_id=False))
    assert len((await link_over(bus)).receive()) == reconnecting.MOST_FRAMES


async def test_a_closed_link_stays_closed():
    bus = FakeBus()
    link = await link_over(bus)
    link.close()
    with pytest.raises(LinkError, match="closed"):
        link.send([FRAME])
    assert (link.receive(), bus.closed) == ([], True)


async def test_socketcand_comes_and_goes_quietly_and_nothing_is_sent_late(caplog):
    heard = []
    server = CanServer(heard.append)
    await server.start("127.0.0.1", 0)
    await server.close()
    with opened(f"socketcand://127.0.0.1:{server.port}/can0") as link:
        for _ in range(2):
            await until(lambda: not link.receive() and "start the server" in (link.problem or ""))
            with pytest.raises(LinkError):
                link.send([CanFrame(1, b"late")])
            await server.start("127.0.0.1", server.port)
            await until(lambda: link.problem is None)
            link.send([FRAME])
            assert await until(lambda: heard) == [FRAME]
            server.broadcast([CanFrame(2, b"")])
            assert await until(link.receive) == [(2, b"")]
            heard.clear()
            await server.close()
    assert caplog.records == []


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        yield listener


def link_to(listener):
    return opened(f"socketcand://127.0.0.1:{listener.getsockname()[1]}/can0")


async def test_a_mute_server_times_out(listener, monkeypatch):
    monkeypatch.setattr(socketcand, "TIMEOUT_S", 0.05)
    with link_to(listener) as link:
        assert await until(lambda: "timed out" in link.problem)


async def test_run_together_split_and_garbled_messages(listener):
    with link_to(listener) as link, listener.accept()[0] as peer:
        peer.sendall(b"< hi >< ok >< ok >< frame 001 1.0 01 >< frame zz >< frame 002 1.")
        assert await until(link.receive) == [(1, b"\x01")]
        peer.sendall(b"0 02 >")
        assert await until(link.receive) == [(2, b"\x02")]


async def test_a_server_that_stops_reading_cannot_block_send(listener):
    with link_to(listener) as link, listener.accept()[0] as peer:
        peer.sendall(b"< hi >< ok >< ok >")
        await until(lambda: link.problem is None)
        with pytest.raises(LinkError, match="stopped reading"):
            link.send([FRAME] * 500_000)
