import contextlib

import aiohttp
import pytest

from tests.service.telemetry.web.site import Site


@pytest.fixture
async def visit():
    """Serves a site that has run for some simulated seconds, and gives a client of it too."""
    async with contextlib.AsyncExitStack() as stack:

        async def visit(seconds=0.1, scenario="demo-12s", **guard):
            site = Site(scenario, **guard)
            await site.run(seconds)
            await stack.enter_async_context(site.serving())
            return site, await stack.enter_async_context(aiohttp.ClientSession(site.url))

        yield visit
