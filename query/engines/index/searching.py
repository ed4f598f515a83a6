"""Runs a bounded search, and gives the columns of the algorithm that it stands for."""

from math import inf
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.kernels.arrays import ARROW_TYPES, Array, from_values, to_arrow
from gbstore.query.plan.relations import Search, Searched, given_keys
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.index import searches
from gbstore.storage.index.lookups import look_up, table_index
from gbstore.storage.index.table_index import TableIndex
from gbstore.storage.index.walker import Walker

_LEAST_BUDGET = 1 << 19
# In edges for each one of the graph: beyond this, the plan that reads them all is sooner done.
_BUDGET = {"levels": 0.5, "neighbors": 1, "distances": 0.5, "path": 6, "route": 6}


def search_columns(catalog: Catalog, node: Searched) -> list[Any]:
    search, parameters = node.search, catalog.duck.parameters
    sources = given_keys(search.sources, parameters)
    targets = given_keys([] if search.target is None else [search.target], parameters)
    with table_index(catalog, search.owner, VERTICES, ()) as vertices:
        known = [look_up(vertices, {"vertex": keys}).size == len(keys) for keys in (sources, targets) if keys]
    # The plan names a vertex that is unknown.
    if not all(known):
        raise IndexUnavailable
    with table_index(catalog, search.owner, EDGES, [*_order(search), *search.carried]) as edges:
        walker = Walker.of(edges)
        walker.budget = max(_LEAST_BUDGET, int(edges.size * _BUDGET[search.kind]))
        if search.weight:
            walker.require_lengths(search.weight.name, positive=search.kind == "route")
        start = np.array(sorted(map(walker.number, sources)))
        target = walker.number(targets[0]) if targets else None
        if search.kind == "neighbors":
            reached = walker.steps(start, searches.ENDS[search.direction][0], origins=False).targets
            return [walker.keys(searches.distinct(reached))]
        if search.kind == "levels":
            return _levels(walker, search, start, target)
        if search.kind == "route":
            assert target is not None
            return _route(edges, walker, search, start, target)
        length = np.float64 if node.columns[-1].type == types.REAL else np.int64
        if search.kind == "distances":
            reached, found = _distances(walker, search, start, target)
            return [walker.keys(reached), _exactly(found, length)]
        assert target is not None
        path = _path(walker, search, start, target)
        numbers = np.array([vertex for vertex, _ in path], np.int64)
        along = _edges_along(edges, search, [walker.key(vertex) for vertex, _ in path], ("edge",))
        on_path = from_values([None] * bool(path) + [edge for (edge,) in along], _arrow_type(edges, "edge"))
        return [np.arange(len(path)), walker.keys(numbers), on_path, _exactly([d for _, d in path], length)]


def _exactly(distances: Any, dtype: Any) -> Array:
    found = np.array(distances, dtype)
    if dtype is np.int64 and found.max(initial=0) >= 2**53:
        raise IndexUnavailable
    return found


def _levels(walker: Walker, search: Search, start: Array, target: int | None) -> list[Any]:
    if target is not None:
        count = searches.hops(
            walker, start, target, search.direction, inf if search.max_hops is None else search.max_hops
        )
        found = [] if count is None else [count]
        return [walker.keys(np.array([target] * len(found), np.int64)), np.array(found, np.int64)]
    assert search.max_hops is not None
    levels = searches.levels(walker, start, searches.ENDS[search.direction][0], search.max_hops, search.parents)
    reached, parents = (np.concatenate(arrays) for arrays in zip(*levels, strict=True))
    columns = [walker.keys(reached), np.arange(len(levels)).repeat([len(level) for level, _ in levels])]
    if search.parents:
        keys = walker.keys(parents)
        keys = to_arrow(keys) if isinstance(keys, np.ndarray) else keys
        columns.append(pa.concat_arrays([pa.nulls(len(start), keys.type), keys]))
    return columns


def _distances(walker: Walker, search: Search, start: Array, target: int | None) -> tuple[Array, Any]:
    assert search.weight
    most = inf if search.max_distance is None else search.max_distance
    if target is None:
        return searches.distances(walker, start, searches.ENDS[search.direction][0], search.weight.name, most)
    last = searches.cheapest_path(walker, start, target, search.direction, search.weight.name)[-1:]
    found = [distance for _, distance in last if distance <= most]
    return np.array([target] * len(found), np.int64), found


def _path(walker: Walker, search: Search, start: Array, target: int) -> searches.Path:
    column, most = search.weight and search.weight.name, search.max_hops
    if most is not None and searches.hops(walker, start, target, search.direction, most) is None:
        return []
    path = searches.cheapest_path(walker, start, target, search.direction, column)
    if column and most is not None and len(path) > most + 1:
        return searches.path_within(walker, start, target, searches.ENDS[search.direction][0], column, most)
    return path


def _route(edges: TableIndex, walker: Walker, search: Search, start: Array, target: int) -> list[Any]:
    """The two ends, the number of hops, and the lists of the vertices and of each carried column."""
    if search.min_hops and target in start:
        raise IndexUnavailable
    keys = [walker.key(vertex) for vertex, _ in _path(walker, search, start, target)]
    along, key_type = _edges_along(edges, search, keys, search.carried), _arrow_type(edges, "src")
    lists = [
        (keys, key_type),
        *(([row[n] for row in along], _arrow_type(edges, name)) for n, name in enumerate(search.carried)),
    ]
    found = [
        pa.ListArray.from_arrays(
            to_arrow(np.array([0, len(values)][: 1 + bool(keys)], np.int32)), from_values(values, type)
        )
        for values, type in lists
    ]
    return [
        from_values(keys[:1], key_type),
        from_values(keys[-1:], key_type),
        np.array([len(along)] * bool(keys), np.int64),
        *found,
    ]


def _order(search: Search) -> list[str]:
    return [*([search.weight.name] if search.weight else []), "edge"]


def _arrow_type(edges: TableIndex, name: str) -> Any:
    return ARROW_TYPES[edges.columns[name].type]


def _edges_along(edges: TableIndex, search: Search, path: list[Any], names: tuple[str, ...]) -> list[tuple[Any, ...]]:
    """Between each vertex and the one before it, some columns of the least of the lightest edges."""
    order, chosen = _order(search), []
    for before, vertex in zip(path, path[1:], strict=False):
        ways = {"out": [(before, vertex)], "in": [(vertex, before)], "both": [(before, vertex), (vertex, before)]}
        found = (look_up(edges, {"src": [src], "dst": [dst]}) for src, dst in ways[search.direction] if names)
        rows = (row for some in found for row in zip(*map(some.values, (*order, *names)), strict=True))
        chosen.append(min(rows, key=lambda row: row[: len(order)], default=())[len(order) :])
    return chosen
