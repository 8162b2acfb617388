"""On cells that are no preset's: 100 Ah, a straight curve and a plain resistance."""

from dataclasses import replace

import numpy as np
import pytest

from service.core.account import Account
from service.core.diagnosis.peers import Peers
from service.core.diagnosis.steps import Scale, Scan
from service.core.estimation.interface import Change, Sample
from service.core.tuning import MOST_STATES
from service.files.cells import load_cell
from tests.service.core.estimates import estimate

MODEL = load_cell("panasonic-18650pf-nca").scaled(100)
SLOPE_V, OHM, STEP_S = 0.8, 0.001, 60.0


class Pack:
    """An ampere is a point an hour."""

    def __init__(self, cells=6, model=MODEL):
        self.model, self.label_ah = model, np.full(cells, model.capacity_ah)
        self.soc, self.offset_v = np.full(cells, 0.5), np.zeros(cells)
        self.ohm, self.capacity_ah = np.full(cells, OHM), self.label_ah.copy()
        self.third = np.arange(cells) == min(2, cells - 1)
        self.peers, self.account = Peers.blank(cells), Account(np.zeros(cells))
        self.hours, self.said, self.standing = 0.0, {}, []

    def run(
        self, hours, load_a=0.0, leak_a=0.0, dose_a=0.0, answer=1.0, drift_v=0.0, believed_pct=50
    ):
        """All but the load go to the third cell. `answer` is the share of its dose that arrives."""
        balance_a, heat_c = dose_a * self.third, np.full(len(self.soc), 25.0)
        believed = estimate(believed_pct + 0 * self.soc, capacity_ah=100)
        believed.resistance_ohm[:] = OHM
        for step in range(round(3600 * hours / STEP_S)):
            self.hours += STEP_S / 3600
            current_a = load_a + answer * balance_a
            self.soc += (current_a - leak_a * self.third) * STEP_S / 3600 / self.capacity_ah
            self.offset_v += drift_v * self.third * STEP_S / 3600
            cell_v = 3.3 + SLOPE_V * self.soc + self.ohm * current_a + self.offset_v
            sample = Sample(STEP_S, load_a, balance_a, load_a, balance_a, cell_v, heat_c)
            account = self.account = self.account.after(sample, self.label_ah)
            scan = Scan(account.time_s, sample, cell_v, balance_a)
            _, seen = self.peers.watch(scan, Scale(self.model, self.ohm, 2e-4, OHM), account)
            if step % 5 == 4:
                self.standing = self.peers.judge(self.model, sample, account, believed)
            for symptom in seen + self.standing:
                self.said.setdefault((symptom.code, symptom.cell), self.hours)
        return self


@pytest.mark.parametrize(
    ("cause", "code"),
    [
        ({}, None),
        ({"leak_a": 0.2}, "cell-leaking"),
        ({"leak_a": 0.2, "dose_a": 0.2}, "cell-leaking"),  # its voltage shows nothing
        ({"leak_a": 1.5}, "cell-draining"),
        ({"drift_v": 0.01}, "reading-shifted"),
        ({"dose_a": 2, "answer": 0.7}, None),
        ({"dose_a": 0.5, "answer": 4}, None),  # as on a knee that the model lacks
        ({"dose_a": 2, "answer": 0}, "no-progress"),
        ({"dose_a": 2, "answer": -1}, "no-progress"),
    ],
)
def test_each_cause_has_its_code(cause, code):
    pack = Pack().run(0.5).run(14 if code == "cell-leaking" else 2.5, **cause)
    assert [key for key in pack.said if key[0] != "cell-leaking" or code == key[0]] == [
        (code, 3)
    ] * bool(code)


@pytest.mark.parametrize("answer", [-1, 0])
def test_a_cell_that_does_not_answer_is_stopped_within_three_points(answer):
    pack = Pack().run(0.5).run(2, dose_a=2, answer=answer)
    assert 2 * (pack.said["no-progress", 3] - 0.5) < 3


@pytest.mark.parametrize("drift_v", [0.3, -0.3])
def test_one_odd_reading_is_not_confirmed_by_its_own_return(drift_v):
    pack = Pack().run(0.5).run(5 / 60, drift_v=drift_v).run(5 / 60, drift_v=-drift_v)
    assert not pack.run(1).said


def test_a_leak_that_is_made_up_has_the_rate_of_its_dose():
    (symptom,) = Pack().run(24, leak_a=0.2, dose_a=0.2).standing
    assert symptom.detail == f"cell 3 loses {0.2 * 24:.1f} points a day"


def test_a_leak_that_has_ended_is_forgotten():
    pack = Pack().run(14, leak_a=0.2)
    assert pack.standing and not pack.run(72).standing


@pytest.mark.parametrize("cells", [2, 6])
def test_what_all_cells_do_is_no_fault(cells):
    pack = Pack(cells)
    pack.third[:] = True
    assert not pack.run(6, leak_a=2).said


def test_a_cell_of_little_over_half_the_size_is_neither_leaking_nor_misread():
    pack = Pack()
    pack.capacity_ah[2] = 55
    for _ in range(3):
        pack.run(1, load_a=-20).run(1).run(1, load_a=20).run(1)
    assert not pack.said and len(pack.peers.history.states) == MOST_STATES


@pytest.mark.parametrize(("load_a", "jump_v"), [(0, -0.03), (0, 0.03), (5, -0.1)])
def test_a_jump_is_no_leak(load_a, jump_v):
    pack = Pack().run(0.5, load_a)
    pack.offset_v[2] = jump_v
    assert list(pack.run(1, load_a).said) == [("reading-shifted", 3)]


@pytest.mark.parametrize(
    ("cells", "times", "named"), [(6, 3, True), (6, 1.4, False), (90, 1.3, True)]
)
def test_more_peers_show_a_smaller_resistance(cells, times, named):
    pack = Pack(cells)
    pack.ohm[2] *= times
    for _ in range(4):
        pack.run(5 / 60, load_a=-30).run(5 / 60)
    assert list(pack.said) == [("cell-resistance", 3)] * named
    assert pack.peers.resistive[2] == pytest.approx(times * named, rel=0.05)


def test_a_joint_that_comes_loose_under_load_stops_nothing():
    pack = Pack().run(0.5).run(0.5, load_a=-20)
    pack.ohm[2] *= 6
    assert list(pack.run(1, load_a=-20).run(1).said) == [("cell-resistance", 3)]


def starting_at(soc):
    pack = Pack()
    pack.soc[2] = soc
    return pack.run(0.5)


@pytest.mark.parametrize(("soc", "leak_a"), [(0.6, 1.5), (0.4, -1.5)])
def test_a_bms_may_bring_a_cell_to_the_others_but_what_goes_past_them_is_named(soc, leak_a):
    pack = starting_at(soc).run(6, leak_a=leak_a)
    assert {code for code, _ in pack.said} <= {"cell-leaking"}
    code = "cell-draining" if leak_a > 0 else "reading-shifted"
    assert (code, 3) in pack.run(3, leak_a=leak_a).said


def test_cells_that_a_bms_bleeds_are_not_called_leaking():
    pack = Pack()
    pack.third[4] = True
    pack.soc += 0.1 * pack.third
    assert not pack.run(0.5).run(6, leak_a=1.5).said
    assert pack.peers.other.rms_c_rate == pytest.approx(0.015, rel=0.3)


def test_a_balancer_that_undoes_our_work_is_reported_and_the_cell_is_left_alone_for_a_while():
    pack = starting_at(0.52).run(1.7, dose_a=2, leak_a=2)
    assert list(pack.said) == [("balancer-conflict", 3)]
    assert "cell 3 loses what it is given" in pack.peers.hold
    assert not pack.run(1.5).peers.hold


@pytest.mark.parametrize(
    ("cells", "code"),
    [([0, 1], "cell-leaking"), ([0], "cell-leaking"), ([2], "cell-draining")],
)
def test_cells_that_feed_the_bms_raise_only_a_warning(cells, code):
    pack = Pack(model=MODEL.scaled(10))
    pack.third = np.isin(np.arange(6), cells)
    said = pack.run(0.5).run(8, leak_a=0.1).said
    assert (code, cells[0] + 1) in said and {code, "cell-leaking"} >= {code for code, _ in said}


@pytest.mark.parametrize(("jumps", "named"), [(2, False), (3, True)])
def test_a_reading_that_keeps_jumping_and_coming_back_is_named(jumps, named):
    pack = Pack().run(0.5)
    for _ in range(jumps):
        pack.offset_v[2] = 0.05
        pack.run(1 / 60).offset_v[2] = 0.0
        pack.run(4 / 60)
    assert list(pack.said) == [("reading-shifted", 3)] * named


def test_a_joint_that_works_loose_under_a_steady_load_is_no_short():
    pack = Pack().run(0.5, load_a=-5)
    for _ in range(12):
        pack.ohm[2] += OHM
        pack.run(5 / 60, load_a=-5)
    assert "cell-draining" not in {code for code, _ in pack.said}


def test_a_leak_that_only_the_estimator_has_followed_is_a_warning():
    """The voltages here show nothing, as under a restless load."""
    pack = Pack()
    for hour in range(40):
        pack.run(1, believed_pct=50 - 0.1 * hour * pack.third)
    assert list(pack.said) == [("cell-leaking", 3)]


@pytest.mark.parametrize(("load_a", "short"), [(0, True), (-2.1, False)])
def test_a_joint_that_loosens_under_a_steady_load_is_no_short(load_a, short):
    pack = Pack().run(0.5, load_a).run(1, load_a, drift_v=-0.3)
    assert (("cell-draining", 3) in pack.said) == short


@pytest.mark.parametrize("restarted", [False, True])
def test_cells_that_may_still_relax_after_a_restart_are_no_reference(restarted):
    pack, believed = Pack().run(2 / 60), estimate(np.full(6, 50), capacity_ah=100)
    if restarted:
        believed = replace(
            believed,
            health=replace(believed.health, change=Change(*np.zeros((len(Change._fields), 6)))),
        )
    pack.peers.judge(MODEL, pack.peers.steps.scans[-1].sample, pack.account, believed)
    assert len(pack.peers.history.states) == (not restarted)


def test_a_cell_whose_lead_on_the_others_fades_as_it_is_charged_from_empty_is_no_short():
    """As a cold cell's does, which sags most on its knee."""
    pack = Pack()
    pack.soc[:], pack.offset_v[2] = 0.05, 0.3
    pack.run(0.25, load_a=10, believed_pct=5)
    assert not pack.run(0.5, load_a=10, drift_v=-0.6, believed_pct=5).said


@pytest.mark.parametrize(("sigma", "named"), [(0.2, True), (0.45, False)])
def test_with_no_step_the_estimator_names_a_joint_once_it_is_sure(sigma, named):
    pack = Pack().run(0.2, load_a=10)
    sample = pack.peers.steps.scans[-1].sample
    own = {"resistance": 1 + 2.2 * pack.third, "resistance_sigma": sigma * pack.third + 0.02}
    seen = pack.peers.judge(MODEL, sample, pack.account, estimate([50] * 6, capacity_ah=100, **own))
    assert [(symptom.code, symptom.cell) for symptom in seen] == [("cell-resistance", 3)] * named
