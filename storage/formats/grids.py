"""An adjacency matrix written out cell by cell. A zero or an empty cell is no entry."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.errors import DataError, show
from gbstore.storage.catalog.objects import GRAPH, MATRIX
from gbstore.storage.database.sql import Column
from gbstore.storage.formats.cells import Cells
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import as_integers
from gbstore.storage.formats.records import Dataset, key_columns
from gbstore.storage.ingest.columns import named_ends
from gbstore.storage.ingest.sources import LINE, Source

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def is_number(cell: str | None) -> bool:
    return bool(cell and _NUMBER.fullmatch(cell))


def is_labelled(request: FileRequest, first: Cells, body: Sequence[Cells]) -> bool:
    """Whether the first row and the first column name the columns and the rows of a matrix."""
    rows, labels = [cells[0] for cells in body], first[1:]
    if request.kind not in (GRAPH, MATRIX, "table") or len(labels) < 2 or not body or None in labels or None in rows:
        return False
    if request.options.get("format") or any(name in request.options for name in ("header", "src", "dst", "i", "j")):
        return False
    if len(set(rows)) < len(rows) or not all(
        cell is None or is_number(cell) for cells in body[:20] for cell in cells[1:]
    ):
        return False
    if (len(rows) == len(labels) or len(rows) > 20) and set(rows) <= set(labels) and not is_number(first[0]):
        return first[0] is None or not all(map(is_number, labels))
    # pandas and R put an empty corner over the rows' numbers too.
    is_numbered = all(row.isdecimal() for row in map(str, rows))
    return first[0] is None and not is_numbered and not named_ends([Column(str(label), "") for label in labels])


def source(request: FileRequest, table: Any, labels: Cells | None, decimal: str) -> Source:
    """With no labels, the rows and the columns are numbered from 1."""
    import pyarrow.compute as pc

    cells = table.columns[bool(labels) : -1]
    named = (
        [table.column(0).to_pylist(), labels[1:]]
        if labels
        else [range(1, table.num_rows + 1), range(1, len(cells) + 1)]
    )
    for keys in named:
        if None in keys or len(set(keys)) < len(keys):
            odd = next(key for key in keys if key is None or list(keys).count(key) > 1)
            raise DataError(
                f"{request.label}: the matrix has {'no label' if odd is None else f'the label {show(odd)} twice'}"
            )
    both = as_integers([*named[0], *named[1]])
    rows, columns = (
        key_columns(both[: table.num_rows], both[table.num_rows :])
        if request.kind != MATRIX
        else (key_columns(as_integers(keys))[0] for keys in named)
    )
    values = pa.chunked_array([chunk for column in cells for chunk in column.chunks], pa.string())
    is_entry = pc.invert(pc.match_substring_regex(values, r"^[+-]?[0.,]+([eE][+-]?\d+)?$")).fill_null(False)
    j, i = np.divmod(np.flatnonzero(is_entry.to_numpy()), max(table.num_rows, 1))
    order = np.lexsort((j, i))
    entries = {"i": rows.take(i), "j": columns.take(j), "v": values.filter(is_entry), LINE: table[LINE].take(i)}
    found = Dataset(request.label, pa.table(entries).take(order)).source(request.duck)
    axes = {name: f"FROM {request.duck.attach(pa.table({name: keys}))}" for name, keys in (("i", rows), ("j", columns))}
    return replace(found, has_lines=True, decimal=decimal, axes=axes)
