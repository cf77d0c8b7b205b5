"""Filters as conditions of Django's querysets."""

from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models import F, Field, ForeignKey, Lookup, Q
from django.db.models.expressions import Col
from django.db.models.sql.compiler import SQLCompiler

from ._answers import Filter
from ._tables import is_about, wrong_table

__all__ = ["condition"]


def condition(filter: Filter, on: str = "pk") -> Q:
    """Turns a filter into a condition for `filter`. `on` may be a path to a related model, such as "folder" or "doc__owner"."""
    return Q(_Allowed(F(on if on == "pk" or on.endswith("__pk") else f"{on}__pk"), filter))


class _Allowed(Lookup):
    """Whether the row with the key on the left passes the filter on the right.

    It is a lookup since Django adds "= true" to any other condition on MySQL, which keeps indexes from being used.
    """

    prepare_rhs = False

    def as_sql(self, compiler: SQLCompiler, connection: BaseDatabaseWrapper) -> tuple[str, tuple[str | int, ...]]:
        filter: Filter = self.rhs
        inline = "(" + "%s".join(piece.replace("%", "%%") for piece in filter.pieces) + ")"
        keys: list[Col] = self.lhs.get_cols() if hasattr(self.lhs, "get_cols") else [self.lhs]
        fields = [_key_field(key.target, filter) for key in keys]
        table = fields[0].model._meta.db_table
        if keys[0].alias == table == compiler.query.base_table and fields[0] is keys[0].target and not filter.alias:
            return inline, filter.values

        # Django has renamed the table, as it does in subqueries, or has not joined it. The pieces are text and cannot follow,
        # and might bind to an outer table of that name. So they go into a subquery with a table of its own.
        quote = connection.ops.quote_name
        outer = ", ".join(compiler.compile(key)[0] for key in keys)
        inner = ", ".join(quote(str(field.column)) for field in fields)
        rows = f"{quote(table)} {quote(filter.alias)}" if filter.alias else quote(table)
        return f"({outer}) IN (SELECT {inner} FROM {rows} WHERE {inline})", filter.values


def _key_field(field: "Field[object, object]", filter: Filter) -> "Field[object, object]":
    """Follows references to the key of the filter's table. For a related row's key, Django gives the column that refers to it."""
    meta = field.model._meta
    if field in meta.pk_fields and is_about(filter, meta.db_table):
        return field
    if isinstance(field, ForeignKey):
        return _key_field(field.target_field, filter)
    raise wrong_table(filter, meta.db_table)
