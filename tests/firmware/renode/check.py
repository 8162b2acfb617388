"""The image on Renode's STM32F072, whose peripherals are not ours. Run it with `make renode`."""

import contextlib
import os
import re
import subprocess
from pathlib import Path
from statistics import fmean

import pytest

from drivers.equalizer.messages import NO_FAULT, FlowState
from sim.firmware.equalizer import ImageEqualizer
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.firmware.image import CHARGE, DISCHARGE, FIRMWARE, Bench
from tests.firmware.renode.board import RenodeBoard

SPIN, UNDEFINED = 0xE7FE, 0xDE00
FLASH_ACR = "0x40022000"  # Renode has a name for it, but no model


@pytest.fixture
def board(tmp_path):
    subprocess.run(["make", "-s", "-C", FIRMWARE, "image", f"BUILD={tmp_path}"], check=True)
    prefix, elf = Path(os.environ["RENODE"]).resolve(), tmp_path / "stm32f072.elf"
    with contextlib.closing(RenodeBoard(prefix, elf, tmp_path)) as board:
        yield board
    assert not board.stage.hazards
    assert set(re.findall(r"non existing peripheral at (\w+)", board.log)) == {FLASH_ACR}


@pytest.fixture
def running(board):
    bench = Bench(board=board).wait(80).tell(CHARGE, 3, 2750, lease_ms=3000).wait(80)
    assert (bench.closed, bench.stage.cell_a > 2.6) == ({"M3", "M4", "P1", "P4"}, True)
    return bench


def test_it_regulates_both_ways_reports_and_keeps_its_lease(running):
    assert fmean(running.wait(50).cell_a[-50:]) == pytest.approx(2.75, rel=0.01)
    running.tell(DISCHARGE, 12, 2350, lease_ms=300).wait(298)
    assert running.closed == {"M12", "M13", "P2", "P3"}
    assert fmean(running.cell_a[-50:]) == pytest.approx(-2.35, rel=0.01)
    assert running.board.pins.pwm_hz == pytest.approx(30_000, rel=0.001)
    assert not running.wait(5).stage.switching
    assert running.wait(20).off
    *_, steady, last = running.flows
    assert (last.cell, last.state) == (12, FlowState.EXPIRED)
    assert (steady.source_a, steady.sink_a) == pytest.approx((2.35, 0.1), rel=0.03)
    assert (running.status.faults, running.status.temperature_c) == (NO_FAULT, 25)
    assert "Watchdog reset" not in running.board.log


def test_the_watchdog_opens_the_relays_of_a_hung_loop(running):
    running.board.patch("cb_poll", SPIN)
    assert not running.wait(7).stage.switching
    assert running.wait(41).board.pins.coils
    assert not running.wait(5).board.pins.coils
    running.frames.clear()
    assert (running.wait(100).off, running.status.running) == (True, set())
    assert running.board.log.count("Watchdog reset") == 1


def test_a_hard_fault_stops_the_bridge_and_then_opens_the_relays(running):
    running.board.patch("cb_poll", UNDEFINED)
    assert (running.wait(3).stage.switching, len(running.closed)) == (False, 4)
    assert running.wait(15).off
    assert "Watchdog reset" not in running.board.log


def test_the_daemon_moves_charge_through_it(board):
    scenario = load_scenario("full-bridge-12s")
    rig = Rig(scenario, plant=Plant(scenario, 0, boards=ImageEqualizer(board)))
    rig.run(2)
    result, cell = rig.result(), board.stage.cell - 1
    gained_as = (result.final_soc_pct[cell] - scenario.plant.soc_pct[cell]) / 100 * 5 * 3600
    assert result.faults == []
    assert gained_as * (40.2 - scenario.plant.soc_pct[cell]) > 0  # towards the mean
    assert abs(gained_as) > 1
