"""Who may look, and who may command.

Looking needs a Host that no stranger's DNS can point here. Commanding needs a request that no
other page could have made, and the token. Only if there is no token is being on this machine
enough: a proxy can make anyone look local, so a token that is set is asked of everybody.
"""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus

from service.telemetry.web.settings import TOKEN_VARIABLE

# Public DNS cannot answer for these, nor for a name with no dot.
PRIVATE_SUFFIXES = (".localhost", ".local", ".home.arpa", ".internal")
PROXY_HEADERS = ("forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d+)?")


class DeniedError(Exception):
    """The message is logged and sent, so it holds nothing from the request."""

    def __init__(self, status: HTTPStatus, why: str) -> None:
        super().__init__(why)
        self.status = status


@dataclass(frozen=True)
class Caller:
    address: str
    headers: Mapping[str, str]  # asked for in lower case
    http_version: tuple[int, int] = (1, 1)

    @property
    def authority(self) -> str:
        return self.headers.get("host", "").lower()

    @property
    def host(self) -> str | None:
        found = _AUTHORITY.fullmatch(self.authority)
        return (found[1] or found[2]) if found else None

    @property
    def local(self) -> bool:
        # Left to its defaults nginx adds no header, but it may well speak HTTP/1.0.
        proxied = self.http_version < (1, 1) or any(h in self.headers for h in PROXY_HEADERS)
        named_local = self.host == "localhost" or _is_loopback(self.host)
        return _is_loopback(self.address) and named_local and not proxied


@dataclass(frozen=True, repr=False)
class Guard:
    allowed_hosts: tuple[str, ...] = ()
    token: bytes | None = None
    locked: bool = False  # a token was meant to be set, but could not be read

    def check_looking(self, caller: Caller) -> None:
        host = caller.host
        private = host and (_address(host) or "." not in host or host.endswith(PRIVATE_SUFFIXES))
        if not (private or host in self.allowed_hosts):
            why = "unknown host name; add it to allowed_hosts in [web], or use the IP address"
            raise DeniedError(HTTPStatus.MISDIRECTED_REQUEST, why)

    def check_commanding(self, caller: Caller) -> None:
        headers = caller.headers
        own = (None, f"http://{caller.authority}", f"https://{caller.authority}")
        if headers.get("origin") not in own:
            why = "commands from other pages are refused; a proxy must pass the Host header on"
            raise DeniedError(HTTPStatus.FORBIDDEN, why)
        # No form can send this type, and a script elsewhere needs a preflight, which fails.
        if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            raise DeniedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "send it as application/json")
        if self.locked:
            why = "the daemon could not read its token; see its log, then restart it"
            raise DeniedError(HTTPStatus.FORBIDDEN, why)
        if self.token is not None:
            _check_token(headers.get("authorization", ""), self.token)
        elif not caller.local:
            raise DeniedError(
                HTTPStatus.FORBIDDEN,
                "control from elsewhere needs a token, and the daemon has none; "
                f"set token_file in [web], or {TOKEN_VARIABLE}",
            )


def _check_token(authorization: str, token: bytes) -> None:
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() != "bearer":
        raise DeniedError(HTTPStatus.UNAUTHORIZED, "commands need the token")
    # Digests are all of one length, so the time taken does not give away the token's.
    both = (given.strip().encode(errors="replace"), token)
    if not hmac.compare_digest(*(hashlib.sha256(each).digest() for each in both)):
        raise DeniedError(HTTPStatus.UNAUTHORIZED, "wrong token")


def _address(text: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text or "")
    except ValueError:
        return None


def _is_loopback(text: str | None) -> bool:
    address = _address(text)
    return address is not None and address.is_loopback
