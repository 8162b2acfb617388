import numpy as np
import pytest

from service.core.estimation.interface import Sample
from service.core.readings.hot_spot import HotSpot
from tests.service.core.estimation.pack import NCA

MAX_C = 55.0


def read(hot_spot, warmest_c, load_a):
    """Whether the voltages of one more minute are kept."""
    none = np.zeros(4)
    sample = Sample(60.0, load_a, none, load_a, none, none + 3.7, none + warmest_c)
    return bool(np.isfinite(hot_spot.screened(sample, NCA, MAX_C).cell_v).all())


@pytest.mark.parametrize(
    ("warmest_c", "load_a", "kept"),
    [(54, 2, True), (65, 2, False), (65, -2, False), (65, 0.1, True), (np.nan, 2, True)],
)
def test_only_loaded_voltages_of_an_overheated_pack_are_set_aside(warmest_c, load_a, kept):
    assert read(HotSpot(), warmest_c, load_a) == kept


def test_they_count_again_a_quarter_of_an_hour_after_the_cooling_ends():
    hot_spot = HotSpot()
    assert not any(read(hot_spot, warmest_c, 2) for warmest_c in np.linspace(65, 20, 91))
    assert 12 <= [read(hot_spot, 20, 2) for _ in range(30)].index(True) <= 15


def test_a_pack_that_cools_from_within_its_limits_is_read_throughout():
    hot_spot = HotSpot()
    assert all(read(hot_spot, warmest_c, 2) for warmest_c in np.linspace(54, 20, 69))
