import numpy as np
import pytest

from tests.service.core.estimation.pack import LFP, Pack


def offset_after_two_minutes(offset_a, loads_a):
    """On the plateau, where voltage has nothing to say about it."""
    pack = Pack(LFP, [0.5, 0.5], offset_a=offset_a)
    pack.estimator.set_soc(pack.cells.soc, 0.01)
    for load_a in np.resize(loads_a, 24):
        pack.step(5.0, load_a)
    return pack.estimate.current_offset_a


@pytest.mark.parametrize("offset_a", [-0.025, 0.015])
def test_a_rest_shows_most_of_the_offset(offset_a):
    assert offset_after_two_minutes(offset_a, [0.0]) == pytest.approx(offset_a, rel=0.15)


@pytest.mark.parametrize("loads_a", [[-0.083], [0.2, -0.16]], ids=["C/30", "small mean"])
def test_a_load_is_not_taken_for_an_offset(loads_a):
    assert offset_after_two_minutes(0.0, loads_a) == pytest.approx(0.0, abs=0.002)
