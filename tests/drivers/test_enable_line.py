"""The real gpiod library as far as it goes with no GPIO chip, and a stand-in for its request."""

import errno
import os
import sys

import pytest

from drivers.enable_line import EnableLineSettings, open_enable_line
from drivers.errors import LinkError

gpiod = pytest.importorskip("gpiod")
LOW, HIGH = gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE
SETTINGS = EnableLineSettings(line=17)


class Request:
    def __init__(self):
        self.values, self.error = [], None

    def __call__(self, path, config, consumer):
        self._fail()
        self.path, self.config = path, config
        return self

    def set_value(self, line, value):
        self._fail()
        self.values.append((line, value))

    def _fail(self):
        if self.error:
            raise OSError(self.error, os.strerror(self.error))


@pytest.fixture
def lines(monkeypatch):
    monkeypatch.setattr(gpiod, "request_lines", request := Request())
    return request


def test_the_line_is_claimed_as_a_low_output_and_then_follows(lines):
    line = open_enable_line(SETTINGS)
    claimed = lines.config[17]
    assert lines.path == "/dev/gpiochip0"
    assert (claimed.direction, claimed.output_value) == (gpiod.line.Direction.OUTPUT, LOW)
    assert not claimed.active_low
    line.set(True)
    line.set(False)
    assert lines.values == [(17, HIGH), (17, LOW)]


def test_with_no_table_no_line_is_claimed(lines):
    open_enable_line(None).set(True)
    assert lines.values == []


@pytest.mark.parametrize(
    ("number", "remedy"),
    [(errno.EACCES, "group gpio"), (errno.EPERM, "DeviceAllow"), (errno.EBUSY, "running daemon")],
)
def test_a_refusal_names_its_remedy(lines, number, remedy):
    lines.error = number
    with pytest.raises(LinkError, match=f"line 17 of /dev/gpiochip0.*{remedy}"):
        open_enable_line(SETTINGS)


def test_a_chip_that_goes_away_is_a_link_error(lines):
    line = open_enable_line(SETTINGS)
    lines.error = errno.ENODEV
    with pytest.raises(LinkError, match="No such device"):
        line.set(True)


@pytest.mark.parametrize("name", ["absent", "plain-file", "nul\0"])
def test_the_real_library_refuses_what_is_no_gpio_chip(tmp_path, name):
    (tmp_path / "plain-file").touch()
    with pytest.raises(LinkError, match=r"correct chip or line in \[enable_line\]"):
        open_enable_line(EnableLineSettings(chip=str(tmp_path / name), line=17))


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiod", None)
    with pytest.raises(LinkError, match="`pi` extra"):
        open_enable_line(SETTINGS)
