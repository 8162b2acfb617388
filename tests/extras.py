"""`make test` does without PyBaMM and Dask, so their tests are in `make acceptance`."""

import pytest

from sim.plant.scenario import BUILT_IN

EVERY_SCENARIO = [
    pytest.param(name, marks=[pytest.mark.slow] * name.startswith("physics-")) for name in BUILT_IN
]
