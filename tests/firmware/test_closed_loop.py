"""The daemon, CAN, the ARM image, its power stage and the plant's cells, on simulated time."""

import numpy as np
import pytest

from sim.firmware.board import ImageBoard
from sim.firmware.equalizer import ImageEqualizer
from sim.plant.boards.codec import decode_command
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.firmware.image import built

pytestmark = pytest.mark.rig

COMPRESSION = 40
BOUND_S = 3206 / COMPRESSION  # of a linear programme on the currents of Sun's Table II


def looped(image=None, seed=0, faults=()):
    """The enable line is left high, so that only the firmware can stop the stage."""
    pack = {"time_compression": COMPRESSION, "capacity_ah": 5 / COMPRESSION}
    scenario = load_scenario("full-bridge-12s").varied(faults=faults)
    scenario = scenario.changed("compressed", pack=pack, plant={"enable_line": False})
    board = ImageBoard(image or built(), [0.0] * 13, scenario.can.bitrate, seed)
    return Rig(scenario, seed, Plant(scenario, seed, boards=ImageEqualizer(board))), board


def overheard(board):
    """Fills with each frame that reaches the MCU, and its time."""
    heard, hear = [], board.mcu.hear
    board.mcu.hear = lambda frame: (heard.append((board.time_s, frame)), hear(frame))
    return heard


def test_the_image_balances_suns_pack_within_a_tenth_of_the_bound():
    rig, board = looped()
    rig.run(1.1 * BOUND_S, lambda rig: rig.balanced)
    result = rig.result()
    assert (result.balanced, result.faults) == (True, [])
    assert result.initial_gap_pct == pytest.approx(20.5)
    assert result.final_gap_pct <= 1.11
    assert BOUND_S < result.time_s <= 1.1 * BOUND_S
    assert (board.stage.hazards, board.mcu.resets) == ({}, 0)
    rig.run(result.time_s + 1)
    assert (board.stage.switching, board.stage.relays.contacts) == (False, 0)


def test_the_cells_follow_the_pins_and_not_the_reports():
    """This image reports as ever, but connects each cell's namesake from the other end."""
    edit = (
        "converter.c",
        "    const uint16_t relays[]",
        "cell = (uint8_t)(13 - cell);uint16_t relays[]",
    )
    rig, board = looped(built(edits=(edit,)))
    heard = overheard(board)
    rig.run(1.5)
    ordered = next(cell for _, frame in heard if (cell := decode_command(frame).setting.cell))
    moved_pct = np.array(rig.result().final_soc_pct) - rig.plant.scenario.plant.soc_pct
    assert np.abs(moved_pct).argmax() + 1 == 13 - ordered
    assert np.abs(moved_pct).max() > 0.2


def test_with_the_daemon_killed_it_stops_within_its_lease():
    rig, board = looped(faults=[Injection(kind="power-off", time_s=3.1)])
    heard = overheard(board)
    rig.run(5)
    last_command_s, _ = heard[-1]
    assert 2.9 < last_command_s < 3.1
    # The bridge stops with the lease, and the inductor empties in the next millisecond.
    assert rig.result().last_active_s - last_command_s == pytest.approx(0.501, abs=1e-6)
    assert (board.stage.relays.contacts, board.stage.hazards, board.mcu.resets) == (0, {}, 0)


def test_with_its_loop_hung_the_watchdog_opens_the_relays_and_balancing_goes_on():
    rig, board = looped()
    rig.run(3.1)
    assert abs(board.stage.cell_a) > 2
    board.mcu.cpu.jump(masked=True)
    rig.run(3.14)
    assert (board.stage.relays.contacts.bit_count(), board.mcu.resets) == (4, 0)
    rig.run(3.16)
    assert (board.stage.relays.contacts, board.stage.cell_a, board.mcu.resets) == (0, 0, 1)
    rig.run(20, lambda _: abs(board.stage.cell_a) > 2)
    assert abs(board.stage.cell_a) > 2
    assert (board.stage.hazards, board.mcu.resets) == ({}, 1)
