"""A reply says what really happened."""

from sim.plant.faults import Injection
from tests.service.telemetry.packs import WORN, SimulatedPack
from tests.service.telemetry.test_dispatcher import send


def test_under_a_latch_nothing_claims_to_run_and_clearing_promises_no_cure():
    pack = SimulatedPack("demo-12s", faults=[Injection(kind="cells-shifted", time_s=0)])
    assert send(pack, "clear-faults").note == "there was no fault to clear"
    pack.rig.run(60, lambda rig: rig.snapshot.faults)
    [fault] = pack.state_at(pack.rig.clock.now() + 3).faults
    assert f"stopped by {fault.code}" in send(pack, "balance-now").error
    assert f"stopped by {fault.code}" in send(pack, "resume").note
    assert f"cleared {fault.code}, which will be tested again" in send(pack, "clear-faults").note


def test_a_warning_that_stays_is_named():
    reply = send(SimulatedPack("demo-12s").showing(*WORN), "clear-faults")
    assert reply.ok and reply.note.endswith("still there: cell-weak, cell-resistance")


def test_a_target_that_does_not_apply_says_so_even_while_paused():
    pack = SimulatedPack("passive-used-12s")
    pack.state_at(10)
    assert send(pack, "pause").ok
    assert "3 %, but the gap is not held to it" in send(pack, "set-target", gap_pct=3).note
    assert pack.state_at(13).aim == "capacity"
    assert send(pack, "set-strategy", strategy="none").note == "the strategy is none"
    assert "none has no use for it" in send(pack, "set-target", gap_pct=3).note
    assert send(pack, "resume").ok
    assert "moves no charge" in send(pack, "balance-now").error


def test_an_open_tap_names_the_cells_beside_it():
    pack = SimulatedPack("demo-12s", faults=[Injection(kind="open-wire", time_s=0, target=5)])
    [fault] = [fault for fault in pack.state_at(3).faults if fault.code == "open-wire"]
    assert fault.detail == "tap 5 open: the sense lead between cells 5 and 6"
    assert (fault.cell, fault.cells) == (None, [5, 6])
