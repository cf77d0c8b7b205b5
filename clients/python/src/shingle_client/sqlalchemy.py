"""Filters as conditions of SQLAlchemy's queries."""

from typing import Self, cast

from sqlalchemy import Boolean, ColumnElement, String, Table, column, inspect, literal, literal_column, select, table, tuple_
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm.util import AliasedClass
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.expression import FromClause, FunctionElement

from ._answers import Filter
from ._tables import is_about, wrong_table

__all__ = ["condition"]


def condition(filter: Filter, on: "type[object] | AliasedClass[object] | FromClause | None" = None) -> ColumnElement[bool]:
    """Turns a filter into a condition for `where`.

    Without `on`, the statement must call the table what the filter does: by its name, or by the filter's `alias`.
    With a model, a table or an alias of either, the condition is about that one, whatever SQLAlchemy comes to call it.
    """
    parts: list[ColumnElement[str]] = [literal_column(filter.pieces[0])]
    for value, piece in zip(filter.values, filter.pieces[1:], strict=True):
        parts += [literal(value, String()), literal_column(piece)]
    inline = _Pieces(*parts)
    if on is None:
        return inline

    # The pieces are text, which cannot follow a renaming. So they go into a subquery with a table of its own.
    outer, keys = _primary_key(on)
    if not is_about(filter, outer.name):
        raise wrong_table(filter, outer.name)
    rows = table(outer.name, *(column(key.name) for key in outer.primary_key), schema=outer.schema)
    allowed = select(rows.alias(filter.alias) if filter.alias else rows).where(inline).correlate(None)
    return (keys[0] if len(keys) == 1 else tuple_(*keys)).in_(allowed)


def _primary_key(on: object) -> tuple[Table, list[ColumnElement[object]]]:
    """Returns the table behind a model or an alias, and the columns by which the statement knows its key."""
    mapper = None if isinstance(on, FromClause) else inspect(on, raiseerr=True).mapper
    source = mapper.local_table if mapper else getattr(on, "element", on)
    if not isinstance(source, Table) or not source.primary_key:
        raise ValueError(f"{on!r} is not a model or a table with a primary key, nor an alias of one")
    if mapper:  # Only a model's attributes follow it into the aliases of eager loading.
        return source, [getattr(on, mapper.get_property_by_column(key).key) for key in source.primary_key]
    return source, [cast(FromClause, on).c[key.key] for key in source.primary_key]


class _Pieces(FunctionElement[bool]):
    """Its arguments, one after the other. Unlike text(), it does not search them for `:name`."""

    type = Boolean()
    inherit_cache = True

    def self_group(self, against: object = None) -> Self:
        return self  # On MySQL and SQLite the default adds "= 1", which keeps indexes from being used.


@compiles(_Pieces)
def _compile(element: _Pieces, compiler: SQLCompiler, **options: object) -> str:
    return "(" + "".join(compiler.process(part, **options) for part in element.clauses) + ")"
