import pytest

from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE, read_credentials
from service.telemetry.mqtt.settings import MqttSettings


def settings(**keys):
    return validated(MqttSettings, keys, "test")


def test_certificates_turn_tls_on_and_move_the_default_port():
    assert (settings().tls, settings().port) == (False, 1883)
    assert (settings(ca_file="ca.pem").tls, settings(ca_file="ca.pem").port) == (True, 8883)
    assert settings(tls=True, port=1883).port == 1883


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"password": "hunter2"}, "did you mean password_file"),
        ({"host": "mqtt://me:hunter2@broker"}, "host: give only a name"),
        ({"password_file": "p"}, "needs a username"),
        ({"key_file": "k"}, "needs a cert_file"),
        ({"ca_file": "c", "tls": False}, "tls is false"),
        ({"discovery_prefix": "home/#"}, "discovery_prefix"),
    ],
)
def test_bad_tables_are_refused_without_repeating_a_password(keys, expected):
    with pytest.raises(InputError, match=expected) as refusal:
        settings(**keys)
    assert "hunter2" not in str(refusal.value)


def test_the_password_comes_from_the_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from the environment")
    assert read_credentials(settings(username="u")).password == "from the environment"
    (tmp_path / "p").write_bytes(b"\xef\xbb\xbf hunter2 \r\n")
    credentials = read_credentials(settings(username="u", password_file=tmp_path / "p"))
    assert credentials.password == " hunter2 "
    assert "hunter2" not in repr(credentials)


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
@pytest.mark.parametrize("content", [None, b"", b"\xff"])
def test_an_unusable_file_is_named(tmp_path, key, content):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=f"{key}.*{tmp_path}/file"):
        read_credentials(settings(username="u", **{key: tmp_path / "file"}))


@pytest.mark.parametrize("name", ["a/b", "a+", "#", "<b>x</b>", "{{ x }}", "a\n", "$SYS", ""])
def test_a_pack_name_cannot_reach_into_topics_or_templates(samples, name):
    config, _ = samples["small"]
    with pytest.raises(InputError, match=r"pack\.name"):
        config.changed("test", pack={"name": name})
