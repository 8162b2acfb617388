import numpy as np
import pytest
from click.testing import CliRunner

from service.cli.replay import replay
from service.files.errors import InputError
from tests.service.core.estimation.pack import LFP, NCA, Pack

HEADER = "time_s,current_a,voltage_v,temperature_c,soc_ref"


@pytest.fixture(scope="module")
def rows():
    pack, rows = Pack(NCA, [0.8]), []
    for step in range(60):
        sample = pack.sample(10.0 * bool(step), -2.0 * (step % 20 > 4))
        rows.append([pack.time_s, sample.pack_a, sample.cell_v[0], 25.0, pack.cells.soc[0]])
    return np.array(rows)


@pytest.fixture
def run(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags, rows=rows, cell=NCA.name):
        np.savetxt("log.csv", rows, "%.5f", ",", header=HEADER, comments="")
        arguments = ["log.csv", "--cell", cell, "--out", "out.csv", *flags]
        return CliRunner().invoke(replay, arguments, catch_exceptions=False)

    return run


def written():
    return np.genfromtxt("out.csv", delimiter=",", names=True)


def test_writes_a_row_per_sample(run, rows):
    assert "RMSE" in run().stdout
    table = written()
    assert table.dtype.names == ("time_s", "current_a", "voltage_v", "soc_pct", "soc_sigma_pct")
    assert table["soc_pct"] == pytest.approx(100 * rows[:, 4], abs=1.5)


def test_capacity_scales_the_cell(run, rows):
    large = rows * [1, 40, 1, 1, 1]
    printed = run("--capacity-ah", "113.2", rows=large).stdout
    assert float(printed.split("capacity")[1].split()[0]) == pytest.approx(113.2, rel=0.05)
    assert written()["soc_pct"] == pytest.approx(100 * rows[:, 4], abs=1.5)
    assert run("--capacity-ah", "0").exit_code == 2


def test_the_reference_has_no_say(run, rows):
    run()
    honest = written()
    run(rows=rows * [1, 1, 1, 1, 0.5])
    assert (written() == honest).all()


def test_an_initial_soc_settles_what_a_flat_curve_cannot(run, rows):
    resting = rows * [1, 0, 0, 1, 1] + [0, 0, LFP.at(np.array(0.5), 25.0).ocv_v, 0, 0]
    run(rows=resting, cell=LFP.name)
    assert written()["soc_sigma_pct"][0] > 10
    run("--initial-soc", "55", rows=resting, cell=LFP.name)
    assert written()["soc_sigma_pct"][0] < 2.1
    assert written()["soc_pct"][0] == pytest.approx(55, abs=0.5)


def test_a_wrong_initial_soc_is_reported_and_dropped(run):
    assert "contradicted" in run("--initial-soc", "20").stderr
    assert written()["soc_pct"][0] == pytest.approx(80, abs=2)


def test_the_wrong_chemistry_is_reported(run):
    assert "check --cell" in run(cell="a123-26650-lfp").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "net_ah", "first_v"),  # by each cycler's own counters and first row
    [
        ("arbin_a123_top_up.xlsx", 0.013414, 3.4507),
        ("biologic_btlab.txt", -0.032371, 3.5181),
        ("digatron_lg_hg2_1c_discharge.csv", -2.72639, 4.1927),
        ("maccor_cycling.010", 0.7344, 4.1001),
        ("neware_flat.csv", -0.004501, 2.917),
    ],
)
def test_a_raw_export_replays_in_the_right_units(shared, run, name, net_ah, first_v):
    cell = LFP if "a123" in name else NCA
    arguments = [str(shared / "data/raw-exports" / name), "--cell", cell.name, "--out", "out.csv"]
    assert CliRunner().invoke(replay, arguments, catch_exceptions=False).exit_code == 0
    table = written()
    moved_ah = table["current_a"][1:] @ np.diff(table["time_s"]) / 3600
    assert moved_ah == pytest.approx(net_ah, rel=0.12)  # Maccor's is a small difference of sums
    assert table["voltage_v"][0] == pytest.approx(first_v, abs=1e-3)
    assert ((table["soc_pct"] >= 0) & (table["soc_pct"] <= 100)).all()


def test_draws_the_estimate(run, tmp_path):
    run("--plot", "soc.png")
    assert (tmp_path / "soc.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "./log.csv"], "would overwrite"),
        (["--out", "link.csv"], "would overwrite"),
        (["--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["--out", "absent/out.csv"], "no folder"),
        (["--plot", "soc.txt"], ".png"),
        (["--initial-soc", "101"], "0 to 100"),
        (["--initial-soc", "nan"], "0 to 100"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(run, tmp_path, flags, message):
    (tmp_path / "link.csv").symlink_to("log.csv")
    with pytest.raises(InputError, match=message):
        run(*flags)
    assert (tmp_path / "log.csv").read_text().startswith(HEADER)
    assert not (tmp_path / "out.csv").exists()
