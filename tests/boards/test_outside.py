"""A board that is not the plant's, on the plant's cells."""

import asyncio
import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from drivers.canbus import open_can
from drivers.canbus.link import CanFrame
from drivers.canbus.settings import CanSettings
from drivers.equalizer.codec import encode_all_off
from drivers.equalizer.layout import FLOW, STATUS
from sim.cli import main
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs import rig as rigs
from sim.runs.wires import Wires
from sim.server.server import Server
from tests.boards import paper_board
from tests.processes import wait_for

FOUR_CELLS = str(Path(__file__).with_name("four-cells.toml"))


def flow(span=100, state=0, cell=3, source=2000):
    bits = FLOW.bits(direction=1, state=state, cell=cell, source=source, sink=400, span=span)
    return FLOW.seal(0, bits)


def status(running):
    return STATUS.seal(0, STATUS.bits(version=1, running=running, temperature=65))


def plant_with(*faults):
    return Plant(load_scenario(FOUR_CELLS).varied(faults=faults), 0, [0])


def gained_as(plant, frames, until_s=10):
    cells = plant.pack.cells
    before = cells.soc.copy()
    for time_s, frame in frames:
        plant.relay(frame, time_s)
    plant.settle(until_s)
    return (cells.soc - before) * cells.capacity_ah * 3600


def balance_a(plant):
    return plant.pack.equalizer.currents(plant.time_s).cell_a


@pytest.mark.parametrize(
    "ending",
    [[(1.9, flow(state=2))], [(1.2, flow()), (1.7, status(0))], [(1.2, flow())]],
    ids=["stopped", "idle status", "silence"],
)
def test_the_cells_get_the_reported_charge_however_late_it_is_reported(ending):
    plant = plant_with()
    found = gained_as(plant, [(0.3, flow(200)), (1.0, flow(700)), *ending])
    assert found == pytest.approx([0.4, 0.4, -1.6, 0.4], abs=0.01)
    assert not balance_a(plant).any()


def test_the_newest_current_flows_until_the_next_report():
    plant = plant_with()
    idle_v = plant.cell_v(0)
    plant.relay(flow(), 0.1)
    plant.relay(status(1), 0.1)
    plant.advance(0.19)
    assert balance_a(plant) == pytest.approx([0.4, 0.4, -1.6, 0.4])
    assert plant.cell_v(0.19)[2] < idle_v[2] - 0.03


def test_a_damaged_or_unwired_flow_moves_nothing():
    plant = plant_with()
    damaged = CanFrame(0x140, flow().data[:7])
    assert gained_as(plant, [(1, damaged), (2, flow(cell=5))]) == pytest.approx(0, abs=0.01)
    assert plant.outside[0].unwired == {"converter 0 FORWARD with cell 5"}


def test_only_the_outside_board_is_no_longer_emulated():
    scenario = load_scenario("tree-8s").changed("test", equalizer={"converters_per_board": 4})
    whole, part = Plant(scenario, 0).speak(0.5), Plant(scenario, 0, [0]).speak(0.5)
    assert {0x180, 0x181} <= {frame.id for frame in whole}
    assert part == [frame for frame in whole if frame.id != 0x180]


class PaperWires(Wires):
    """The daemon and the paper board, joined through the plant on simulated time."""

    def __init__(self, plant, clock):
        super().__init__(plant, clock)
        self.board, self.now_ms, self.heard = paper_board.Board(self.report), 0, []
        advance = plant.advance

        def in_step(time_s):
            while self.now_ms + 10 <= time_s * 1000:
                self.now_ms += 10
                self.board.poll(self.now_ms)
            advance(time_s)

        plant.advance = in_step
        self.relay = lambda frame: plant.relay(frame, self.now_ms / 1000)

    def report(self, can_id, data):
        self.heard += self.relay(CanFrame(can_id, data))

    def send(self, frames):
        for frame in frames:
            for passed in self.relay(frame):
                self.board.receive(*passed, self.now_ms)

    def receive(self):
        frames = super().receive() + self.heard
        self.heard = []
        return frames


@pytest.fixture
def loop_with(monkeypatch):
    monkeypatch.setattr(rigs, "Plant", lambda scenario, seed: Plant(scenario, seed, [0]))
    monkeypatch.setattr("sim.runs.wires.Wires", PaperWires)

    def run(*faults, compression=100, duration_s=None):
        scenario = load_scenario(FOUR_CELLS).changed("test", pack={"time_compression": compression})
        return rigs.simulate(scenario.varied(faults=faults), duration_s=duration_s)

    return run


def test_a_board_written_from_the_page_balances_the_cells(loop_with):
    result = loop_with()
    assert (result.balanced, result.faults, result.initial_gap_pct) == (True, [], 8)
    assert result.final_gap_pct < 1.5


@pytest.mark.parametrize(
    ("kind", "time_s", "code"),
    [
        ("board-weak", 0, "channel-dead"),
        ("board-reversed", 0, "wiring"),
        ("board-silent", 15, "board-silent"),
        ("board-stuck", 15, "board-stuck"),
        ("can-cut", 15, "board-silent"),
    ],
)
def test_the_plants_faults_reach_an_outside_board(loop_with, kind, time_s, code):
    result = loop_with(Injection(kind=kind, time_s=time_s), compression=1, duration_s=30)
    assert code in [fault["code"] for fault in result.faults]
    assert ((result.last_active_s or 0) > 29) == (kind == "board-stuck")


def test_frames_cross_between_the_can_port_and_a_real_bus_unless_it_is_cut():
    async def heard(link, wanted):
        frames = []
        async with asyncio.timeout(60):
            while wanted not in frames:
                frames += link.receive()
                await asyncio.sleep(0.005)
        return [frame for frame in frames if frame.id != 0x521]

    async def run(stack):
        def join(link):
            return stack.enter_context(contextlib.closing(open_can(CanSettings(link=link))))

        plant, board = plant_with(), join("virtual://outside")
        server = Server(plant, join("virtual://outside"))
        async with server.listening("127.0.0.1", 0, 0), asyncio.timeout(60):
            running = asyncio.create_task(server.run())
            host = await asyncio.to_thread(join, f"socketcand://127.0.0.1:{server.can_port}/can0")
            while host.problem or board.problem:
                await asyncio.sleep(0.005)
            host.send([encode_all_off(0)])
            assert await heard(board, encode_all_off(0)) == [encode_all_off(0)]
            plant.can.loss = 1.0
            board.send([flow(state=2)])
            while not plant.pack.equalizer.moved_as:  # the cells take even what nobody hears
                await asyncio.sleep(0.005)
            plant.can.loss = 0.0
            board.send([status(0)])
            assert await heard(host, status(0)) == [status(0)]
            running.cancel()

    with contextlib.ExitStack() as stack:
        asyncio.run(run(stack))


@pytest.mark.parametrize(
    ("scenario", "address", "message"),
    [
        (FOUR_CELLS, "3", "no board 3, only 0"),
        (FOUR_CELLS, "64", "64 is not in the range"),
        ("passive-12s", "0", "no board on CAN"),
    ],
)
def test_serve_refuses_a_board_that_the_pack_lacks(scenario, address, message):
    result = CliRunner().invoke(main, ["serve", scenario, "--outside-board", address])
    assert result.exit_code == 2
    assert message in result.output


@pytest.mark.slow
def test_the_real_daemon_balances_served_cells_through_that_board(served, start):
    plant = served(FOUR_CELLS, "--outside-board", 0)
    assert np.ptp(plant.truth()["soc_pct"]) == pytest.approx(8, abs=0.01)
    board = subprocess.Popen([sys.executable, "-I", paper_board.__file__, str(plant.can_port)])
    try:
        start("service", "run", plant.config)
        wait_for(lambda: np.ptp(plant.truth()["soc_pct"]) < 1.5, 300)
    finally:
        board.kill()
        board.wait()
