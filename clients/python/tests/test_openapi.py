import dataclasses
import inspect
import types
import typing
from collections.abc import Sequence

import httpx
import pytest
from support import given

import shingle_client as client

OPENAPI = httpx.get(given("postgres", "gateway") + "/openapi.json", timeout=60).json()


def resolve(schema):
    return OPENAPI["components"]["schemas"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


# forms_of_schema and forms_of_type say in the same words what a value may be: JSON types, quoted constants, and arrays of those.
def forms_of_schema(given):
    schema = resolve(given)
    if "anyOf" in schema:
        return {form for choice in schema["anyOf"] for form in forms_of_schema(choice)}
    if "enum" in schema:
        return set(map(repr, schema["enum"]))
    if schema["type"] == "array":
        return {f"{form}[]" for form in forms_of_schema(schema["items"])}
    return {schema["type"]} if isinstance(schema["type"], str) else set(schema["type"])


def forms_of_type(hint):
    origin, args = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return {form for choice in args for form in forms_of_type(choice)}
    if origin is typing.Literal:
        return set(map(repr, args))
    if origin in (Sequence, list, tuple):
        return {f"{form}[]" for form in forms_of_type(args[0])}
    return {{str: "string", int: "integer", bool: "boolean", types.NoneType: "null"}.get(hint, "object")}


def assert_same_keys(declared, given):
    schema = resolve(given)
    forms = {key: forms_of_type(hint) for key, hint in typing.get_type_hints(declared).items()}
    if dataclasses.is_dataclass(declared):
        required = {field.name for field in dataclasses.fields(declared) if field.default is dataclasses.MISSING}
        forms = {key: kinds if key in required else kinds - {"null"} for key, kinds in forms.items()}
        forms.pop("alias", None)  # The client adds that one.
    else:
        required = declared.__required_keys__
    assert forms == {key: forms_of_schema(value) for key, value in schema["properties"].items()}
    assert required == set(schema.get("required", []))


@pytest.mark.parametrize(
    ("operation_id", "call", "request_type", "answer_type"),
    [
        ("authorize", lambda shingle: shingle.authorize(), client.Request, client.Decision),
        ("authorizeBatch", lambda shingle: shingle.batch([]), None, None),
        ("slice", lambda shingle: shingle.slice(), client.SliceRequest, client.Slice),
        ("filter", lambda shingle: shingle.filter(), client.FilterQuery, client.Filter),
        ("list", lambda shingle: next(shingle.list()), client.ListQuery, client.Page),
        ("invalidate", lambda shingle: shingle.invalidate(), client.Invalidation, None),
    ],
)
def test_operations(operation_id, call, request_type, answer_type):
    sent = []
    http = httpx.Client(transport=httpx.MockTransport(lambda request: sent.append(request) or httpx.Response(200, json={})))
    with pytest.raises(client.BadAnswerError):
        call(client.Shingle("http://127.0.0.1", http=http))
    operation = OPENAPI["paths"][sent[0].url.path][sent[0].method.lower()]
    assert operation["operationId"] == operation_id
    if request_type:
        assert_same_keys(request_type, operation["requestBody"]["content"]["application/json"]["schema"])
    if answer_type:
        assert_same_keys(answer_type, operation["responses"]["200"]["content"]["application/json"]["schema"])


@pytest.mark.parametrize("declared", [client.UID, client.Entity])
def test_uids_and_entities(declared):
    assert_same_keys(declared, OPENAPI["components"]["schemas"][declared.__name__])


def test_the_async_client_has_the_same_methods():
    def methods(kind):
        return {name: inspect.signature(value).parameters for name, value in vars(kind).items() if not name.startswith("_")}

    assert methods(client.AsyncShingle) == methods(client.Shingle)
