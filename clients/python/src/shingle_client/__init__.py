"""A client for the Shingle gateway. The modules `sqlalchemy` and `django` beneath it turn a filter into a condition."""

from ._answers import Decision, Failure, Filter, Page, PolicyError, Slice
from ._async import AsyncShingle
from ._errors import BadAnswerError, GatewayError, ShingleError, TimedOutError, UnreachableError
from ._requests import UID, Entity, FilterQuery, Invalidation, ListQuery, Request, SliceRequest, Value
from ._sync import Shingle

__all__ = [
    "UID",
    "AsyncShingle",
    "BadAnswerError",
    "Decision",
    "Entity",
    "Failure",
    "Filter",
    "FilterQuery",
    "GatewayError",
    "Invalidation",
    "ListQuery",
    "Page",
    "PolicyError",
    "Request",
    "Shingle",
    "ShingleError",
    "Slice",
    "SliceRequest",
    "TimedOutError",
    "UnreachableError",
    "Value",
]
