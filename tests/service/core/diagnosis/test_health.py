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
    ],
)
def test_a_cell_is_named_only_on_proof(learnt, code):
    check = HealthCheck(CAPACITY_AH)
    assert not check.cells(estimate(EVEN))
    found = check.cells(estimate(EVEN, **learnt))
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


def test_a_run_that_goes_to_and_fro_spends_its_budget():
    check, gap = ProgressCheck(), 0.02
    doses = (np.array(third(0.01 * (-1) ** step)) for step in range(100))
    found = [bool(check.examine(estimate(third(48, 50)), dose, 0.0, run=True)) for dose in doses]
    assert 0.01 * found.index(True) == pytest.approx(4 * gap + 0.05, abs=0.011)
