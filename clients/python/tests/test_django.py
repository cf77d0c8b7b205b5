from urllib.parse import urlsplit

import django
import pymysql
import pytest
from django.conf import settings
from django.db import models, transaction
from support import ANN, BEFORE, BEHIND, BOB, CASES, KINDS, allowed_among, assert_pages_agree, given, open_folders, view_docs

from shingle_client.django import condition


def database(kind):
    url = urlsplit(given(kind, "database"))
    engine = "django.db.backends." + {"postgres": "postgresql", "mysql": "mysql"}[kind]
    return {"ENGINE": engine, "HOST": url.hostname, "PORT": url.port, "USER": url.username, "NAME": url.path[1:]}


pymysql.install_as_MySQLdb()
settings.configure(DATABASES={"default": {}} | {kind: database(kind) for kind in KINDS})
django.setup()


class Folder(models.Model):
    id = models.BigIntegerField(primary_key=True)
    name = models.TextField()
    parent = models.ForeignKey("self", models.DO_NOTHING, null=True)

    class Meta:
        app_label, db_table = "tests", "folders"


class Doc(models.Model):
    id = models.BigIntegerField(primary_key=True)
    folder = models.ForeignKey(Folder, models.DO_NOTHING)
    title = models.TextField()

    class Meta:
        app_label, db_table = "tests", "docs"


class DocByTwoKeys(models.Model):
    pk = models.CompositePrimaryKey("folder_id", "id")
    id = models.BigIntegerField()
    folder = models.ForeignKey(Folder, models.DO_NOTHING)

    class Meta:
        app_label, db_table = "tests", "docs"


def ids(docs):
    return list(docs.order_by("id").values_list("id", "folder_id"))


@pytest.fixture
def docs(kind):
    return Doc.objects.using(kind)


@pytest.fixture
def anns(shingle, docs):
    return allowed_among(shingle, ids(docs), view_docs(ANN))


@pytest.mark.parametrize("case", CASES)
def test_the_rows_are_those_that_authorize_allows(shingle, docs, case):
    def rows(filters, start, stop):
        conditions = [condition(found, "folder") if found.table == "folders" else condition(found) for found in filters]
        query = docs.exclude(title=BEFORE).filter(*conditions).exclude(folder__name=BEHIND)
        return list(query.order_by("folder__name", "-id").values_list("id", "folder_id")[start:stop])

    assert_pages_agree(shingle, case, rows)


def test_in_a_subquery_the_condition_is_not_about_the_outer_row(shingle, docs, anns):
    beside = docs.filter(condition(shingle.filter(**view_docs(ANN))), id=models.OuterRef("id") + 1)
    allowed = {number for number, _ in anns}
    assert ids(docs.filter(models.Exists(beside))) == [row for row in ids(docs) if row[0] + 1 in allowed]


def test_a_reference_into_the_same_table(shingle, kind):
    folders = Folder.objects.using(kind).order_by("id")
    children = list(folders.exclude(parent=None).values_list("id", "parent_id"))
    want = allowed_among(shingle, children, open_folders(ANN))
    got = folders.filter(condition(shingle.filter(**open_folders(ANN)), "parent")).values_list("id", "parent_id")
    assert list(got) == want and 0 < len(want) < len(children)


def test_either_of_two_filters(shingle, docs, anns):
    either = condition(shingle.filter(**view_docs(ANN))) | condition(shingle.filter(**view_docs(BOB)))
    assert ids(docs.filter(either)) == sorted({*anns, *allowed_among(shingle, ids(docs), view_docs(BOB))})


def test_a_key_of_two_columns(shingle, kind, anns):
    assert ids(DocByTwoKeys.objects.using(kind).filter(condition(shingle.filter(**view_docs(ANN), alias="d")))) == anns


def test_a_condition_stands_bare_in_the_statement(shingle, kind, docs):
    found = shingle.filter(**view_docs(ANN))
    statement, _ = docs.filter(condition(found)).query.get_compiler(kind).as_sql()
    assert statement.endswith(" WHERE (" + "%s".join(piece.replace("%", "%%") for piece in found.pieces) + ")")


def test_a_count_and_an_update(shingle, kind, docs, anns):
    allowed = docs.filter(condition(shingle.filter(**view_docs(ANN))))
    with transaction.atomic(kind):
        assert allowed.count() == allowed.update(title="") == len(anns)
        transaction.set_rollback(True, kind)


def test_a_filter_of_another_table_is_refused(shingle, docs):
    with pytest.raises(ValueError, match="about the table folders, and cannot be applied to docs"):
        ids(docs.filter(condition(shingle.filter(**open_folders(ANN), alias="f"))))
