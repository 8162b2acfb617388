import asyncio
import contextlib
import itertools

import pytest

from drivers.clock import RealClock
from drivers.monitors import open_monitor
from drivers.spi.tcp import TcpSpi
from sim.server.spi import serve_spi
from tests.drivers.monitors.bench import Bench, full


@contextlib.asynccontextmanager
async def serving(exchange):
    server = await serve_spi(exchange, RealClock(), "127.0.0.1", 0)
    try:
        yield server.sockets[0].getsockname()
    finally:
        server.close()


async def test_frames_are_answered_in_kind_however_they_are_cut_up():
    async with serving(lambda mosi, time_s: mosi[::-1]) as address:
        reader, writer = await asyncio.open_connection(*address)
        for byte in bytes.fromhex("0003 010203 0000 0001 FF"):
            writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        assert await reader.readexactly(10) == bytes.fromhex("0003 030201 0000 0001 FF")
        writer.close()


async def test_two_clients_share_one_wire_and_each_frame_gets_its_time():
    times_s = []

    def exchange(mosi, time_s):
        times_s.append(time_s)
        return mosi

    async def client(address):
        reader, writer = await asyncio.open_connection(*address)
        writer.write(((1000).to_bytes(2) + bytes(1000)) * 3)
        await reader.readexactly(3006)
        writer.close()

    async with serving(exchange) as address:
        await asyncio.gather(client(address), client(address))
    assert len(times_s) == 6
    assert all(later - earlier >= 8e-3 for earlier, later in itertools.pairwise(times_s))


@pytest.mark.parametrize(
    "table", [{"channels": full(12, 16)}, {"layout": "ltc6811-2"}, {"layout": "ltc6803"}]
)
async def test_the_driver_needs_no_retries_over_tcp(table):
    bench = Bench(**table)
    async with serving(bench.chips.exchange) as address:
        link = TcpSpi(*address, timeout_s=30)
        monitor = open_monitor(bench.settings, link, RealClock())
        scans = [await monitor.scan() for _ in range(5)]
        link.close()
    assert all(bench.is_true(scan) and scan.diagnosed for scan in scans)
    assert not any(scan.findings or scan.retries for scan in scans)
