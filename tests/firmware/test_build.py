"""deploy/firmware builds where it is copied to, and its codec is the DBC's."""

import ctypes as c
import random
import re
import subprocess

import cantools
import pytest
from crccheck.crc import Crc8SaeJ1850

from tests.firmware.benches import ADDRESS, PORT, CConfig
from tests.firmware.image import FIRMWARE, copied
from tests.processes import ROOT, need

DBC = cantools.database.load_file(ROOT / "drivers/equalizer/equalizer.dbc")
BYTES = {
    "Command": "converter counter direction unit cell lease",
    "Flow": "converter direction state cell",
    "Status": "version last_converter temperature",
}
WORDS = {"Command": "tick setpoint", "Flow": "source sink span", "Status": "tick running faults"}


def make(folder, *args):
    return subprocess.run([need("make"), "-s", *args], cwd=folder, capture_output=True, text=True)


def structure(name):
    fields = [(field, c.c_uint8) for field in BYTES[name].split()]
    fields += [(field, c.c_uint16) for field in WORDS[name].split()]
    return type(name, (c.Structure,), {"_fields_": fields})


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    need("cc")
    copy = copied(tmp_path_factory.mktemp("elsewhere"))
    assert make(copy, "all", "shared").stderr == ""
    assert (copy / "build/libboard.a").exists()
    return c.CDLL(str(copy / "build/libboard.so"))


def test_the_header_has_every_value_of_the_dbc():
    expected = {}
    for message in DBC.messages:
        expected[f"{message.name}_FRAME_ID".upper()] = message.frame_id
        for signal in message.signals:
            for value, name in (signal.choices or {}).items():
                expected[f"{message.name}_{signal.name}_{name}_CHOICE".upper()] = value
    found = re.findall(r"#define EQUALIZER_(\w+) (\w+)u", (FIRMWARE / "equalizer.h").read_text())
    assert {name: int(value, 0) for name, value in found} == expected


@pytest.mark.parametrize("name", ["Flow", "Status"])
def test_a_copy_packs_any_report_as_cantools_does(library, name):
    sent, rng, message = [], random.Random(0), DBC.get_message_by_name(name)
    send = PORT["send"](lambda _, data: sent.append(c.string_at(data, 7)))
    config = CConfig(send=send, address=ADDRESS)
    for _ in range(200):
        raw = {s.name: rng.getrandbits(s.length) for s in message.signals if s.name != "crc"}
        getattr(library, f"cb_send_{name.lower()}")(
            c.byref(config), c.byref(structure(name)(**raw))
        )
        assert sent.pop() == message.encode(raw | {"crc": 0}, scaling=False, strict=False)[:7]


def test_a_copy_unpacks_any_command_as_cantools_does(library):
    rng, config, command = random.Random(0), CConfig(address=ADDRESS), structure("Command")()
    library.cb_read_command.restype = c.c_bool
    for _ in range(200):
        body = rng.randbytes(7)
        data = body + bytes([Crc8SaeJ1850.calc(b"\x05\x01" + body)])
        assert library.cb_read_command(
            c.byref(config), 0x105, data, c.c_size_t(8), c.byref(command)
        )
        raw = DBC.decode_message("Command", data, decode_choices=False, scaling=False)
        raw["setpoint"] = raw[("mean_a", "peak_a", "hertz", "duty")[raw["unit"]]]
        assert all(getattr(command, field) == raw[field] for field, _ in command._fields_)


@pytest.mark.rig
def test_a_copy_cross_compiles_by_the_line_in_its_makefile(tmp_path):
    need("arm-none-eabi-gcc")
    copy = copied(tmp_path)
    line = re.search(r"# (make CC=.*)", (copy / "Makefile").read_text())[1]
    # With only the compiler's own headers, as where no C library is installed.
    own = "-nostdinc -isystem '$(arm-none-eabi-gcc -print-file-name=include)' -Os"
    subprocess.run(line.replace("-Os", own), shell=True, cwd=copy, check=True)
    listing = subprocess.check_output(["arm-none-eabi-nm", copy / "build/libboard.a"], text=True)
    assert " T cb_poll" in listing


@pytest.mark.rig
@pytest.mark.parametrize("variable", ["ADDRESS=64", "BITRATE=800000"])
def test_an_impossible_address_or_bit_rate_does_not_build(tmp_path, variable):
    need("arm-none-eabi-gcc")
    done = make(copied(tmp_path), "image", variable)
    assert done.returncode
    assert f"{variable.partition('=')[0]} must be" in done.stderr
