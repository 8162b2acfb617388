import pytest

from service.core.safety.faults import FAULTS
from tests.service.telemetry.packs import WORN, SimulatedPack


def test_a_bleeding_cell_shows_its_current():
    state = SimulatedPack("passive-12s").state_at(15)
    fullest = 4
    assert state.balance_a[fullest] == pytest.approx(-state.cell_v[fullest] / 15, abs=0.002)


def test_each_cells_warning_has_its_own_events_and_balancing_goes_on(logs):
    pack = SimulatedPack("demo-12s")
    with pack.feed.events() as queue:
        state = pack.showing(*WORN).state_at(1)
        pack.showing(*WORN[1:]).controller.faults.clear()
        pack.state_at(1.2)
        events = [queue.get_nowait() for _ in range(queue.qsize())]
    assert state.mode == "balancing" and state.flows
    assert [(e.event, e.code, e.cell) for e in events if e.code] == [
        *(("fault-raised", code, cell) for code, _, cell, _ in WORN),
        ("fault-cleared", "cell-weak", 9),
    ]
    assert (events[0].severity.value, events[0].remedy) == ("warning", FAULTS["cell-weak"].remedy)
    assert {line["log_level"] for line in logs if line["event"] == "fault"} == {"warning"}


def test_the_gravest_fault_comes_first(samples):
    state = samples["draining"][1]
    assert state.mode == "fault"
    assert [fault.cell for fault in state.faults] == [5, 9, 2, 9]


def test_usable_charge_is_the_plants_and_unknown_when_blind(samples):
    pack = SimulatedPack("relay-matrix-20s")
    state, cells = pack.state_at(1), pack.rig.plant.pack.cells
    held_ah = cells.soc * cells.capacity_ah
    room_ah = cells.capacity_ah - held_ah
    assert state.usable_ah == pytest.approx(held_ah.min() + room_ah.min(), rel=0.01)
    assert room_ah[state.charge_limiting_cell - 1] == pytest.approx(room_ah.min(), rel=0.01)
    assert held_ah[state.discharge_limiting_cell - 1] == pytest.approx(held_ah.min(), rel=0.01)
    blind = samples["blind"][1]
    assert (blind.usable_ah, blind.added_ah, blind.charge_limiting_cell) == (None, None, None)


@pytest.mark.parametrize(
    ("strategy", "aim"), [("optimal", "equal-soc"), ("voltage", "equal-voltage"), ("none", None)]
)
def test_the_aim_follows_the_strategy(strategy, aim):
    pack = SimulatedPack()
    pack.controller.balancer.configure(
        pack.config.balancing.model_copy(update={"strategy": strategy})
    )
    assert pack.state_at(1).aim == aim


def test_bleed_resistors_on_a_pack_in_use_aim_at_capacity():
    assert SimulatedPack("passive-used-12s").state_at(10).aim == "capacity"
