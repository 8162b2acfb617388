"""Fits to measured cells."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from service.cells import PRESETS, load_cell
from service.cli import main
from service.errors import InputError
from service.fitting import fit
from service.fitting.placement import place
from service.fitting.report import rms_error_mv
from service.logs import read_log

MANUAL = Path(__file__).parents[3] / "docs" / "cells.md"
LFP, NCA = PRESETS


def documented_arguments(name, folder):
    commands = re.findall(r"^cellbalance (fit .*)", MANUAL.read_text().replace("\\\n", ""), re.M)
    (command,) = (command for command in commands if f"presets/{name}.json" in command)
    for word in shlex.split(command):
        if word.startswith("$DATA/"):
            yield from map(str, sorted(folder.glob(word.removeprefix("$DATA/"))))
        else:
            yield word


def errors_mv(log, model):
    run = place(log, log.reference_soc, model.capacity_ah)
    return rms_error_mv(run, model), rms_error_mv(run, model, (0.1, 0.95))


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_the_output_of_its_documented_command(name, shared, tmp_path, monkeypatch):
    arguments = list(documented_arguments(name, shared / "data/cells"))
    assert not any("drive_" in argument for argument in arguments)
    monkeypatch.chdir(tmp_path)
    Path("service/cells/presets").mkdir(parents=True)
    assert CliRunner().invoke(main, arguments).exit_code == 0

    made, preset = load_cell(f"service/cells/presets/{name}.json"), load_cell(name)
    # Another machine's linear algebra may round the last digit the other way.
    for key, value in vars(replace(preset, tables=None)).items():
        if key != "tables":
            assert getattr(made, key) == (approx(value, 0.01) if type(value) is float else value)
    assert made.tables.values == approx(preset.tables.values, rel=0.0001, abs=0.0003)
    assert made.tables.activation_k == approx(preset.tables.activation_k, rel=0.01)


@pytest.mark.parametrize("name", PRESETS)
def test_the_manual_has_the_errors_on_drive_runs_that_no_preset_saw(name, shared):
    paths = sorted((shared / "data/cells" / name).glob("drive_*"))
    assert len(paths) >= 3
    for path in paths:
        everywhere, middle = errors_mv(read_log(path), load_cell(name))
        row = f"`{path.name.removesuffix('.csv.gz')}` | {everywhere:.0f} | {middle:.0f} |"
        assert row in MANUAL.read_text()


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
