"""Passwords and certificates, against mosquitto."""

import subprocess

import pytest
from click.testing import CliRunner

from service.cli import main
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE
from tests.processes import need, wait_for
from tests.service.telemetry.brokers import Broker, certificates
from tests.service.telemetry.packs import ServedPack


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    certificates(folder)
    users = [need("mosquitto_passwd"), "-c", "-b", folder / "users", "pi", "right-horse"]
    subprocess.run(users, check=True)
    return folder


@pytest.fixture(scope="module")
def port(folder):
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.key"}
    lines = [f"{key} {folder / name}" for key, name in (files | {"password_file": "users"}).items()]
    with Broker("mosquitto", folder, lines=[*lines, "require_certificate true"]) as broker:
        yield broker.start().port


def send(port, **flags):
    given = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items() if value]
    return CliRunner().invoke(main, ["send", "pause", "--pack=a", f"--port={port}", *given])


def login(folder):
    files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
    return {"username": "pi"} | {key: folder / name for key, name in files.items()}


def test_a_wrong_password_is_explained_and_can_be_mended_without_a_restart(
    folder, port, logs, monkeypatch
):
    (folder / "secret").write_text("wrong-horse\n")
    with ServedPack(port, password_file=folder / "secret", **login(folder)) as pack:
        wait_for(lambda: "refused the user name or password" in str(logs))
        assert pack.keeps_cycling()
        (folder / "secret").write_text("right-horse\n")
        wait_for(lambda: "MQTT connected" in str(logs))
        monkeypatch.setenv(PASSWORD_VARIABLE, "right-horse")
        assert send(port, **login(folder)).output == "ok\n"
        assert pack.paused
    assert "horse" not in str(logs)


def test_each_tls_mistake_points_at_its_key(folder, port, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "right-horse")
    anonymous = {"cert_file": None, "key_file": None}
    for mistake, expected in [
        ({"ca_file": folder / "stranger.pem"}, "check ca_file"),
        (anonymous, "cert_file"),
        (anonymous | {"ca_file": None}, "check port and tls"),
    ]:
        result = send(port, **login(folder) | mistake)
        assert result.exit_code == 1
        assert expected in result.output
