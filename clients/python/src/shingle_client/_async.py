import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Self, Unpack

import httpx

from . import _answers as answers
from ._call import Call, Settings
from ._errors import ShingleError
from ._requests import UID, FilterQuery, Invalidation, ListQuery, Request, SliceRequest


class AsyncShingle:
    """`Shingle` for asyncio, with the same arguments and methods. It belongs to one event loop."""

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float = 10, retries: int = 2, http: httpx.AsyncClient | None = None
    ) -> None:
        self._settings = Settings(url, token, timeout, retries)
        self._http = http or httpx.AsyncClient()
        self._owns_http = http is None

    async def authorize(self, **request: Unpack[Request]) -> answers.Decision:
        return answers.read_decision(await self._post("/v1/authorize", request))

    async def batch(self, requests: Iterable[Request]) -> list[answers.Decision | answers.Failure]:
        listed = list(requests)
        return answers.read_results(await self._post("/v1/authorize/batch", {"requests": listed}), len(listed))

    async def slice(self, **request: Unpack[SliceRequest]) -> answers.Slice:
        return answers.read_slice(await self._post("/v1/slice", request))

    async def filter(self, **query: Unpack[FilterQuery]) -> answers.Filter:
        return answers.read_filter(await self._post("/v1/filter", query), query.get("alias"))

    async def pages(self, **query: Unpack[ListQuery]) -> AsyncIterator[answers.Page]:
        while True:
            page = answers.read_page(await self._post("/v1/list", query))
            yield page
            if page.cursor is None:
                return
            query["cursor"] = page.cursor

    async def list(self, **query: Unpack[ListQuery]) -> AsyncIterator[UID]:
        async for page in self.pages(**query):
            for uid in page.uids:
                yield uid

    async def invalidate(self, **changed: Unpack[Invalidation]) -> str:
        return answers.read_token(await self._post("/v1/invalidate", changed))

    async def close(self) -> None:
        if self._owns_http:
            await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _post(self, path: str, body: Mapping[str, object]) -> object:
        call = Call(self._settings, path, body)
        while True:
            try:
                with call.typed_errors():
                    async with asyncio.timeout(call.time_left()):
                        response = await self._http.send(call.request(self._http), follow_redirects=False)
                return call.answer(response, response.content)
            except ShingleError as error:
                await asyncio.sleep(call.delay_after(error))
