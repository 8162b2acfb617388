import pytest

from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.web.guard import Caller, DeniedError, Guard
from service.telemetry.web.settings import TOKEN_VARIABLE, WebSettings

TOKEN = "0123456789abcdef"
OPEN, KEYED = Guard(), Guard(token=TOKEN.encode())


def caller(address="127.0.0.1", version=(1, 1), **headers):
    headers = {"host": "localhost:8080", "content_type": "application/json"} | headers
    return Caller(address, {k.replace("_", "-"): v for k, v in headers.items()}, version)


def status(check, who):
    try:
        check(who)
    except DeniedError as error:
        return error.status
    return 200


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("127.0.0.1:8080", 200),
        ("[::1]:8080", 200),
        ("192.0.2.7", 200),
        ("LOCALHOST", 200),
        ("daemon:8080", 200),
        ("pi.local.:8080", 200),
        ("pack.example.org", 200),
        ("other.example.org", 421),
        ("localhost.example.org", 421),
        ("127.0.0.1.example.org", 421),
        ("pi.local.example.org", 421),
        ("example.org@localhost", 421),
        ("", 421),
    ],
)
def test_only_names_that_a_stranger_cannot_point_here_may_look(host, expected):
    assert status(Guard(("pack.example.org",)).check_looking, caller(host=host)) == expected


@pytest.mark.parametrize(
    ("who", "expected"),
    [
        (caller(), 200),
        (caller("::1", host="[::1]:8080", origin="http://[::1]:8080"), 200),
        (caller(content_type="Application/JSON; charset=utf-8"), 200),
        (caller("192.0.2.7"), 403),
        (caller(""), 403),
        (caller(host="pi.local:8080"), 403),
        (caller(x_forwarded_for="127.0.0.1"), 403),
        (caller(forwarded="for=192.0.2.7"), 403),
        (caller(version=(1, 0)), 403),
        (caller(origin="http://example.org"), 403),
        (caller(origin="http://localhost:8081"), 403),
        (caller(origin="null"), 403),
        (caller(content_type="text/plain"), 415),
        (caller(content_type="text/plain; application/json"), 415),
        (caller("192.0.2.7", authorization="Bearer "), 403),
    ],
)
def test_with_no_token_only_this_machine_commands(who, expected):
    assert status(OPEN.check_commanding, who) == expected


@pytest.mark.parametrize(
    ("who", "expected"),
    [
        (caller("192.0.2.7", authorization=f"Bearer {TOKEN}"), 200),
        (
            caller(via="proxy", origin="https://localhost:8080", authorization=f"bearer {TOKEN}"),
            200,
        ),
        (caller(), 401),
        (caller(authorization=f"Bearer {TOKEN[:-1]}"), 401),
        (caller(authorization="Bearer é\udcff"), 401),
        (caller(authorization=f"Basic {TOKEN}"), 401),
        (caller(authorization=f"Bearer {TOKEN}", origin="http://example.org"), 403),
    ],
)
def test_a_token_is_asked_of_everybody(who, expected):
    assert status(KEYED.check_commanding, who) == expected


def test_the_token_comes_from_the_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "")
    assert WebSettings().read_token() is None
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    assert WebSettings().read_token() == TOKEN.encode()
    (tmp_path / "token").write_text("from-the-file-0123\r\n")
    settings = validated(WebSettings, {"token_file": "token"}, tmp_path / "config.toml")
    assert settings.read_token() == b"from-the-file-0123"


@pytest.mark.parametrize("text", ["", "hunter2", "hunter2 hunter2 hunter2"])
def test_a_poor_token_is_refused_without_being_repeated(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match=r"token_file.*16 to 256") as refusal:
        WebSettings(token_file=tmp_path / "token").read_token()
    assert "hunter2" not in str(refusal.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("name", ["*", "http://pack.example.org", "pack.example.org:443"])
def test_allowed_hosts_takes_bare_names(name):
    with pytest.raises(InputError, match="allowed_hosts"):
        validated(WebSettings, {"allowed_hosts": [name]}, "config.toml")
