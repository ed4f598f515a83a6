"""Evaluates the nodes that `runs_on_index` accepts. A value is a list of columns, each a NumPy or an Arrow array."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, from_values, take, to_arrow, to_numpy
from gbstore.query.engines.index.searching import search_columns
from gbstore.query.plan import relations
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Condition, given_keys
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import ADJACENCY, EDGES
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.index.lookups import Found, look_up, table_index

Columns = list[Any]
_TURNED = {"src": "dst", "dst": "src"}
_COMPARISONS = {"in": operator.eq, "<=": operator.le, ">=": operator.ge}
# Beyond this many rows, DuckDB joins or sorts sooner than Python does.
_MOST_ROWS = 50_000


def read(catalog: Catalog, node: Table) -> Any:
    """As an Arrow table."""
    names = [column.name for column in node.columns]
    return pa.Table.from_arrays(list(map(_as_arrow, _columns(catalog, node, names))), names)


def _as_arrow(column: Any) -> Any:
    return to_arrow(column) if isinstance(column, np.ndarray) else column


def _columns(catalog: Catalog, node: Any, names: list[str]) -> Columns:
    """Only the named ones, of which there is at least one. A name may repeat."""
    match node:
        case relations.Project():
            return _columns(catalog, node.table, _sources(node, names))
        case relations.Lookup():
            return (_adjacency if node.role == ADJACENCY else _look_up)(catalog, node, _sources(node, names))
        case relations.Expand():
            return _expanded(catalog, node, names)
        case relations.Searched():
            found = dict(zip((column.name for column in node.columns), search_columns(catalog, node), strict=True))
            return [found[name] for name in names]
        case relations.Aggregate():
            [first] = _columns(catalog, node.table, [node.table.columns[0].name])
            return [np.array([len(first)])] * len(names)
        case relations.Where():
            columns = _columns(catalog, node.table, [*names, *(condition.column for condition in node.conditions)])
            tested = zip(columns[len(names) :], node.conditions, strict=True)
            passing = [_passes(column, condition, catalog.duck.parameters) for column, condition in tested]
            return _take(columns[: len(names)], np.flatnonzero(np.logical_and.reduce(passing)))
    columns = _columns(catalog, node.table, [*names, *(node.table.columns[position].name for position, _ in node.by)])
    by = [(len(names) + number, direction) for number, (_, direction) in enumerate(node.by)]
    return _take(columns[: len(names)], _order(columns, by)[: node.limit])


def _sources(node: Any, names: list[str]) -> list[str]:
    return list(map(node.sources.get, names))


def _expanded(catalog: Catalog, node: relations.Expand, names: list[str]) -> Columns:
    outer, inner = (
        [name for name in names if name not in node.sources],
        [name for name in names if name in node.sources],
    )
    keys, *carried = _columns(catalog, node.table, [node.column, *outer])
    origins, joined = _expand(catalog, node, keys, _sources(node, inner))
    if not outer:
        return joined
    found = dict(zip(outer + inner, _take(carried, origins) + joined, strict=True))
    return [found[name] for name in names]


def _take(columns: Columns, rows: Array) -> Columns:
    return [take(column, rows) for column in columns]


def _wanted(node: relations.Lookup, parameters: dict[str, Any]) -> dict[str, list[Any]]:
    return {node.sources[condition.column]: given_keys(condition.values, parameters) for condition in node.conditions}


def _look_up(catalog: Catalog, node: relations.Lookup, names: list[str]) -> Columns:
    with table_index(catalog, node.owner, node.role, names) as index:
        found = look_up(index, _wanted(node, catalog.duck.parameters))
        return [found.column(name) for name in names]


def _adjacency(catalog: Catalog, node: relations.Lookup, names: list[str]) -> Columns:
    """The sums of the weights between the same ends."""
    wanted = _wanted(node, catalog.duck.parameters)
    sums: dict[tuple[Any, Any], Any] = {}
    with table_index(catalog, node.owner, EDGES, ()) as index:
        key_type, weight_type = index.spaces["src"].arrow.type, index.columns["weight"].type
        for i, j in [("src", "dst")] if node.owner.directed else [("src", "dst"), ("dst", "src")]:
            found = look_up(index, {i if key == "i" else j: keys for key, keys in wanted.items()})
            weights = found.values("weight")
            # The view names the edge whose weight is NULL.
            if None in weights:
                raise IndexUnavailable
            for ends, weight in zip(zip(found.values(i), found.values(j), strict=True), weights, strict=True):
                if i == "src" or ends[0] != ends[1]:
                    sums[ends] = sums[ends] + weight if ends in sums else weight

    def column(name: str) -> Any:
        if name != "v":
            return from_values([ends[name == "j"] for ends in sums], key_type)
        return np.array(list(sums.values()), np.int64 if weight_type == types.INTEGER else np.float64)

    try:
        return list(map(column, names))
    except OverflowError:
        raise IndexUnavailable from None


def _passes(column: Any, condition: Condition, parameters: dict[str, Any]) -> Array:
    values = given_keys(condition.values, parameters)
    compare = _COMPARISONS[condition.operator] if len(values) == 1 else None
    if isinstance(column, np.ndarray):
        return compare(column, values[0]) if compare else np.isin(column, values)
    allowed = set(values)
    tests = (v is not None and (compare(v, values[0]) if compare else v in allowed) for v in column.to_pylist())
    return np.fromiter(tests, np.bool_, len(column))


def _order(columns: Columns, by: Sequence[tuple[int, str]]) -> Array:
    """As in DuckDB, NaN is the greatest number, and NULL comes last either way."""
    if len(columns[0]) > _MOST_ROWS:
        raise IndexUnavailable
    order = list(range(len(columns[0])))
    for position, direction in reversed(by):
        values = columns[position].tolist()
        present = [row for row in order if values[row] is not None]
        keys = [(1, 0) if value != value else (0, value) for value in values]
        present.sort(key=keys.__getitem__, reverse=direction == "desc")
        order = present + [row for row in order if values[row] is None]
    return np.array(order, np.int64)


def _expand(catalog: Catalog, node: relations.Expand, keys: Any, names: list[str]) -> tuple[Array, Columns]:
    if len(keys) > _MOST_ROWS:
        raise IndexUnavailable
    if not isinstance(keys, np.ndarray) and pa.types.is_integer(keys.type) and not keys.null_count:
        keys = to_numpy(keys)
    with table_index(catalog, node.owner, node.role, names) as index:
        origins, base, recent = index.join(node.by, keys)
        columns = [Found(index, base, recent).column(name) for name in names]
        if not node.either_way:
            return origins, columns
        more, *rows = index.join(_TURNED[node.by], keys)
        turned = Found(index, *rows)
        apart = np.flatnonzero(
            [src != dst for src, dst in zip(turned.values("src"), turned.values("dst"), strict=True)]
        )
        others = _take([turned.column(_TURNED.get(name, name)) for name in names], apart)
    joined = (pa.concat_arrays([_as_arrow(a), _as_arrow(b)]) for a, b in zip(columns, others, strict=True))
    return np.concatenate([origins, more[apart]]), list(joined)
