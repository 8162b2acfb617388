import numpy as np
import pytest

from service.core.diagnosis.health import weak_cells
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
    assert not weak_cells(estimate(EVEN), CAPACITY_AH)
    found = weak_cells(estimate(EVEN, **learnt), CAPACITY_AH)
    assert [(symptom.code, symptom.cell) for symptom in found] == [(code, 3)] * bool(code)


def test_a_run_that_goes_to_and_fro_spends_its_budget():
    check, gap = ProgressCheck(), 0.02
    doses = (np.array(third(0.01 * (-1) ** step)) for step in range(100))
    found = [bool(check.examine(estimate(third(48, 50)), dose, 0.0, run=True)) for dose in doses]
    assert 0.01 * found.index(True) == pytest.approx(4 * gap + 0.05, abs=0.011)
