"""A result as a pandas DataFrame. DuckDB makes it, so that every type comes out as in its own."""

from typing import Any

import duckdb
import pyarrow as pa

from gbstore.algebra import types
from gbstore.errors import optional
from gbstore.query.execute.answer import Answer

# DuckDB's `.df()` refuses these, or Arrow does not bring them back as they were.
_AS_OBJECTS = ("UHUGEINT", "BIGNUM", "TIME WITH TIME ZONE", "BIT", "VARIANT")


def to_frame(answer: Answer) -> Any:
    pandas, arrow = optional("pandas"), answer.arrow
    plain = (type in (types.INTEGER, types.REAL) for type in answer.types)
    if all(plain) and not any(column.null_count for column in arrow.columns):
        return arrow.to_pandas()
    objects = [number for number, type in enumerate(answer.types) if type in _AS_OBJECTS]
    columns = [pa.nulls(len(c)) if number in objects else c for number, c in enumerate(arrow.columns)]
    names = [f"c{number}" for number in range(len(columns))]
    with duckdb.connect() as connection:
        for column in arrow.schema:
            if zone := getattr(column.type, "tz", None):
                connection.execute("SET TimeZone = ?", [zone])
        rows = connection.from_arrow(pa.Table.from_arrays(columns, names))
        fields = (_restored(rows, name, type) for name, type in zip(names, answer.types, strict=True))
        frame = rows.project(", ".join(fields)).df()
    for number in objects:
        frame.isetitem(number, pandas.Series([row[number] for row in answer.python_rows(0, len(frame))], dtype=object))
    frame.columns = arrow.column_names
    return frame


def _restored(rows: duckdb.DuckDBPyRelation, name: str, type: str) -> str:
    if type == "HUGEINT":
        fits = not rows.filter(f"{name} IS NOT NULL AND TRY_CAST({name} AS BIGINT) IS NULL").limit(1).fetchall()
        type = types.INTEGER if fits else type
    return name if type in (*_AS_OBJECTS, types.UNTYPED) else f"CAST({name} AS {type}) AS {name}"
