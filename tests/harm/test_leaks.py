"""Slow leaks are named, with or without an equalizer that makes them up."""

import pytest

from tests.harm.defects import FOLDER, defect_case
from tests.harm.leaks import leaking_pack
from tests.harm.verdict import failings

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [path.stem for path in sorted(FOLDER.glob("leak-*.toml"))])
def test_a_leak_is_named_on_a_pack_that_is_left_alone(name):
    wrong, figures = defect_case(name, seed=0, strategy="none")
    assert not failings(wrong), figures


@pytest.mark.parametrize("name", ["aged-lfp-16s", "second-life-12s"])
@pytest.mark.parametrize("strategy", ["optimal", "none"])
def test_one_and_a_half_points_a_day_are_named_within_five_days(name, strategy):
    wrong, figures = leaking_pack(f"{name},{strategy},1.5", seed=0)
    assert not failings(wrong), figures
