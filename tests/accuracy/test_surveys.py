import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import read_pack_log
from service.lab.survey.result import survey
from tests.accuracy.played import played
from tests.accuracy.surveys import CASES, score
from tests.sampling import LONG

pytestmark = pytest.mark.slow

ALIKE = {"aged-lfp-16s", "passive-used-12s"}  # to worn-lfp-16s and second-life-12s
# The charge by which each cell ends above cell 1, read off cell 1's own voltage curve.
LEAF_POINTS = [0, 6.7, 6.7, 2.1, 5.9, 5.8]


@pytest.mark.parametrize("name", sorted(CASES.keys() - ALIKE))
def test_the_true_cells_are_named_and_the_sigmas_cover_the_truth(name):
    found = score(name, seed=7)
    assert not found.accused
    # Like the daemon, it names one of the two cells beside a bad tap.
    assert len(found.missed) <= (name == "corroded-tap")
    assert all(sigmas.max() <= 3 for sigmas in found.sigmas.values())
    true_pct, _, least_pct, most_pct = found.stranded_pct
    assert least_pct <= true_pct <= most_pct or not found.sigmas


@pytest.mark.parametrize("cell", ["nmc", "nissan-leaf-2013-lmo"])
@pytest.mark.parametrize(("run", "within"), [("0p3c", 1.0), ("2c", 1.5), ("2p75c", 2.5)])
def test_the_leaf_string_ends_as_its_own_curve_says(shared, run, within, cell):
    log = read_pack_log(shared / "data/packs/nissan-leaf-6s" / f"discharge_{run}.csv.gz")
    found = survey(log, load_cell(cell), 65)
    assert 100 * (found.end_soc - found.end_soc[0]) == pytest.approx(LEAF_POINTS, abs=within)
    assert [(f.code, f.cell) for f in found.findings][:1] == [("cell-low", 1)]
    assert {(f.code, f.cell) for f in found.findings} <= {("cell-low", 1), ("cell-low", 4)}


@pytest.mark.parametrize("run", [pytest.param("0p3c", marks=LONG), "2c", "2p75c"])
def test_the_daemon_finds_the_leaf_strings_offsets_given_only_the_family(shared, run):
    rig = played(shared / "data/packs/nissan-leaf-6s" / f"discharge_{run}.csv.gz", "nmc", 65)
    soc = rig.snapshot.estimate.soc
    assert not rig.result().faults
    assert 100 * (soc - soc[0]) == pytest.approx(LEAF_POINTS, abs=1.5)


def test_a_car_of_an_unknown_make_is_surveyed(shared):
    log = read_pack_log(shared / "data/packs/car-96s/drive_and_fast_charge.csv.gz")
    found = survey(log, load_cell("lg-m50-nmc"), 110)
    assert not found.findings
    assert found.end_soc.mean() == pytest.approx(0.49, abs=0.08)  # the car's own estimate
    # Fresh readings against the current give 0.35 mΩ, by a plain regression.
    assert np.median(found.resistance_ohm) == pytest.approx(0.00035, rel=0.25)
    assert np.corrcoef(found.end_soc, log.cell_v[-3600:].mean(axis=0))[0, 1] > 0.9
