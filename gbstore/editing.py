"""Adds and removes a graph's edges and vertices, given as rows or as a frame."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from gbstore.client import Client
from gbstore.errors import ProgrammingError
from gbstore.interop import variables
from gbstore.storage.catalog.objects import EDGES, StoredObject
from gbstore.storage.database.sql import Column, find, fold, quote
from gbstore.storage.formats.records import key_columns, with_properties
from gbstore.storage.ingest.columns import ends_of, weight_of

_GIVEN = "__gbstore_given"


def _as_frame(rows: Any, names: tuple[str, ...]) -> Any:
    """A row is a key, a dict, or a tuple of the named values that may end in a dict of properties."""
    if isinstance(rows, Mapping) or type(rows).__name__ == "DataFrame" or hasattr(rows, "__arrow_c_stream__"):
        return rows if len(getattr(rows, "shape", (0, 0))) == 2 else _as_frame(list(rows), names)
    if isinstance(rows, str) or not isinstance(rows, Iterable):
        raise ProgrammingError(f"give a list of rows or a frame, not a {type(rows).__name__}")
    records = []
    for number, row in enumerate(rows.tolist() if hasattr(rows, "tolist") else rows, 1):
        values = list(row) if isinstance(row, tuple | list) else [row]
        more = values.pop() if values and isinstance(values[-1], Mapping) else {}
        if len(values) > len(names) or len(values) + len(more) < min(len(names), 2):
            raise ProgrammingError(f"row {number} has {len(values)} values, for {', '.join(names)}")
        records.append(dict(zip(names, values, strict=False)) | dict(more))
    keys = [name for name in names[:2] if all(name in record for record in records)]
    if any("weight" in record for record in records):
        records = [{"weight": 1} | record for record in records]
    core = dict(zip(keys, key_columns(*([record.pop(key) for record in records] for key in keys)), strict=True))
    return with_properties(core, records) if records else pa.table(core)


def edit(client: Client, graph: StoredObject, role: str, rows: Any, adding: bool) -> int:
    """Gives the number of rows changed."""
    duck = client.session.duck
    with (
        client,
        variables.lent(
            client.session.registry,
            {_GIVEN: _as_frame(rows, ("src", "dst", "weight") if role == EDGES else ("vertex",))},
        ),
    ):
        table, columns = graph.sql(duck, role), duck.describe(f"FROM {_GIVEN}")
        named = _edge_columns(columns, adding) if role == EDGES else {"vertex": find(columns, "vertex") or columns[0]}
        if adding:
            named |= {c.name: c for c in columns if c not in named.values() and fold(c.name) not in named}
            values = ", ".join(f"{column.sql} AS {quote(name)}" for name, column in named.items())
            sql = f"INSERT INTO {table} BY NAME SELECT {values} FROM {_GIVEN}"
        else:
            ways = [list(named)] + [["dst", "src"]] * ("src" in named and not graph.directed)
            keys = f"SELECT {', '.join(column.sql for column in named.values())} FROM {_GIVEN}"
            sql = f"DELETE FROM {table} WHERE " + " OR ".join(f"({', '.join(way)}) IN ({keys})" for way in ways)
        return client.last_answer(sql).changed or 0


def _edge_columns(columns: list[Column], adding: bool) -> dict[str, Column]:
    if not adding and (edge := find(columns, "edge")):
        return {"edge": edge}
    ends = ends_of(columns)
    if ends is None:
        raise ProgrammingError("edges need two columns for their ends")
    weight = weight_of(columns, ends) if adding else None
    return {"src": ends.src, "dst": ends.dst} | ({"weight": weight} if weight else {})
