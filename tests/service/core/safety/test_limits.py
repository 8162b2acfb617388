"""Oversized and absurd files are refused by a stated limit, with exit status 2."""

import pytest
from click.testing import CliRunner

from service.cli import main
from service.files.toml import read_toml
from tests.processes import SAMPLES
from tests.service.daemon.test_config import CONFIG

CELL = (SAMPLES / "cell-1.json").read_text()
LOG = "time_s,current_a,voltage_v\n0,0,3.7\n10,1,3.8\n"
WIDE = "time_s,current_a," + ",".join(f"V{cell}" for cell in range(1000)) + "\n"

CASES = {
    "one line.csv": ("1," * 2_500_000, "row 1 is past the limit of 250,000 characters"),
    "long row.csv": (LOG + "1," * 130_000 + "\n", "row 4 is past the limit of 250,000"),
    "columns.csv": ("a," * 5001 + "\n" + "1," * 5001, "limit of 5,000 columns"),
    "values.csv": (WIDE + "1,2\n" * 100_000, "limit of 100,000,000 values"),
    "centuries.csv": (LOG + "1e10,1,3.8\n", "row 4, 'time_s': '1e10' is past the limit of 100"),
    "number.csv": (LOG + "1e308,1,3.8\n", "too large"),
    "nested.toml": ("\na = " + "[" * 2000 + "]" * 2000, "nested too deeply"),
    "dotted.toml": ("a." * 30_000 + "a = 1", "over 16 parts"),
    "quoted.toml": ('"a".' * 30_000 + "a = 1", "over 16 parts"),
    "digits.toml": ("a = " + "1" * 5000, "thousands of digits"),
    "hex.toml": ("version = 0x" + "f" * 5000, "thousands of digits"),
    "keys.toml": ("".join(f"k{key} = 1\n" for key in range(1001)), "limit of 1,000"),
    "complaints.toml": (CONFIG + "".join(f"k{key} = 1\n" for key in range(25)), "and 5 more"),
    "amperes.toml": (
        CONFIG.replace("= 50", "= 1e308"),
        "limits.charge_a: 1e+308 is absurdly large",
    ),
    "nothing.toml": (CONFIG.replace("= 50", "= 1e-308"), "absurdly small"),
    "capacity.json": (CELL.replace('ah": 2.0', 'ah": 1e308'), "capacity_ah: 1e+308 is absurdly"),
    "ohms.json": (CELL.replace("0.01, 0.02", "0.01, 1e300"), "rows: 1e+300 is absurdly"),
    "version.json": (CELL.replace('"version": 1', '"version": "1"'), 'should be 1, not "1"'),
    "size.json": (CELL + " " * 5_000_000, "limit of 5 MB"),
}


@pytest.mark.parametrize("name", CASES)
def test_refusal_names_the_limit(tmp_path, name):
    content, complaint = CASES[name]
    path, out = tmp_path / name, tmp_path / "out.csv"
    path.write_text(content)
    arguments = {
        ".csv": ["replay", path, "--cell", "a123-26650-lfp", "--out", out],
        ".toml": ["check", path, "--offline"],
        ".json": ["replay", "log.csv", "--cell", path, "--out", out],
    }
    result = CliRunner().invoke(main, list(map(str, arguments[path.suffix])))
    assert result.exit_code == 2
    assert complaint in result.output
    assert "upgrade" not in result.output


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_text_and_comments_are_not_limited(tmp_path, quote):
    text = "[{a." * 100 + " # "
    (tmp_path / "a.toml").write_text(f"# it's {text}\na = {quote}{text}{quote}\nb = [[1.5], [2]]")
    assert read_toml(tmp_path / "a.toml") == {"a": text, "b": [[1.5], [2]]}
