"""Fits to measured cells."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from service.cli import main
from service.files.cells import PRESETS, load_cell
from service.files.errors import InputError
from service.lab.fitting import fit
from service.lab.fitting.placement import place
from service.lab.fitting.report import rms_error_mv
from service.lab.logfiles import read_log, read_pack_log
from service.lab.tracking.track import replay_log

MANUAL = Path(__file__).parents[4] / "docs" / "validation.md"
RECIPES = Path(__file__).parents[4] / "service/files/presets/refit.sh"
LFP, LG, LEAF, NCA = PRESETS
UNSEEN = {
    LFP: ["drive_*"],
    LG: ["cycle_c2_[124]*", "cycle_c10_0c*"],
    LEAF: ["cycle_*", "cccv_*"],
    NCA: ["drive_*"],
}


def documented_arguments(name, folder):
    commands = re.findall(r"^cellbalance (fit .*)", RECIPES.read_text().replace("\\\n", ""), re.M)
    (command,) = (command for command in commands if f"presets/{name}.json" in command)
    for word in shlex.split(command):
        if word.startswith("$DATA/"):
            yield from map(str, sorted(folder.glob(word.removeprefix("$DATA/"))))
        else:
            yield word


def unseen_paths(name, folder):
    return [path for pattern in UNSEEN[name] for path in sorted((folder / name).glob(pattern))]


def errors_mv(log, model):
    run = place(log, log.reference_soc, model.capacity_ah)
    return rms_error_mv(run, model), rms_error_mv(run, model, (0.1, 0.95))


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_the_output_of_its_documented_command(name, shared, tmp_path, monkeypatch):
    arguments = list(documented_arguments(name, shared / "data/cells"))
    assert set(arguments).isdisjoint(map(str, unseen_paths(name, shared / "data/cells")))
    monkeypatch.chdir(tmp_path)
    Path("service/files/presets").mkdir(parents=True)
    assert CliRunner().invoke(main, arguments).exit_code == 0

    made, preset = load_cell(f"service/files/presets/{name}.json"), load_cell(name)
    # Another machine's linear algebra may round the last digit the other way.
    for key, value in vars(replace(preset, tables=None)).items():
        if key != "tables":
            assert getattr(made, key) == (approx(value, 0.01) if type(value) is float else value)
    assert made.tables.values == approx(preset.tables.values, rel=0.0001, abs=0.0003)
    assert made.tables.activation_k == approx(preset.tables.activation_k, rel=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_the_manual_has_the_errors_on_runs_that_no_preset_saw(name, shared):
    paths = unseen_paths(name, shared / "data/cells")
    assert len(paths) >= 2
    for path in paths:
        everywhere, middle = errors_mv(read_log(path), load_cell(name))
        row = f"`{path.name.removesuffix('.csv.gz')}` | {everywhere:.0f} | {middle:.0f} |"
        assert row in MANUAL.read_text()


@pytest.mark.parametrize(
    ("name", "run"),
    [
        (LEAF, "cycle_1c_25c"),
        (LEAF, "cccv_charge_25c"),
        (LG, "cycle_c2_10c"),
        (LG, "cycle_c2_25c"),
        (LG, "cycle_c2_45c"),
    ],
)
def test_a_preset_tracks_a_run_that_it_was_not_fitted_on_within_a_point(shared, name, run):
    path = shared / f"data/cells/{name}/{run}.csv.gz"
    assert str(path) not in documented_arguments(name, shared / "data/cells")
    log = read_log(path)
    track = replay_log(replace(log, reference_soc=None), load_cell(name))
    assert np.sqrt(np.mean((track.soc - log.reference_soc) ** 2)) < 0.01


def test_the_leaf_preset_has_the_knee_of_another_leaf_string(shared):
    """The points above cell 1 were read off that cell's own voltage curve."""
    log = read_pack_log(shared / "data/packs/nissan-leaf-6s/discharge_0p3c.csv.gz")
    soc = np.linspace(0, 0.15, 151)
    circuit = load_cell(LEAF).scaled(61).at(soc, log.temperature_c[-1, 0])
    drop_v = log.current_a[-1] * (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm)
    end_pct = 100 * np.interp(log.cell_v[-1], circuit.ocv_v - circuit.hysteresis_v + drop_v, soc)
    assert end_pct - end_pct[0] == approx([0, 6.7, 6.7, 2.1, 5.9, 5.8], abs=1)


def test_hot_charges_alone_list_what_they_lack(shared):
    logs = [read_log(path) for path in (shared / "data/cells/lfp-102ah").glob("charge_1c_*")]
    assumed = " ".join(fit(logs).assumptions)
    assert [lack in assumed for lack in ("no rest", "no discharge", "near 25 °C")] == [True] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "files", "drive", "limit_mv"),
    [
        (LFP, ["ocv_discharge_25c"], "drive_udds_25c", 50),
        (LFP, ["ocv_discharge_25c", "ocv_charge_25c", "pulse_25c"], "drive_udds_25c", 20),
        (NCA, ["ocv_discharge_25c"], "drive_mixed1_25c", 90),
        (NCA, ["hppc_25c"], "drive_mixed1_25c", 12),
        (NCA, ["hppc_25c"], "drive_udds_0c", 45),
        (NCA, ["hppc_25c", "hppc_0c"], "drive_udds_0c", 25),
    ],
)
def test_a_few_logs_without_soc_predict_an_unseen_drive(shared, name, files, drive, limit_mv):
    *logs, unseen = (read_log(shared / f"data/cells/{name}/{f}.csv.gz") for f in (*files, drive))
    model = fit([replace(log, reference_soc=None) for log in logs])
    soc = 1 - (1 - unseen.reference_soc) * load_cell(name).capacity_ah / model.capacity_ah
    _, error_mv = errors_mv(replace(unseen, reference_soc=soc), model)
    print(f"{name} from {', '.join(files)}: {error_mv:.0f} mV on {drive}")
    assert error_mv < limit_mv


def test_heavy_pulses_at_half_charge_are_not_taken_for_an_empty_cell(shared):
    log = read_log(shared / f"data/cells/{LFP}/pulse_25c.csv.gz")
    with pytest.raises(InputError, match="never empty"):
        fit([replace(log, reference_soc=None)])


# Each capacity is the cycler's own count at the end of the discharge.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "capacity_ah"),
    [("digatron_lg_hg2_1c_discharge.csv", 2.726), ("maccor_cycling.010", 1.938)],
)
def test_an_export_with_a_whole_discharge_gives_a_model(shared, file, capacity_ah):
    model = fit([read_log(shared / "data/raw-exports" / file)])
    assert model.capacity_ah == approx(capacity_ah, rel=0.005)
    assert 3.5 < model.at(np.array(0.5), 25.0).ocv_v < 3.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("arbin_a123_top_up.xlsx", "never empty"),
        ("biologic_btlab.txt", "never empty"),
        ("neware_flat.csv", "whole lithium cell"),
    ],
)
def test_an_export_that_cannot_give_a_model_says_why(shared, file, message):
    with pytest.raises(InputError, match=message):
        fit([read_log(shared / "data/raw-exports" / file)])
