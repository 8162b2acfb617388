"""The emulated image as a builder's board: under `conform`, and on a served plant."""

import asyncio
import contextlib
import signal

import pytest
from click.testing import CliRunner

from drivers.canbus import open_can
from drivers.canbus.settings import CanSettings
from drivers.clock import SimulatedClock
from drivers.equalizer.codec import decode_status
from service.daemon.conform import RULES, Verdict, conform
from sim.cli import main
from sim.firmware.board import ImageBoard
from sim.firmware.equalizer import ImageEqualizer
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import Wires
from tests.firmware.image import CHARGE, built, command
from tests.processes import wait_for


@pytest.mark.rig
def test_conform_passes_the_image_on_every_rule():
    scenario, clock = load_scenario("full-bridge-12s"), SimulatedClock()
    board = ImageBoard(built(), [0.0] * 13, scenario.can.bitrate)
    wires = Wires(Plant(scenario, 0, boards=ImageEqualizer(board)), clock)
    findings = asyncio.run(conform(scenario, 0, wires, clock, wires))
    assert {f.rule.name: f.verdict for f in findings} == {r.name: Verdict.KEPT for r in RULES}
    assert (board.stage.hazards, board.mcu.resets) == ({}, 0)


@pytest.mark.rig
def test_the_command_puts_an_image_on_a_served_plant(served, start, tmp_path):
    (image := tmp_path / "image.bin").write_bytes(built())
    plant = served("full-bridge-12s", "--outside-board", 0)
    link = f"socketcand://127.0.0.1:{plant.can_port}/can0"
    board, ticks = start("sim", "firmware", image, "--can", link), []

    def charged():
        for frame in bus.receive():
            if frame.id == 0x180:
                ticks.append(decode_status(frame, 0).tick)
                bus.send([command(CHARGE, 6, 2750, len(ticks), ticks[-1], lease_ms=3000)])
        return plant.truth()["soc_pct"][5] > 29.3 + 0.02

    with contextlib.closing(open_can(CanSettings(link=link))) as bus:
        wait_for(charged, 120)
    board.send_signal(signal.SIGTERM)
    assert board.wait(60) == 0
    assert "on the bus" in board.log


@pytest.mark.parametrize("content", [b"", b"\x7fELF" + bytes(400)])
def test_a_file_that_is_no_image_is_bad_input(tmp_path, content):
    (image := tmp_path / "image.elf").write_bytes(content)
    result = CliRunner().invoke(main, ["firmware", str(image)])
    assert result.exit_code == 2
    assert "give the .bin" in result.stderr
