import asyncio
from collections.abc import AsyncIterator, Iterator

import httpx
import pytest

from shingle_client import AsyncShingle, Shingle

pytest.register_assert_rewrite("support")
from support import KINDS, given  # noqa: E402


@pytest.fixture(scope="session", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def shingle(kind):
    with Shingle(given(kind, "gateway"), token="ask", timeout=60) as client:
        yield client


async def finish(result):
    return [item async for item in result] if isinstance(result, AsyncIterator) else await result


class Blocking:
    """Calls either client in one way, and turns what it iterates over into a list."""

    def __init__(self, client, runner):
        self.client, self.runner = client, runner

    def __getattr__(self, name):
        def call(*args, **kwargs):
            result = getattr(self.client, name)(*args, **kwargs)
            if isinstance(self.client, AsyncShingle):
                return self.runner.run(finish(result))
            return list(result) if isinstance(result, Iterator) else result

        return call


@pytest.fixture(scope="session", params=["sync", "async"])
def connect(request):
    """Makes clients of one kind. They share a pool, since making one reads all the system's certificates."""
    client, http = (Shingle, httpx.Client()) if request.param == "sync" else (AsyncShingle, httpx.AsyncClient())
    with asyncio.Runner() as runner:
        yield lambda url, **options: Blocking(client(url, **{"http": http, "timeout": 60, **options}), runner)
        http.close() if request.param == "sync" else runner.run(http.aclose())
