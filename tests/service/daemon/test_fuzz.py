"""Damaged files either open with sound values or are refused as bad input. Nothing else escapes.

FUZZ_ROUNDS=100 runs a hundred times as many.
"""

import os
import random
import re
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from service.core.commands import RefusedError
from service.daemon.config import load_config
from service.files.cells import load_cell
from service.files.errors import InputError
from service.lab.logfiles import read_load, read_log, read_ocv_table, read_pack_log
from service.lab.recordings.reader import read_recording
from service.telemetry.commands import parse_command
from sim.plant.scenario import load_scenario
from tests.processes import SAMPLES
from tests.service.lab.logfiles.sample import CLEAN

pytestmark = pytest.mark.filterwarnings("error")

HERE = Path(__file__).parents[1]
ROOT = HERE.parents[1]
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
NUMBERS = [
    *(b"0", b"-1", b"1e308", b"-1e308", b"1e-320", b"1e-29", b"1e11", b"65535", b"nan", b"inf"),
    *(b"9" * 30, b"9" * 5000, b"true", b'"1"', b"[]", b"{}", b"", b"1,5", b"25:61:61"),
]
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\0\xff,;\t \"'[]{}.:=#\\-/("),
    *(text.encode() for text in ("²", "٣", "\ufeff", "°", "2025-02-30", "EST", "unavailable")),
]


def mutants(originals, count):
    rng = random.Random(0)
    for _ in range(count * ROUNDS):
        data = rng.choice(originals)
        for _ in range(rng.choice([1, 1, 2, 5])):
            data = mutated(data, rng)
        yield data


def mutated(data, rng):
    at = rng.randrange(len(data) + 1)
    kind = rng.randrange(8)
    if kind < 3 and (number := re.compile(rb"-?\d[\d.]*").search(data, at)):
        return data[: number.start()] + rng.choice(NUMBERS) + data[number.end() :]
    if kind < 5:
        return data[:at] + rng.choice(PIECES) + data[at + rng.randrange(2) :]
    if kind == 5:
        return data[:at] + data[at + rng.choice([1, 5, 40, len(data)]) :]
    lines = data.split(b"\n")
    line = rng.randrange(len(lines))
    lines.insert(rng.randrange(len(lines)), lines[line] if kind == 6 else lines.pop(line))
    return b"\n".join(lines)


def opened(read, path, contents):
    """What the reader made of each content that it took. The last one stays at `path`."""
    results = []
    for content in contents:
        path.write_bytes(content)
        with suppress(InputError):
            results.append(read(path))
    assert results
    return results


def contents(folder, pattern):
    return [path.read_bytes() for path in sorted(folder.glob(pattern))]


LOGS = [*contents(HERE / "lab/logfiles/exports", "*.csv"), CLEAN.text().encode()]


@pytest.mark.parametrize("read", [read_log, read_pack_log])
def test_logs(tmp_path, read):
    for log in opened(read, tmp_path / "log.csv", mutants(LOGS, 300)):
        assert log.time_s[0] == 0
        assert (np.diff(log.time_s) > 0).all()
        assert np.flatnonzero(~np.isfinite(log.current_a)).tolist() == [g.row for g in log.gaps]
        assert np.nanmax(log.voltage_v if read is read_log else log.cell_v) <= 6


def test_loads(tmp_path):
    for time_s, current_a in opened(read_load, tmp_path / "load.csv", mutants(LOGS, 150)):
        assert np.isfinite(np.diff(time_s) @ current_a[1:])


def test_ocv_tables(tmp_path):
    table = b"SOC (%);OCV (V)\n100;4,2\n50;3,65\n20;3,5\n0;3,0\n"
    for curve in opened(read_ocv_table, tmp_path / "ocv.csv", mutants([table], 100)):
        assert curve is None or (np.isfinite(curve).all() and (np.diff(curve[0]) > 0).all())


@pytest.mark.parametrize(
    ("read", "folder"), [(load_config, "deploy/examples"), (load_scenario, "sim/scenarios")]
)
def test_settings(tmp_path, read, folder):
    bare = [re.sub(rb"(?m)(^| )#.*", b"", text) for text in contents(ROOT / folder, "*.toml")]
    for config in opened(read, tmp_path / "pack.toml", mutants(bare, 200)):
        assert np.isfinite(config.design.capacity_ah / config.design.limits.charge_a).all()


def test_cell_files(tmp_path):
    samples = contents(SAMPLES, "cell-*.json")
    for cell in opened(load_cell, tmp_path / "cell.json", mutants(samples, 300)):
        assert np.isfinite(cell.scaled(100).at(np.linspace(0, 1, 5), -20.0)).all()


@pytest.mark.parametrize("version", [1, 4])
def test_recordings(tmp_path, version):
    magic, packed = (SAMPLES / f"recording-{version}.cbrec").read_bytes().split(b"\n", 1)
    bodies = mutants([zlib.decompress(packed)], 40)
    files = (magic + b"\n" + zlib.compress(body, 0) for body in bodies)
    assert all(found.cycles for found in opened(read_recording, tmp_path / "a.cbrec", files))


def test_commands():
    samples = [b'{"command": "set-soc", "soc_pct": [50, 60.5], "id": 7}', b'{"command": "pause"}']
    taken = set()
    for payload in mutants(samples, 300):
        with suppress(RefusedError):
            taken.add(parse_command(payload).command)
    assert taken == {"set-soc", "pause"}
