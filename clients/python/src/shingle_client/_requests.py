"""The requests of the HTTP API, under its own key names. A test compares them with the OpenAPI document."""

import json
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Literal, NotRequired, Required, TypeAlias, TypedDict


@dataclass(frozen=True, slots=True)
class UID:
    """An entity's type and id. Unlike Cedar text such as `User::"alice"`, it needs no escaping."""

    type: str
    id: str


Value: TypeAlias = bool | int | str | UID | Sequence["Value"] | Set["Value"] | Mapping[str, "Value"]
"""A value in Cedar's JSON."""

# A mapping is {"type", "id"} or {"__entity"}. In a filter or a list, {"type"} alone stands for the entity that is unknown.
GivenUID: TypeAlias = UID | str | Mapping[str, Value]


class Entity(TypedDict, total=False):
    uid: Required[GivenUID]
    attrs: Mapping[str, Value]
    parents: Sequence[GivenUID]
    tags: Mapping[str, Value]


class AtLeast(TypedDict):
    at_least: str
    """The token that `invalidate` returned."""


class _Common(TypedDict, total=False):
    principal: GivenUID
    principal_token: str
    """The user's JWT, in place of `principal`."""
    context: Mapping[str, Value]
    entities: Sequence[Entity]
    """Entities that replace the source's, for this request only."""
    consistency: Literal["cached", "fresh"] | AtLeast
    version: str
    """The policy version that the caller expects."""
    explain: bool


class Request(_Common):
    action: GivenUID
    resource: GivenUID


class SliceRequest(Request):
    shape: NotRequired[Literal["minimal", "conforming"]]


class FilterQuery(_Common, total=False):
    action: Required[GivenUID]
    resource: GivenUID
    alias: str
    """What your statement calls the table; by default its name."""
    first_placeholder: int
    """The number of the first placeholder in `sql`. The conditions for ORMs do not need it."""


class ListQuery(_Common, total=False):
    action: GivenUID
    resource: GivenUID
    limit: int
    """The size of a page."""
    cursor: str | None


class Invalidation(TypedDict, total=False):
    uids: Sequence[GivenUID]
    types: Sequence[str]
    all: bool


def encode(body: Mapping[str, object]) -> bytes:
    return json.dumps(body, default=_to_json, allow_nan=False, separators=(",", ":")).encode()


def _to_json(value: object) -> object:
    if isinstance(value, UID):
        return {"__entity": {"type": value.type, "id": value.id}}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set | Sequence) and not isinstance(value, bytes | bytearray):
        return list(value)
    raise TypeError(f"a {type(value).__name__} is no Cedar value; give a decimal, a time or an address as a string")
