import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, read_load, read_ocv_table
from tests.service.lab.logfiles.sample import CLEAN, CURRENT_A, VOLTAGE_V, save


def test_load_needs_no_voltage(tmp_path, caplog):
    time_s, current_a = read_load(save(tmp_path, "time_s,current_a\n5,0\n65,-2\n"))
    assert (time_s.tolist(), current_a.tolist(), caplog.text) == ([0, 60], [0, -2], "")


def test_load_with_a_foreign_heading_needs_its_sign(tmp_path):
    path = save(tmp_path, "Time (min);Current (mA)\n0;0\n1,5;2000\n")
    with pytest.raises(InputError, match="--positive"):
        read_load(path)
    time_s, current_a = read_load(path, ReadOptions(positive="discharge"))
    assert (time_s.tolist(), current_a.tolist()) == ([0, 90], [0, -2])


def test_pack_voltage_shows_the_sign_of_a_load(tmp_path, caplog):
    pack = CLEAN.swap("current_a", "Amps", -CURRENT_A).swap("voltage_v", "Volts", 16 * VOLTAGE_V)
    assert read_load(save(tmp_path, pack))[1].tolist() == CURRENT_A.tolist()
    assert "reversed" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "soc,ocv_v\n0,3.0\n0.5,3.65\n1,4.2\n",
        "SOC (%);OCV (V)\n100;4,200\n50;3,650\n0;3,000\n",
        "Open circuit voltage [mV]\tState of charge\n3,000\t0%\n3,650\t50%\n4,200\t100%\n",
        "Cell 7\n\nSoC,Voltage\n0,3\n50,3.65\n50,3.65\n100,4.2\n",
    ],
)
def test_ocv_table(tmp_path, text):
    soc, ocv_v = read_ocv_table(save(tmp_path, text))
    assert soc == pytest.approx([0, 0.5, 1])
    assert ocv_v == pytest.approx([3.0, 3.65, 4.2])


@pytest.mark.parametrize("absent", ["nothing", "soc_ref", "current_a"])
def test_a_log_is_not_an_ocv_table(tmp_path, absent):
    assert read_ocv_table(save(tmp_path, CLEAN.without(absent))) is None


@pytest.mark.parametrize(
    ("rows", "message"),
    [("0,4.2\n1,3.0\n", "not depth"), ("0,3.0\n1,4.2\n1,4.1\n", "row 4.* two voltages")],
)
def test_ocv_table_must_be_one_rising_curve(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_ocv_table(save(tmp_path, "soc,ocv_v\n" + rows))
