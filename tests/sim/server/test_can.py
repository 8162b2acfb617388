import asyncio

import can
import pytest

from drivers.canbus.link import CanFrame
from sim.server.can import CanServer


@pytest.fixture
async def heard():
    return asyncio.Queue()


@pytest.fixture
async def server(heard):
    server = CanServer(heard.put_nowait)
    await server.start("127.0.0.1", 0)
    yield server
    await server.close()


async def python_can(server):
    return await asyncio.to_thread(
        can.Bus, interface="socketcand", host="127.0.0.1", port=server.port, channel="can0"
    )


async def received(bus):
    message = await asyncio.to_thread(bus.recv, 10)
    return message.arbitration_id, bytes(message.data), message.is_extended_id


async def test_python_can_clients_hear_the_plant_and_each_other(server, heard):
    with await python_can(server) as first, await python_can(server) as second:
        first.send(can.Message(arbitration_id=0x12345, data=b"\x07"))
        first.send(can.Message(arbitration_id=0x12, data=b"\x01\xab", is_extended_id=False))
        assert await received(second) == (0x12345, b"\x07", True)
        assert await received(second) == (0x12, b"\x01\xab", False)
        assert heard.get_nowait() == (0x12, b"\x01\xab")
        assert heard.empty()

        server.broadcast([CanFrame(0x7FF, b""), CanFrame(1, bytes(range(8)))])
        for bus in (first, second):
            assert await received(bus) == (0x7FF, b"", False)
            assert await received(bus) == (1, bytes(range(8)), False)


async def test_the_handshake_survives_a_busy_bus(server):
    async def chatter():
        while True:
            server.broadcast([CanFrame(0x521, b"\x01")])
            await asyncio.sleep(0.002)

    task = asyncio.create_task(chatter())
    with await python_can(server) as bus:
        assert await received(bus) == (0x521, b"\x01", False)
    task.cancel()


@pytest.mark.parametrize(
    ("requests", "replies"),
    [
        ("< open can1 >", "< error the only channel is can0 >"),
        ("< send 1 0 >", "< error unknown command >"),
        ("< open can0 >< send 1 2 ff >", "< ok >< error length and data disagree >"),
        ("< open can0 >< send 1 1 xx >\n< echo >", "< ok >< error unknown command >< echo >"),
    ],
)
async def test_mistakes_are_answered(server, heard, requests, replies):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(requests.encode())
    writer.write_eof()
    assert (await reader.read()).decode() == "< hi >" + replies
    assert heard.empty()
    writer.close()


async def test_a_client_that_stops_reading_is_dropped(server, heard):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(b"< open can0 >< rawmode >< send 1 0 >")
    await heard.get()
    for _ in range(500):  # 20 MB, far more than the sockets take
        server.broadcast([CanFrame(1, bytes(8))] * 1000)
        await asyncio.sleep(0)
    up_to_the_end = await asyncio.wait_for(reader.read(), 60)
    assert 0 < up_to_the_end.count(b"< frame ") < 500_000
    writer.close()
