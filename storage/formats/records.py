"""Python records to and from tables, for the formats and libraries that hold attributes in dicts."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.errors import DataError
from gbstore.kernels.arrays import to_arrow
from gbstore.storage.catalog.objects import Bounds
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote, unclash
from gbstore.storage.ingest.sources import Source, query_source

MAX_JSON_DEPTH = 100
_INEXACT = (float, Decimal, bool)


@dataclass(frozen=True)
class Dataset:
    """Arrow tables, and what else their origin knows about them."""

    label: str
    rows: Any
    implied: Mapping[str, Any] = field(default_factory=dict)
    vertices: Any = None
    edges: Any = None
    axes: Mapping[str, Bounds] = field(default_factory=dict)
    # The name that the rows are registered under, if they are.
    name: str | None = None

    def source(self, duck: Duck) -> Source:
        vertices, edges = (
            None if table is None else query_source(duck, f"{self.label} ({role})", duck.attach(table))
            for role, table in (("vertices", self.vertices), ("edges", self.edges))
        )
        rows = duck.attach(self.rows) if self.name is None else f"temp.main.{quote(self.name)}"
        return query_source(
            duck, self.label, rows, implied=self.implied, vertices=vertices, edges=edges, axes=self.axes
        )


def key_columns(*columns: Sequence[Any]) -> list[Any]:
    """Columns of one key space. Numbers that are equal are one key, and other mixed or exotic keys become text."""
    kinds = {type(key) for column in columns for key in column if key is not None}
    if len(kinds) > 1 and not kinds.isdisjoint(_INEXACT):
        columns = tuple([_as_integer(key) for key in column] for column in columns)
        kinds = {type(key) for column in columns for key in column if key is not None}
    if kinds == {int, float} and all(type(k) is not int or abs(k) <= 2**53 for column in columns for k in column):
        kinds = {float}
    if len(kinds) <= 1 and not kinds & {tuple, frozenset}:
        try:
            whole = pa.array([key for column in columns for key in column], None if kinds else pa.int64())
            starts = [sum(map(len, columns[:n])) for n in range(len(columns))]
            return [whole.slice(start, len(column)) for start, column in zip(starts, columns, strict=True)]
        except (pa.ArrowException, OverflowError):
            pass
    # Equal keys take the spelling of the first, as they do in a dict.
    texts = {key: str(key) for key in dict.fromkeys(key for column in columns for key in column) if key is not None}
    owners: dict[str, Any] = {}
    for key, text in texts.items():
        if owners.setdefault(text, key) is not key:
            raise DataError(f"the keys {owners[text]!r} and {key!r} differ, but as text they would be one; rename one")
    return [pa.array([texts.get(key) for key in column], pa.string()) for column in columns]


def _as_integer(key: Any) -> Any:
    return int(key) if type(key) in _INEXACT and math.isfinite(key) and key == int(key) else key


def property_column(values: Sequence[Any]) -> Any:
    """Values of no one SQL type are kept as JSON."""
    kinds = {type(value) for value in values if value is not None}
    if not kinds:
        return pa.nulls(len(values), pa.string())
    if dict not in kinds and (bool not in kinds or len(kinds) == 1):
        try:
            column = pa.array(values)
            if "struct" not in str(column.type) and "null" not in str(column.type):
                return column
        except (pa.ArrowException, OverflowError, TypeError):
            pass
    return pa.array([None if value is None else json.dumps(value, default=str) for value in values], pa.json_())


def with_properties(core: dict[str, Any], attributes: Sequence[Mapping[Any, Any]], order: Sequence[str] = ()) -> Any:
    """The properties that are named in `order` come first."""
    present = dict.fromkeys(name for record in attributes for name in record)
    found = list(dict.fromkeys([*(name for name in order if name in present), *present]))
    names = unclash((str(name) or "_" for name in found), core)
    columns = (property_column([record.get(name) for record in attributes]) for name in found)
    return pa.table({**core, **dict(zip(names, columns, strict=True))})


def weight_column(weights: Sequence[Any]) -> Any:
    """A missing weight is 1. Words stay text, for the loader to report with their row."""
    filled = [1 if weight is None else weight for weight in weights]
    if any(isinstance(weight, complex) for weight in filled):
        return to_arrow(np.array(filled, np.complex128))
    try:
        return pa.array(filled, None if filled else pa.int64())
    except (pa.ArrowException, OverflowError):
        return pa.array([str(weight) for weight in filled])


def records_of(duck: Duck, rows: str) -> Iterator[dict[str, Any]]:
    """Each row as a dict, without its NULLs."""
    columns = duck.describe(f"FROM {rows}")
    for row in duck.run(f"FROM {rows}"):
        pairs = ((column, value) for column, value in zip(columns, row, strict=True) if value is not None)
        yield {column.name: json.loads(value) if column.type == "JSON" else value for column, value in pairs}


def parse_json(text: str, label: str, first_line: int = 1) -> Any:
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise DataError(f"{label}, line {first_line + error.lineno - 1}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise DataError(f"{label}, line {first_line}: the JSON nests too deeply, or holds a number too long") from None
    if text.count("[") + text.count("{") > MAX_JSON_DEPTH:
        level = [value]
        for _ in range(MAX_JSON_DEPTH):
            inner = (
                item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)
            )
            level = [item for items in inner for item in items if isinstance(item, dict | list)]
        if level:
            raise DataError(f"{label}, line {first_line}: the JSON nests more than {MAX_JSON_DEPTH} deep")
    return value
