import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Self, Unpack

import httpx

from . import _answers as answers
from ._call import Call, Settings
from ._errors import ShingleError
from ._requests import UID, FilterQuery, Invalidation, ListQuery, Request, SliceRequest


class Shingle:
    """A client of one gateway, which threads may share. A call that gets no answer raises a ShingleError.

    Args:
        token: The application's own bearer token. `invalidate` needs an administrator's.
        timeout: The seconds for a whole call, with its retries.
        retries: How often a call is repeated after a `Retry-After` or a broken connection.
        http: A client of your own, as for mutual TLS or tracing. It is yours to close.
    """

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float = 10, retries: int = 2, http: httpx.Client | None = None
    ) -> None:
        self._settings = Settings(url, token, timeout, retries)
        self._http = http or httpx.Client()
        self._owns_http = http is None

    def authorize(self, **request: Unpack[Request]) -> answers.Decision:
        """Decides a request. The decision is true only if it is an allow."""
        return answers.read_decision(self._post("/v1/authorize", request))

    def batch(self, requests: Iterable[Request]) -> list[answers.Decision | answers.Failure]:
        """Decides requests under one policy version. The results are in their order, and one that failed is false."""
        listed = list(requests)
        return answers.read_results(self._post("/v1/authorize/batch", {"requests": listed}), len(listed))

    def slice(self, **request: Unpack[SliceRequest]) -> answers.Slice:
        """Loads the entities that another authorizer needs for a request."""
        return answers.read_slice(self._post("/v1/slice", request))

    def filter(self, **query: Unpack[FilterQuery]) -> answers.Filter:
        """Returns an SQL condition for the allowed rows. It holds the user's data of this moment, so ask anew for each query."""
        return answers.read_filter(self._post("/v1/filter", query), query.get("alias"))

    def pages(self, **query: Unpack[ListQuery]) -> Iterator[answers.Page]:
        """Yields the pages of what is allowed, each asked for when it is needed. A page may be empty and not be the last."""
        while True:
            page = answers.read_page(self._post("/v1/list", query))
            yield page
            if page.cursor is None:
                return
            query["cursor"] = page.cursor

    def list(self, **query: Unpack[ListQuery]) -> Iterator[UID]:
        """Yields all that is allowed, through all the pages."""
        for page in self.pages(**query):
            yield from page.uids

    def invalidate(self, **changed: Unpack[Invalidation]) -> str:
        """Says that entities have changed. A request with `consistency={"at_least": token}` is sure to see the change."""
        return answers.read_token(self._post("/v1/invalidate", changed))

    def close(self) -> None:
        if self._owns_http:
            self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _post(self, path: str, body: Mapping[str, object]) -> object:
        call = Call(self._settings, path, body)
        while True:
            try:
                return self._attempt(call)
            except ShingleError as error:
                time.sleep(call.delay_after(error))

    def _attempt(self, call: Call) -> object:
        content = bytearray()
        # A redirect is not followed, since the body may hold a user's token.
        with call.typed_errors(), closing(self._http.send(call.request(self._http), stream=True, follow_redirects=False)) as sent:
            for chunk in sent.iter_bytes():
                call.time_left()  # The timeout of httpx starts anew with each read.
                content += chunk
        return call.answer(sent, bytes(content))
