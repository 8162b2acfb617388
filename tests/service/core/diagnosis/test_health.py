import numpy as np
import pytest

from service.core.diagnosis.health import HealthCheck
from service.core.diagnosis.progress import ProgressCheck
from tests.service.core.estimates import estimate

CAPACITY_AH = np.full(4, 3.0)
EVEN = [50] * 4


def third(value, others=0.0):
    return [others, others, value, others]


@pytest.mark.parametrize(
    ("learnt", "code"),
    [
        ({}, None),
        ({"capacity_ah": third(2.6, 3)}, "cell-weak"),
        ({"capacity_ah": third(2.6, 3), "capacity_sigma": 0.05}, None),
        ({"capacity_ah": 2.2}, None),  # all worn alike
        ({"resistance": third(2.5, 1)}, "cell-resistance"),
        ({"resistance": third(2.5, 1), "resistance_sigma": 0.5}, None),
        ({"leak": third(0.001)}, "cell-leaking"),
        ({"leak": third(0.01)}, "cell-draining"),
        ({"leak": third(0.01), "leak_sigma": 0.005}, None),
        ({"leak": third(-0.01)}, "reading-shifted"),
        ({"offset_v": third(0.03)}, "reading-shifted"),
    ],
)
def test_a_cell_is_named_only_on_proof(learnt, code):
    check = HealthCheck(CAPACITY_AH)
    assert not check.cells(estimate(EVEN), 30)
    found = check.cells(estimate(EVEN, **learnt), 6 * 3600)
    assert [(symptom.code, symptom.cell) for symptom in found] == [(code, 3)] * bool(code)


@pytest.mark.parametrize(("capacity_ah", "wrong"), [(1, True), (2, False), (3.5, False), (6, True)])
def test_a_pack_far_from_its_label_names_the_key(capacity_ah, wrong):
    found = HealthCheck(CAPACITY_AH).pack(estimate(EVEN, capacity_ah=capacity_ah), 30)
    assert ["`capacity_ah`" in symptom.detail for symptom in found] == [True] * wrong


@pytest.mark.parametrize(("resistance", "wrong"), [(5, False), (18, True)])
def test_so_does_one_of_far_more_resistance_than_busbars_add(resistance, wrong):
    found = HealthCheck(CAPACITY_AH).pack(estimate(EVEN, resistance=resistance), 30)
    assert ["`capacity_ah`" in symptom.detail for symptom in found] == [True] * wrong


@pytest.mark.parametrize(("between_s", "wrong"), [(3600, True), (3 * 86_400, False)])
def test_a_level_that_is_overturned_twice_in_a_day_is_a_wrong_config(between_s, wrong):
    check = HealthCheck(CAPACITY_AH)
    assert not check.pack(estimate(EVEN, refutations=1), 30)
    assert bool(check.pack(estimate(EVEN, refutations=2), between_s)) == wrong


def fed(answer):
    """The third cell is given half a point at a time, and moves by `answer` times that."""
    check = ProgressCheck(4)
    for step in range(20):
        believed = estimate(third(40 + answer * step / 2, 50))
        if found := check.examine(believed, np.array(third(0.005)), 0.0, run=True):
            return step / 2, found[0]
    return None


def test_a_cell_that_moves_about_as_counted_passes():
    assert not fed(0.7) and not fed(1.3)


@pytest.mark.parametrize("answer", [-1, 0, 4])
def test_one_that_does_not_is_stopped_within_three_points(answer):
    given_pct, symptom = fed(answer)
    assert given_pct <= 3 and (symptom.code, symptom.cell) == ("no-progress", 3)


def test_a_run_that_goes_to_and_fro_spends_its_budget():
    check, gap = ProgressCheck(4), 0.02
    doses = (np.array(third(0.01 * (-1) ** step)) for step in range(100))
    found = [bool(check.examine(estimate(third(48, 50)), dose, 0.0, run=True)) for dose in doses]
    assert 0.01 * found.index(True) == pytest.approx(4 * gap + 0.05, abs=0.011)
