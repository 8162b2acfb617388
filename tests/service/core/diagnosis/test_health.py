import pytest

from service.core.diagnosis.health import weak_cells
from tests.service.core.estimates import estimate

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
    assert not weak_cells(estimate(EVEN).health)
    found = weak_cells(estimate(EVEN, **learnt).health)
    assert [(symptom.code, symptom.cell) for symptom in found] == [(code, 3)] * bool(code)


def test_only_a_load_proves_a_size():
    assert not weak_cells(estimate(EVEN, capacity_ah=third(2.6, 3)).health, loaded=False)
