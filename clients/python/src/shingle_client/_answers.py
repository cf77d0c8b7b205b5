"""The answers of the HTTP API. Each is checked as it is read, so that nothing else can pass for an allow."""

from dataclasses import dataclass, field
from typing import Literal, TypeVar, cast

from ._errors import BadAnswerError, GatewayError
from ._requests import UID, Entity, Value

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class _Answer:
    version: str
    """The policy version that answered."""
    explain: dict[str, object] | None = field(default=None, compare=False)


@dataclass(frozen=True)
class PolicyError:
    """A policy that could not be checked."""

    policy: str
    message: str


@dataclass(frozen=True, kw_only=True)
class Decision(_Answer):
    """An allow or a denial. It is true only if it is an allow."""

    decision: Literal["allow", "deny"]
    reasons: tuple[str, ...]
    """The ids of the determining policies."""
    errors: tuple[PolicyError, ...]

    @property
    def allowed(self) -> bool:
        return self.decision == "allow"

    def __bool__(self) -> bool:
        return self.allowed


@dataclass(frozen=True)
class Failure:
    """A request of a batch that failed. It is false, like a denial."""

    error: GatewayError

    @property
    def allowed(self) -> Literal[False]:
        return False

    def __bool__(self) -> Literal[False]:
        return False


@dataclass(frozen=True, kw_only=True)
class Slice(_Answer):
    entities: list[Entity]
    context: dict[str, Value]


@dataclass(frozen=True, kw_only=True)
class Filter(_Answer):
    """An SQL condition that is true of the allowed rows."""

    kind: Literal["all", "none", "where"]
    table: str
    sql: str
    args: tuple[str | int, ...]
    pieces: tuple[str, ...]
    """The same condition, with one of the `values` between each two pieces."""
    values: tuple[str, ...]
    alias: str | None = None
    """The alias that it was asked for with."""


@dataclass(frozen=True, kw_only=True)
class Page(_Answer):
    uids: tuple[UID, ...]
    cursor: str | None
    """It is None on the last page."""


def read_failure(body: object) -> GatewayError | None:
    """Returns the failure that a body holds, if it holds one."""
    match body:
        case {"error": {"code": str(code), "message": str(message)}}:
            return GatewayError(code, message)
    return None


def read_decision(body: object) -> Decision:
    return Decision(
        version=_get(body, "version", str),
        explain=_explanation(body),
        decision=cast(Literal["allow", "deny"], _one_of(body, "decision", "allow", "deny")),
        reasons=_items(body, "reasons", str),
        errors=tuple(PolicyError(_get(e, "policy", str), _get(e, "message", str)) for e in _items(body, "errors", dict)),
    )


def read_results(body: object, count: int) -> list[Decision | Failure]:
    results = _get(body, "results", list)
    if len(results) != count:
        raise BadAnswerError(f"the answer has {len(results)} results for {count} requests")
    return [Failure(error) if (error := read_failure(result)) else read_decision(result) for result in results]


def read_slice(body: object) -> Slice:
    return Slice(
        version=_get(body, "version", str),
        explain=_explanation(body),
        entities=cast(list[Entity], list(_items(body, "entities", dict))),
        context=_get(body, "context", dict),
    )


def read_filter(body: object, alias: str | None) -> Filter:
    pieces, values = _items(body, "pieces", str), _items(body, "values", str)
    if len(pieces) != len(values) + 1:
        raise BadAnswerError(f"the answer has {len(pieces)} pieces around {len(values)} values")
    return Filter(
        version=_get(body, "version", str),
        explain=_explanation(body),
        kind=cast(Literal["all", "none", "where"], _one_of(body, "kind", "all", "none", "where")),
        table=_get(body, "table", str),
        sql=_get(body, "sql", str),
        args=tuple(_get(body, "args", list)),
        pieces=pieces,
        values=values,
        alias=alias or None,
    )


def read_page(body: object) -> Page:
    match body:
        case {"cursor": str() | None as cursor} if cursor != "":
            uids = tuple(UID(_get(uid, "type", str), _get(uid, "id", str)) for uid in _items(body, "uids", dict))
            return Page(version=_get(body, "version", str), explain=_explanation(body), uids=uids, cursor=cursor)
    raise _invalid("cursor")


def read_token(body: object) -> str:
    return _get(body, "token", str)


def _get(body: object, key: str, kind: type[T]) -> T:
    if isinstance(body, dict) and isinstance(value := body.get(key), kind):
        return value
    raise _invalid(key)


def _items(body: object, key: str, kind: type[T]) -> tuple[T, ...]:
    items = tuple(_get(body, key, list))
    if not all(isinstance(item, kind) for item in items):
        raise _invalid(key)
    return items


def _one_of(body: object, key: str, *known: str) -> str:
    if (word := _get(body, key, str)) not in known:
        raise _invalid(key)
    return word


def _explanation(body: object) -> dict[str, object] | None:
    return _get(body, "explain", dict) if isinstance(body, dict) and "explain" in body else None


def _invalid(key: str) -> BadAnswerError:
    return BadAnswerError(f'the answer has no valid "{key}"')
