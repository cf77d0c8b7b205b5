from ._answers import Filter


def is_about(filter: Filter, table: str) -> bool:
    """Whether the filter can be applied to the table. Schemas are not compared, since either name may leave its schema out."""
    return not filter.table or _bare(filter.table) == _bare(table)


def wrong_table(filter: Filter, table: str) -> ValueError:
    return ValueError(f"the filter is about the table {filter.table}, and cannot be applied to {table}")


def _bare(name: str) -> str:
    return name.rpartition(".")[2].strip('"`').lower()
