"""An INSERT for many sets of parameters, as one write."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa

from gbstore.query.bind.names import Names
from gbstore.query.execute.answer import NOTHING, Answer, count_answer
from gbstore.query.statements.small_writes import SmallWrite, filled
from gbstore.query.statements.writes import target_of
from gbstore.query.syntax.statements import Write
from gbstore.query.syntax.writes import Insert
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.write.change import Change
from gbstore.storage.write.small import MOST_ROWS, SmallWriter


def insert_batch(names: Names, statement: Write, batch: Sequence[dict[str, Any]]) -> Answer:
    """Gives NOTHING, with nothing changed, where the statement must run once for each."""
    target, catalog = target_of(names, statement), names.catalog
    body = statement.body() if target else None
    if not (target and isinstance(body, Insert)) or body.conflict or len(body.returning):
        return NOTHING
    stored, table = target
    try:
        listed = SmallWrite(catalog, stored, table, body).listed(body)
    except IndexUnavailable:
        return NOTHING
    rows = [filled(row, parameters) for parameters in batch for row in listed]
    if len(rows) <= MOST_ROWS and SmallWriter.serves(names.duck, stored):
        with suppress(IndexUnavailable):
            return count_answer(len(SmallWriter(catalog, stored).insert(table, rows)))
    columns = {name: _column([row[name] for row in rows]) for name in listed[0]}
    if any(column is None for column in columns.values()):
        return NOTHING
    names.duck.reach_own_schema()
    change = Change(catalog, stored)
    change.insert(table, names.duck.scratch(f"FROM {names.duck.attach(pa.table(columns))}"), list(columns), None)
    change.finish()
    return count_answer(len(rows))


def _column(values: list[Any]) -> Any:
    """None unless Arrow is sure to hold each value as DuckDB would take it alone."""
    kinds = {type(value).__name__ for value in values if value is not None}
    plain = kinds <= {"int", "float"} or (len(kinds) == 1 and kinds <= {"str", "bool", "bytes", "date", "datetime"})
    if not plain or any(getattr(value, "tzinfo", None) for value in values):
        return None
    try:
        # A parameter that is NaN is NULL to DuckDB.
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return None
