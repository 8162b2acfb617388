"""What `check --offline` says of the records and of who can send commands."""

import pytest
from click.testing import CliRunner

from service.cli import check, main
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE

LEAST = """
pack = { cell = "lfp", capacity_ah = 100 }
monitor = { channels = [[1, 2, 7, 8]], thermistors = [1] }
equalizer = { circuit = "passive", resistance_ohm = 33, heat_w = 3 }
limits = { charge_a = 50, discharge_a = 100 }
"""
STATE = 'state = { file = "mine.json" }\n'
REMOTE = 'host = "broker.test"'
LOGIN = 'username = "u", password_file = "password"'


@pytest.fixture
def checked(tmp_path):
    (tmp_path / "password").write_text("hunter2")

    def checked(tables, **env):
        (tmp_path / "config.toml").write_text(LEAST + tables)
        args = ["check", "--offline", str(tmp_path / "config.toml")]
        result = CliRunner().invoke(main, args, env={PASSWORD_VARIABLE: None} | env)
        assert result.exit_code == 0, result.output
        return result.output

    return checked


def test_records_are_missed_only_outside_systemd(checked, tmp_path, monkeypatch):
    assert "no state file" in checked("[web]")
    said = checked("[web]", STATE_DIRECTORY="/first:/second")
    assert "state in /first/state.json; recordings in /first/recordings" in said
    assert "0 warnings" in said
    monkeypatch.setattr(check, "UNIT_CONFIG", tmp_path / "config.toml")
    assert "state in /var/lib/cellbalance/state.json" in checked("[web]")


def test_a_table_wins_over_systemds_folder(checked, tmp_path):
    said = checked(STATE, STATE_DIRECTORY="/unit")
    assert f"state in {tmp_path}/mine.json; recordings in /unit/recordings" in said
    said = checked('recorder = { folder = "/disk" }', STATE_DIRECTORY="/unit")
    assert "state in /unit/state.json; recordings in /disk" in said


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("", "obeys every command through 127.0.0.1:1883\n"),
        (REMOTE, "obeys pause through broker.test:1883, and no more"),
        (f'{REMOTE}, commands = "all"', "every command through broker.test:1883, from anyone"),
        (f"{REMOTE}, commands = []", "obeys no command through broker.test:1883\n"),
    ],
)
def test_the_commands_that_are_obeyed_are_listed(checked, keys, words):
    assert words in checked(f"mqtt = {{ {keys} }}")


@pytest.mark.parametrize(
    ("keys", "env", "warns"),
    [
        (f"{REMOTE}, {LOGIN}", {}, True),
        (f'{REMOTE}, username = "u"', {PASSWORD_VARIABLE: "hunter2"}, True),
        (f"{REMOTE}, {LOGIN}, tls = true", {}, False),
        (LOGIN, {}, False),
        (REMOTE, {PASSWORD_VARIABLE: "hunter2"}, False),
    ],
)
def test_a_password_in_the_clear_is_a_warning(checked, keys, env, warns):
    said = checked(f"mqtt = {{ {keys} }}", **env)
    assert ("warn  MQTT         the password goes to broker.test:1883 without TLS" in said) == warns
    assert "hunter2" not in said


def test_a_latch_that_nothing_could_clear_is_a_warning(checked):
    assert "nothing can send clear-faults, " in checked(STATE)
    assert "nothing can send clear-faults or resume" in checked(f"{STATE}mqtt = {{ {REMOTE} }}")
    for tables in f"{STATE}[web]", f"{STATE}[mqtt]", "":
        assert "nothing can send" not in checked(tables)
