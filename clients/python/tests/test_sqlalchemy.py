import pytest
from sqlalchemy import BigInteger, Column, ForeignKey, MetaData, Table, create_engine, make_url, select, update
from sqlalchemy.orm import (
    DeclarativeBase,
    Mapped,
    Session,
    aliased,
    joinedload,
    mapped_column,
    relationship,
    with_loader_criteria,
)
from support import ANN, BEFORE, BEHIND, BOB, CASES, allowed_among, assert_pages_agree, given, view_docs

from shingle_client.sqlalchemy import condition


class Base(DeclarativeBase):
    pass


class Folder(Base):
    __tablename__ = "folders"
    id: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    name: Mapped[str]
    docs: Mapped[list["Doc"]] = relationship()


class Doc(Base):
    __tablename__ = "docs"
    id: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    folder_id: Mapped[int] = mapped_column(ForeignKey("folders.id"))
    title: Mapped[str]


class DocByTwoKeys(Base):
    __table__ = Table("docs", MetaData(), *(Column(name, BigInteger, primary_key=True) for name in ("folder_id", "id")))


@pytest.fixture(scope="module")
def engine(kind):
    driver = {"postgres": "postgresql+psycopg", "mysql": "mysql+pymysql"}[kind]
    engine = create_engine(make_url(given(kind, "database")).set(drivername=driver))
    yield engine
    engine.dispose()


@pytest.fixture
def session(engine):
    with Session(engine) as session:
        yield session


@pytest.fixture
def anns(shingle, session):
    return allowed_among(shingle, session.execute(select(Doc.id, Doc.folder_id).order_by(Doc.id)).all(), view_docs(ANN))


@pytest.mark.parametrize("by_model", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_rows_are_those_that_authorize_allows(shingle, session, case, by_model):
    doc = aliased(Doc) if by_model else aliased(Doc, name="Mine") if case == "an alias" else Doc

    def rows(filters, start, stop):
        conditions = [condition(found, {"docs": doc, "folders": Folder}[found.table] if by_model else None) for found in filters]
        query = (
            select(doc.id, doc.folder_id).join_from(doc, Folder).where(doc.title != BEFORE, *conditions, Folder.name != BEHIND)
        )
        return session.execute(query.order_by(Folder.name, doc.id.desc()).slice(start, stop)).all()

    assert_pages_agree(shingle, case, rows)


def test_a_condition_follows_the_aliases_of_eager_loading(shingle, session, anns):
    criteria = with_loader_criteria(Doc, condition(shingle.filter(**view_docs(ANN)), Doc), include_aliases=True)
    folders = session.scalars(select(Folder).options(joinedload(Folder.docs), criteria)).unique()
    assert sorted((doc.id, folder.id) for folder in folders for doc in folder.docs) == anns


def test_tables_and_their_aliases(shingle, session, anns):
    for docs in Doc.__table__, Doc.__table__.alias():
        query = select(docs.c.id, docs.c.folder_id).where(condition(shingle.filter(**view_docs(ANN)), docs))
        assert session.execute(query.order_by(docs.c.id)).all() == anns


def test_a_key_of_two_columns(shingle, session, anns):
    doc = aliased(DocByTwoKeys)
    query = select(doc.id, doc.folder_id).where(condition(shingle.filter(**view_docs(ANN)), doc))
    assert session.execute(query.order_by(doc.id)).all() == anns


def test_an_update(shingle, session, anns):
    assert session.execute(update(Doc).where(condition(shingle.filter(**view_docs(ANN)))).values(title="")).rowcount == len(anns)
    session.rollback()


def test_a_condition_stands_bare_in_the_statement(shingle, engine):
    query = select(Doc.id).where(Doc.id > 0, condition(shingle.filter(**view_docs(BOB))))
    assert str(query.compile(engine)).endswith(")")


def test_a_filter_of_another_table_is_refused(shingle):
    with pytest.raises(ValueError, match="about the table docs, and cannot be applied to folders"):
        condition(shingle.filter(**view_docs(ANN)), Folder)
    with pytest.raises(ValueError, match="is not a model or a table"):
        condition(shingle.filter(**view_docs(ANN)), select(Doc).subquery())
