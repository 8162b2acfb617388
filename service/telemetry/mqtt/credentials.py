"""The broker's password and certificates. They stay out of the config, which gets recorded."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from service.files.errors import InputError
from service.telemetry.mqtt.settings import MqttSettings

PASSWORD_VARIABLE = "CELLBALANCE_MQTT_PASSWORD"
LONGEST_PASSWORD = 8192  # some brokers take a signed token


@dataclass(frozen=True)
class Credentials:
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def read_credentials(settings: MqttSettings) -> Credentials:
    """Reads files, so keep it off the event loop. Raises InputError."""
    return Credentials(_password(settings), _tls(settings) if settings.tls else None)


def has_password(settings: MqttSettings) -> bool:
    """MQTT sends none without a user name."""
    return bool(settings.username and (settings.password_file or os.environ.get(PASSWORD_VARIABLE)))


def _password(settings: MqttSettings) -> str | None:
    if settings.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE) or None
    path = settings.password_file
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.readline(LONGEST_PASSWORD).rstrip("\n")
    except OSError as error:
        raise _unusable("password_file", path, error) from None
    except UnicodeDecodeError:
        raise InputError(f"password_file: {path} is not UTF-8; save it as UTF-8") from None
    if not password:
        raise InputError(f"password_file: {path} has no password on its first line; put it there")
    return password


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise _unusable("ca_file", settings.ca_file, error) from None
    if settings.ca_file:
        # Python 3.13 would refuse a home-made authority for lacking a key usage extension.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # Without a password, OpenSSL would ask at the terminal for that of an encrypted key.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            paths = f"{settings.cert_file}, {settings.key_file or 'none'}"
            raise _unusable("cert_file, key_file", paths, error) from None
    return context


def _unusable(key: str, path: Path | str | None, error: OSError) -> InputError:
    if isinstance(error, ssl.SSLError):
        return InputError(f"{key}: {path}: not usable; give unencrypted PEM that belongs together")
    return InputError(f"{key}: {path}: {error.strerror}; check the path and its permissions")
