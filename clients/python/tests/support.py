"""internal/testing/clients starts the databases and gateways, and names them in these variables."""

import os

from shingle_client import UID

KINDS = ["postgres", "mysql"]
ANN, BOB, ADMIN = (UID("User", str(2**53 + n)) for n in range(3))
CONTEXT = {"serial": 2**63 - 1}


def given(kind, part):
    if value := os.environ.get(f"SHINGLE_TEST_{kind}_{part}".upper()):
        return value
    raise RuntimeError("run these tests with: go test ./internal/testing/clients")


def doc(n):
    return UID("Doc", str(2**53 + n))


def viewing(principal, resource):
    return {"principal": principal, "action": UID("Action", "view"), "resource": resource, "context": CONTEXT}


def view_docs(principal):
    return viewing(principal, {"type": "Doc"})


def open_folders(principal):
    return {"principal": principal, "action": UID("Action", "open"), "resource": {"type": "Folder"}}


def audit_folders(principal):
    return {"principal": principal, "action": UID("Action", "audit"), "resource": {"type": "Folder"}}


def allowed_among(shingle, rows, *queries):
    """Keeps the rows of a doc's id and a folder's id that authorize allows for every query."""
    for query in queries:
        kind = query["resource"]["type"]
        request = {key: value for key, value in query.items() if key != "alias"}
        results = shingle.batch({**request, "resource": UID(kind, str(row[kind == "Folder"]))} for row in rows)
        rows = [row for row, result in zip(rows, results, strict=True) if result.decision == "allow"]
    return rows


# Each ORM runs the same query: docs joined to folders, with the filters between these two parameters, ordered and paged.
BEFORE, BEHIND = "hidden ? $1 %", "trash ? $2 %s"
CASES = {
    "one user": ([view_docs(ANN)], "where"),
    "the next user": ([view_docs(BOB)], "where"),
    "an alias": ([{**view_docs(BOB), "alias": "Mine"}], "where"),
    "several filters": ([view_docs(ANN), open_folders(ANN), view_docs(BOB)], "where"),
    "all rows": ([audit_folders(ADMIN)], "all"),
    "no rows": ([audit_folders(ANN)], "none"),
}


def assert_pages_agree(shingle, case, select):
    """select(filters, start, stop) must give the rows that authorize allows."""
    queries, kind = CASES[case]
    filters = [shingle.filter(**query) for query in queries]
    assert {found.kind for found in filters} == {kind}
    every = select([], 0, 1000)
    want = allowed_among(shingle, every, *queries)
    assert kind != "where" or 7 < len(want) < len(every)
    for start in range(0, len(want) + 1, 7):
        assert select(filters, start, start + 7) == want[start : start + 7]
