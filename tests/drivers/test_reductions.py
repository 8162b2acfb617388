import numpy as np
import pytest

from drivers import reductions

rng = np.random.default_rng(0)
ARRAYS = [rng.normal(size=shape) for shape in (1, 4, 5, (3, 4))]
ARRAYS += [np.array([1.0, np.nan, 3.0, 2.0, 0.0]), np.zeros(3), ARRAYS[-1].T]


@pytest.mark.parametrize("values", ARRAYS)
@pytest.mark.parametrize(
    ("ours", "numpys"),
    [
        (reductions.largest, np.max),
        (reductions.smallest, np.min),
        (reductions.mean_of, np.mean),
        (reductions.median_of, np.median),
        (reductions.anywhere, np.any),
        (reductions.everywhere, np.all),
    ],
)
def test_each_gives_numpys_result_and_leaves_the_array_alone(ours, numpys, values):
    before = values.copy()
    np.testing.assert_equal(ours(values), numpys(values))
    np.testing.assert_equal(values, before)
