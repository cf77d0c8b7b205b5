class ShingleError(Exception):
    """A call got no answer to its question. Treat it as a denial."""

    status: int | None = None
    """The HTTP status. There is none if no answer came, or for one request of a batch."""
    retry_after: float | None = None
    """The seconds that the answer's `Retry-After` asked to wait."""


class GatewayError(ShingleError):
    """The gateway answered with a failure. `code` says which, as in "bad_request" or "overloaded"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class TimedOutError(ShingleError):
    """The client's own timeout ran out."""


class UnreachableError(ShingleError):
    """The gateway could not be reached, or the connection broke."""


class BadAnswerError(ShingleError):
    """The answer is not one of Shingle's, as when a proxy sends its own page."""
