"""The number of terms in a product of stored matrices, from their degrees. No guess would allow for their hubs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Plan
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.triples import Triples
from gbstore.storage.index import indexes, keys
from gbstore.storage.index.cache import IndexCache
from gbstore.storage.index.keys import Space

_SAME_ENTRIES = (nodes.Derived, nodes.Square, nodes.Reshape, nodes.Combine, nodes.Map, nodes.Check)


class _Degrees(NamedTuple):
    space: Space
    counts: Array

    def arrays(self) -> Iterator[Any]:
        yield self.counts


def _stored(a: Plan, by_row: bool) -> tuple[Triples, bool] | None:
    while isinstance(a, (*_SAME_ENTRIES, nodes.Transpose)):
        a, by_row = a.a, by_row != isinstance(a, nodes.Transpose)
    return (
        (a.triples.pattern(), by_row) if isinstance(a, nodes.Stored) and indexes.in_file(a.triples.pattern()) else None
    )


def _degrees(catalog: Catalog, triples: Triples, by_row: bool) -> _Degrees:
    """Small writes change them too little to matter, so they last as long as the stored index."""
    cache, key = catalog.duck.shared.part(IndexCache), (triples.owner.id, "degrees", triples.part, by_row)
    found: _Degrees | None = cache.get(key, triples.owner.revision)
    if found is None:
        index = indexes.load(catalog, triples)
        index = index if by_row else index.T
        rows = index.matrix.ready
        counts = rows.degrees() if rows else np.bincount(index.matrix.either.columns, minlength=len(index.rows))
        cache.put(key, triples.owner.revision, found := _Degrees(index.rows, counts))
    return found


def stored_terms(catalog: Catalog, product: nodes.Product) -> float | None:
    """None unless both factors are stored, and their indexes fit in memory."""
    duck, a, b = catalog.duck, _stored(product.a, False), _stored(product.b, True)
    if not (a and b and product.shape.kind == "matrix"):
        return None
    room = duck.shared.part(IndexCache).room(duck.environment.memory_limit)
    if 16 * sum(triples.owner.index_size or 0 for triples, _ in (a, b)) > room:
        return None
    left, right = _degrees(catalog, *a), _degrees(catalog, *b)
    found = keys.mapping(duck, left.space, right.space)
    pairs = (left.counts, right.counts) if found is None else (left.counts[found >= 0], right.counts[found[found >= 0]])
    return float((pairs[0].astype(np.float64) * pairs[1]).sum())
