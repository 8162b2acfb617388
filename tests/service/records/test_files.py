"""The folder's caps, damaged files and exports."""

import csv
import io
import os
import random
import zlib

import can
import pytest
from click.testing import CliRunner

from drivers.canbus.link import CanFrame
from service.cli import main
from service.files.errors import InputError
from service.lab.recordings.exports import write_csv
from service.lab.recordings.reader import is_recording, read_recording
from service.records.folder import Folder
from service.records.settings import RecorderSettings
from tests.replays import replay_recording
from tests.service.records.bench import Bench

NOISE = [random.Random(0).randbytes(300_000)]  # does not compress


@pytest.fixture
def header(faulted):
    return read_recording(faulted.recordings[0]).header


def numbers(folder):
    return sorted(int(path.name.split(".")[1]) for path in folder.glob("pack.*.cbrec"))


def test_the_oldest_recordings_make_room_and_other_files_stay(tmp_path, header):
    others = [tmp_path / name for name in ("notes.txt", "pack-2.000001.x.request.cbrec")]
    for path in others:
        path.write_bytes(NOISE[0])
    folder = Folder(RecorderSettings(folder=tmp_path, folder_mb=1), "pack", 0.0)
    for hour in range(5):
        header.zero_unix_s -= 86_400  # a wall clock that runs backwards
        folder.save(header, NOISE, 3600.0 * hour, 1.0)
    folder.save(header, [os.urandom(1_100_000)], 20_000.0, 1.0)
    assert numbers(tmp_path) == [3, 4, 5]
    assert all(path.exists() for path in others)


def test_daily_writes_are_capped_also_across_a_restart(tmp_path, header):
    settings = RecorderSettings(folder=tmp_path, daily_mb=1)
    folder = Folder(settings, "pack", 0.0)
    for share, saved in (0.5, 1), (0.5, 1), (1.0, 2), (1.0, 3), (1.0, 3):
        folder.save(header, NOISE, 10.0, share)
        assert len(numbers(tmp_path)) == saved
    folder = Folder(settings, "pack", 0.0)
    for time_s, saved in (10.0, 3), (86_500.0, 4):
        folder.save(header, NOISE, time_s, 1.0)
        assert len(numbers(tmp_path)) == saved


def test_a_request_is_refused_once_the_day_is_used_up(tmp_path):
    bench = Bench(tmp_path)
    bench.folder.mkdir()
    (bench.folder / "demo-12s.000001.x.request.cbrec").write_bytes(bytes(1_000_000))
    with bench.recording(daily_mb=1):
        assert "daily_mb" in bench.send("save-recording").error


def test_a_folder_that_cannot_be_written_does_not_stop_control(tmp_path):
    bench = Bench(tmp_path)
    bench.folder.write_text("a file")
    with bench.recording():
        bench.send("save-recording")
        assert bench.run(1).levels.any()
    assert bench.folder.read_text() == "a file"


def test_a_latch_from_before_the_restart_is_not_recorded_again(tmp_path):
    for _ in range(2):
        bench = Bench(tmp_path, "lfp-cycling-16s", [("open-wire", 2)])
        with bench.saving(recorder={"folder": bench.folder}):
            bench.run(12)
    assert len(bench.recordings) == 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "cut short"),
        (lambda data: data[:23], "cut short"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-1], "cut short"),
        (lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:], "damaged"),
        (lambda data: data.replace(b" 4\n", b" 5\n", 1), "version 5, from a later release"),
        (lambda data: data.replace(b" 4\n", b" x\n", 1), "damaged"),
        (lambda data: data[:24] + zlib.compress(b""), "damaged"),
        (lambda data: b"time_s,voltage_v\n", "not a recording"),
    ],
)
def test_a_bad_file_is_named_with_its_trouble(faulted, tmp_path, damage, message):
    path = tmp_path / "bad.cbrec"
    path.write_bytes(damage(faulted.recordings[0].read_bytes()))
    with pytest.raises(InputError, match=f"bad.cbrec: .*{message}"):
        replay_recording(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_behind_a_valid_checksum_gives_an_error_or_a_report(faulted, tmp_path):
    data, rng = faulted.recordings[0].read_bytes(), random.Random(1)
    body, path, refused = zlib.decompress(data[24:]), tmp_path / "bad.cbrec", 0
    for _ in range(40):
        changed = bytearray(body)
        changed[rng.randrange(rng.choice([60_000, len(body)]))] = rng.choice(b'019"[n\0\xff')
        path.write_bytes(data[:24] + zlib.compress(changed, 1))
        try:
            write_csv(replay_recording(path).recording, io.StringIO())
        except InputError:
            refused += 1
    assert 0 < refused < 40


def test_a_recording_is_told_from_a_log(faulted, tmp_path):
    (renamed := tmp_path / "renamed").write_bytes(faulted.recordings[0].read_bytes())
    (log := tmp_path / "log.csv").write_text("time_s,voltage_v\n")
    os.mkfifo(pipe := tmp_path / "pipe")
    paths = renamed, log, pipe, tmp_path / "absent"
    assert [is_recording(path) for path in paths] == [True, False, False, False]


def export(*args):
    return CliRunner().invoke(main, ["export", *map(str, args)])


def test_python_can_reads_exactly_what_crossed_the_bus(tmp_path, monkeypatch):
    bench, crossed = Bench(tmp_path, faults=[("can-full", 1.5)]), []
    plant = bench.rig.plant
    hear, speak = plant.hear, plant.speak

    def hearing(frames, time_s):
        crossed.extend((frame, False) for frame in frames)
        hear(frames, time_s)

    def speaking(time_s):
        frames = speak(time_s)
        crossed.extend((frame, True) for frame in frames)
        return frames

    monkeypatch.setattr(plant, "hear", hearing)
    monkeypatch.setattr(plant, "speak", speaking)
    with bench.recording():
        bench.run(2.5)
    assert export(bench.recordings[0], "--can", tmp_path / "bus.log").exit_code == 0
    messages = list(can.LogReader(tmp_path / "bus.log"))
    assert [(CanFrame(m.arbitration_id, bytes(m.data)), m.is_rx) for m in messages] == crossed
    assert {m.is_rx for m in messages} == {True, False}
    assert messages[-1].timestamp - messages[0].timestamp == pytest.approx(2.4, abs=0.15)


def test_the_csv_has_the_packs_values_and_leaves_unknowns_empty(faulted, tmp_path):
    assert export(faulted.recordings[0], "--csv", tmp_path / "out.csv").exit_code == 0
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert len(rows) == len(read_recording(faulted.recordings[0]).cycles)
    assert (rows[0]["mode"], rows[-1]["mode"], rows[-1]["faults"]) == (
        "balancing",
        "fault",
        "open-wire",
    )
    assert float(rows[-1]["cell_1_soc_pct"]) == pytest.approx(100 * faulted.true_soc[0], abs=2)
    assert 3.5 < float(rows[0]["cell_12_v"]) < 4
    assert [rows[-1][f"cell_{k}_v"] for k in range(1, 13)].count("") == 2


@pytest.mark.parametrize(
    ("text", "cell"),
    [("=1+1", "'=1+1"), ("\t@A1", "' @A1"), ("-2", "'-2"), ('a,"b";=1', 'a,"b";\'=1')],
)
def test_text_stays_text_in_a_spreadsheet(faulted, text, cell):
    recording, out = read_recording(faulted.recordings[0]), io.StringIO()
    recording.cycles[0].outcome.verdict.reason = text
    write_csv(recording, out)
    assert next(csv.DictReader(io.StringIO(out.getvalue())))["reason"] == cell


def test_export_refuses_bad_flags_and_loses_nothing(faulted, tmp_path):
    [path], log = faulted.recordings, tmp_path / "x.log"
    before = path.read_bytes()
    for args, message in [
        ((path,), "nothing to write"),
        ((path, "--csv", path), "would overwrite a recording"),
        ((path, "--can", tmp_path / "x.blf"), "end it in .log"),
        ((path, "--can", log, "--csv", log), "both name"),
        ((path, "--csv", tmp_path / "absent" / "x.csv"), "cannot write"),
        ((tmp_path / "absent.cbrec", "--can", log), "check the path"),
    ]:
        result = export(*args)
        assert (result.exit_code, message in result.output) == (2, True), result.output
    assert path.read_bytes() == before
    assert not list(tmp_path.iterdir())
