"""What the two clients share: all of a call but sending and waiting."""

import json
import math
import random
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from email.utils import mktime_tz, parsedate_tz

import httpx

from ._answers import read_failure
from ._errors import BadAnswerError, ShingleError, TimedOutError, UnreachableError
from ._requests import encode

_RECONNECT_SECONDS = 0.05


class Settings:
    def __init__(self, url: str, token: str | None, timeout: float, retries: int) -> None:
        if not re.fullmatch(r"https?://[^/?#@\s]+(/[^?#\s]*)?", url, re.IGNORECASE):
            raise ValueError("the gateway's URL must look like http://127.0.0.1:8480, with no user, query or fragment")
        if not 0 < timeout < math.inf:
            raise ValueError(f"timeout is {timeout}, and must be a positive number of seconds")
        self.url = url.rstrip("/")
        self.timeout = timeout
        self.retries = retries
        self.headers = {"Content-Type": "application/json"}
        if token is not None:
            # httpx would put a bad header's value into its error.
            if not re.fullmatch(r"[ -~]*[!-~]", token):
                raise ValueError("the token is empty, ends in a space, or holds a line break or a character that is not ASCII")
            self.headers["Authorization"] = f"Bearer {token}"


class Call:
    """One call with its retries. Every call of the API is safe to repeat."""

    def __init__(self, settings: Settings, path: str, body: Mapping[str, object]) -> None:
        self._settings = settings
        self._url = settings.url + path
        self._body = encode(body)
        self._retries = settings.retries
        self._deadline = time.monotonic() + settings.timeout

    def time_left(self) -> float:
        """Returns the seconds to the deadline, or raises TimeoutError if it has passed."""
        if (left := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    def request(self, http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
        return http.build_request("POST", self._url, content=self._body, headers=self._settings.headers, timeout=self.time_left())

    @contextmanager
    def typed_errors(self) -> Iterator[None]:
        try:
            yield
        except (TimeoutError, httpx.TimeoutException) as error:
            raise TimedOutError(f"{self._url} did not answer within {self._settings.timeout} s") from error
        except httpx.RequestError as error:
            raise UnreachableError(f"{self._url} could not be reached: {error!r}") from error

    def answer(self, response: httpx.Response, content: bytes) -> object:
        """Returns the JSON of a successful answer, and raises for any other."""
        try:
            body: object = json.loads(content)
        except (ValueError, RecursionError):
            body = None
        error: ShingleError | None = read_failure(body)
        if error is None:
            if response.status_code == httpx.codes.OK and body is not None:
                return body
            error = BadAnswerError(f"{self._url} answered with status {response.status_code} and a body that is not Shingle's")
        error.status = response.status_code
        error.retry_after = _retry_after(response.headers.get("Retry-After", ""))
        raise error

    def delay_after(self, error: ShingleError) -> float:
        """Returns the seconds to wait before another attempt, or raises the error if there will be none."""
        if isinstance(error, UnreachableError):
            delay = _RECONNECT_SECONDS
        elif error.status in (httpx.codes.SERVICE_UNAVAILABLE, httpx.codes.TOO_MANY_REQUESTS) and error.retry_after is not None:
            delay = error.retry_after
        else:
            raise error
        delay *= random.uniform(1, 1.25)  # This spreads out clients that were refused together.
        self._retries -= 1
        if self._retries < 0 or time.monotonic() + delay >= self._deadline:
            raise error
        return delay


def _retry_after(header: str) -> float | None:
    """Reads a Retry-After header, which holds seconds or a date."""
    if header.isdecimal():
        return float(header)
    try:
        date = parsedate_tz(header)
        return None if date is None else max(0, mktime_tz(date) - time.time())
    except (ValueError, OverflowError):
        return None
