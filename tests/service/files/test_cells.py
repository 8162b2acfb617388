import json

import pytest

from service.files.cells import PRESETS, load_cell, save_cell
from service.files.errors import InputError
from tests.processes import SAMPLES

# Users keep their cell files, so this one must load for ever. A new version gets a new sample.
SAMPLE = SAMPLES / "cell-1.json"


def test_the_first_version_loads():
    cell = load_cell(SAMPLE)
    assert (cell.name, cell.credit) == ("sample", "Made up for the tests")
    assert (cell.capacity_ah, cell.min_v, cell.max_v) == (2.0, 2.8, 4.2)
    assert (cell.tau1_s, cell.tau2_s, cell.hysteresis_rate) == (10.0, 200.0, 50.0)
    assert cell.assumptions == ("Everything.",)


def test_a_saved_cell_is_the_sample_byte_for_byte(tmp_path):
    save_cell(load_cell(SAMPLE), tmp_path / "cell.json")
    assert (tmp_path / "cell.json").read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_a_windows_editor_loads(tmp_path, encoding):
    (tmp_path / "cell.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert load_cell(tmp_path / "cell.json").capacity_ah == 2.0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2, "new": 0', "version 2.*upgrade"),
        ('"capacity_ah": 2.0', '"capacity_ah": 0', "capacity_ah"),
        ('"capacity_ah": 2.0', '"capacity_ah": NaN', "capacity_ah"),
        ('"tau1_s"', '"tau_1_s"', "tau_1_s"),
        ('"min_v": 2.8', '"min_v": 4.3', "min_v must be below"),
        ('"r1_ohm"', '"r3_ohm"', "columns must be"),
        ('"temperature_c": 5.0', '"temperature_c": 25.0', "cold to warm"),
        ("[20.0, 3.5,", "[20.0, 4.5,", r"tables\.1.*must rise.*100 %"),
        ("[20.0, 3.5,", "[30.0, 3.5,", "same soc_pct"),
        ("[20.0, 3.5,", "[20.0, 3500,", r"tables\.1\.rows\.1"),
        ("[20.0, 3.5, 0.01, 0.02", "[20.0, 3.5, 0.01, Infinity", r"tables\.1\.rows\.1"),
        ("[20.0, 3.5,", "[NaN, 3.5,", r"tables\.1\.rows\.1"),
        ("[100.0, 4.14", "[1.0, 4.14", "end at 100"),
        ("  ]\n}", "", "JSON"),
    ],
)
def test_a_damaged_file_is_refused_by_key(tmp_path, old, new, message):
    (tmp_path / "cell.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"cell.json.*{message}"):
        load_cell(tmp_path / "cell.json")


@pytest.mark.parametrize("content", [b"", b"\x89PNG\xff\xfe", json.dumps([1]).encode()])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "cell.json").write_bytes(content)
    with pytest.raises(InputError, match="cellbalance fit"):
        load_cell(tmp_path / "cell.json")


def test_an_unknown_name_lists_the_presets():
    with pytest.raises(InputError, match=", ".join(PRESETS)):
        load_cell("a123")


def test_an_edited_cell_file_is_kept_when_another_takes_its_name(tmp_path):
    model, path = load_cell("lg-m50-nmc"), tmp_path / "mine.json"
    assert save_cell(model, path) is None and save_cell(model, path) is None
    for edit in "first", "second":
        path.write_text(edit)
        assert save_cell(model, path).read_text() == edit
    assert len(list(tmp_path.iterdir())) == 3 and load_cell(path).name == model.name
