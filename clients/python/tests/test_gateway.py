import pickle

import psycopg
import pytest
from support import ADMIN, ANN, BOB, CONTEXT, doc, given, view_docs, viewing

from shingle_client import UID, GatewayError

URL = given("postgres", "gateway")


@pytest.fixture
def client(connect):
    return connect(URL, token="ask")


def test_only_an_allow_is_true(connect):
    client = connect(URL, token="ask", http=None)
    allowed = client.authorize(**viewing(ANN, doc(3)))
    assert allowed and allowed.allowed and (allowed.reasons, allowed.errors) == (("owner",), ())
    assert not client.authorize(**viewing(BOB, doc(3)))
    results = client.batch([viewing(ANN, doc(3)), viewing(ANN, UID("Nothing", "1")), viewing(BOB, doc(3))])
    assert [bool(result) for result in results] == [result.allowed for result in results] == [True, False, False]
    assert results[1].error.code == "bad_request"
    client.close()


def test_64_bit_integers_survive_both_ways(client):
    found = client.slice(**viewing(ADMIN, doc(0)), explain=True)
    assert found.context == CONTEXT and "rounds" in found.explain
    assert [entity["attrs"]["serial"] for entity in found.entities if entity["uid"]["type"] == "Doc"] == [2**63 - 1]
    assert "serial" in client.authorize(**viewing(ADMIN, doc(0))).reasons
    assert "serial" not in client.authorize(**viewing(ADMIN, doc(0)) | {"context": {"serial": 2**63 - 2}}).reasons


def test_a_request_may_bring_entities(client):
    attrs = {"owner": BOB, "title": "", "serial": 0, "marked": False}
    assert client.authorize(**viewing(BOB, doc(3)), entities=[{"uid": doc(3), "attrs": attrs, "parents": set()}])
    with pytest.raises(TypeError, match="a bytes is no Cedar value"):
        client.authorize(**viewing(BOB, doc(3)) | {"context": {"serial": b"1"}})


def test_list_goes_through_the_pages(client):
    docs = [doc(n) for n in range(120)]
    want = [uid for uid, result in zip(docs, client.batch(viewing(ANN, uid) for uid in docs), strict=True) if result]
    assert client.list(**view_docs(ANN), limit=10) == want
    first = client.pages(**view_docs(ANN), limit=10)[0]
    assert client.list(**view_docs(ANN), cursor=first.cursor) == want[10:]


def test_a_filter_remembers_its_alias(client):
    found = client.filter(**view_docs(ANN), alias="d")
    assert (found.kind, found.table, found.alias) == ("where", "docs", "d")


def test_a_request_with_the_token_of_an_invalidation_sees_the_change(connect, client):
    with psycopg.connect(given("postgres", "database"), autocommit=True) as db:
        (number,) = db.execute("INSERT INTO users SELECT count(*) + 100, '', false, 1 FROM users RETURNING id").fetchone()
        request = {"principal": UID("User", str(number)), "action": UID("Action", "audit"), "resource": doc(0)}
        assert not client.authorize(**request)
        db.execute("UPDATE users SET admin = true WHERE id = %s", [number])
    assert not client.authorize(**request), "the old row should be cached"
    token = connect(URL, token="administer").invalidate(uids=[request["principal"]])
    assert client.authorize(**request, consistency={"at_least": token})


def test_a_users_token_stands_for_the_principal(client):
    request = {"principal_token": given("postgres", "token"), "action": UID("Action", "view"), "context": CONTEXT}
    assert client.authorize(**request, resource=doc(3)).reasons == ("owner",)
    assert client.list(**request, limit=20) == client.list(**view_docs(ANN))
    with pytest.raises(GatewayError, match=r"^bad_principal_token: "):
        client.filter(**request | {"principal_token": "not a token"})


def test_failures_have_the_gateways_status_and_code(connect):
    with pytest.raises(GatewayError, match=r"^unauthorized: ") as caught:
        connect(URL).authorize(**viewing(ANN, doc(3)))
    error = pickle.loads(pickle.dumps(caught.value))  # As a task queue would.
    assert (error.status, error.code) == (401, "unauthorized")
