"""One command over HTTP, and its reply."""

import asyncio
from http import HTTPStatus

import aiohttp
from pydantic import BaseModel, ValidationError

from service.core.commands import Command
from service.telemetry.dispatcher import Reply
from service.telemetry.web.settings import TOKEN_VARIABLE


class _Named(BaseModel):
    pack: str


async def post(
    url: str, token: bytes | None, pack: str | None, command: Command, timeout_s: float
) -> Reply:
    """Any failure gives a reply that is not ok. With `pack`, no other pack gets the command."""
    try:
        async with asyncio.timeout(timeout_s), aiohttp.ClientSession() as session:
            refusal = await _other_than(pack, session, url) if pack else None
            return refusal or await _command(session, url, token, command)
    except TimeoutError:
        why = f"no reply from {url} in {timeout_s:g} s: it may have acted; look at the dashboard"
    except (aiohttp.ClientError, UnicodeError) as error:  # the latter for an impossible name
        why = f"cannot reach the daemon at {url}: {error}; check that it is running, with [web]"
    except ValidationError:
        why = f"{url} does not answer as cellbalance does; check the port and the path"
    return Reply(id=None, ok=False, error=why)


async def _other_than(pack: str, session: aiohttp.ClientSession, url: str) -> Reply | None:
    """Many configs name the same port, so the daemon there may be another pack's."""
    async with session.get(f"{url}/api/state", allow_redirects=False) as response:
        if response.status != HTTPStatus.OK:
            return Reply.model_validate_json(await response.read())
        found = _Named.model_validate_json(await response.read()).pack
    if found == pack:
        return None
    why = f"{url} serves the pack {found!r}, not {pack!r}, so nothing was sent; check the port"
    return Reply(id=None, ok=False, error=why)


async def _command(
    session: aiohttp.ClientSession, url: str, token: bytes | None, command: Command
) -> Reply:
    async with session.post(
        f"{url}/api/command",
        json=command.model_dump(exclude_none=True),
        headers={"Authorization": f"Bearer {token.decode()}"} if token else {},
        allow_redirects=False,
    ) as response:
        reply = Reply.model_validate_json(await response.read())
    if response.status == HTTPStatus.UNAUTHORIZED:
        reply.error = f"{reply.error}; give the daemon's in --token-file or {TOKEN_VARIABLE}"
    return reply
