"""A part of each sweep; `make harm` runs them whole."""

import pytest

from tests.harm.cycling import field_pack, other_pack
from tests.harm.defects import FOLDER, MUST_SAY, defect_case
from tests.harm.foreign import NEEDED_PCT as FOREIGN
from tests.harm.foreign import foreign_pack
from tests.harm.variations import KINDS, varied_case
from tests.harm.verdict import failings
from tests.sampling import ALL_CASES, sample

pytestmark = pytest.mark.slow


def test_no_case_is_left_out():
    assert {path.stem for path in FOLDER.glob("*.toml")} == {*MUST_SAY, "can-outage"}


@pytest.mark.parametrize("name", MUST_SAY)
def test_a_defect_does_no_harm_and_is_named(name):
    wrong, figures = defect_case(name, seed=0)
    assert not failings(wrong), figures


@pytest.mark.parametrize("number", sample(range(len(KINDS)), 6), ids=KINDS.__getitem__)
def test_its_kind_does_no_harm_on_another_pack(number):
    wrong, figures = varied_case(number)
    assert not failings(wrong), figures


@pytest.mark.parametrize("name", ["worn-lfp-16s", "shallow-lfp-16s", "passive-used-12s"])
def test_a_pack_in_use_delivers_what_it_should(name):
    wrong, figures = field_pack(name, seed=0)
    assert not failings(wrong), figures


@pytest.mark.parametrize(
    "name", FOREIGN if ALL_CASES else ["just-lfp-8s", "nmc-under-nca-12s", "titanate-12s"]
)
def test_a_pack_of_another_make_delivers_what_it_should(name):
    wrong, figures = foreign_pack(name, seed=0)
    assert not failings(wrong), figures


def test_resistors_cost_no_discharge_while_the_capacities_are_unknown():
    wrong, figures = other_pack(4)
    assert figures["like"] == "passive-used-12s" and figures["delivered"] > figures["alone"] + 1
    assert not failings(wrong), figures
