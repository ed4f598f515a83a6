"""Applies a few inserted and deleted entries to an index, at the cost of one copy and no sort."""

from dataclasses import replace
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, to_numpy
from gbstore.kernels.csr import Csr, offsets_of, with_mirror_images
from gbstore.kernels.matrix import Sparse
from gbstore.storage.database.duck import Duck
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import Space

_FEW_CHANGES = 4096


def patch(duck: Duck, index: Index, entries: Any, vertices: Any | None) -> Index:
    """`entries` has i, j, v as `Layout.outward` gives them, and n: how many times each came, or went if negative.

    A graph's `vertices` has i and n likewise.
    """
    names = entries.column_names
    if not entries.num_rows and (vertices is None or not vertices.num_rows):
        return index
    if vertices is not None:
        rows = columns = _extend(duck, index.rows, vertices["i"])
    else:
        rows = _extend(duck, index.rows, entries["i"])
        columns = _extend(duck, index.columns, entries["j"]) if "j" in names else index.columns
    index = _renumber(duck, index, rows, columns)
    if entries.num_rows:
        i = keys.positions(duck, rows, entries["i"])
        j = keys.positions(duck, columns, entries["j"]) if "j" in names else np.zeros_like(i)
        values = to_numpy(entries["v"]) if "v" in names else np.ones(len(i), np.int64)
        index = replace(index, matrix=_patch_forms(index.matrix, i, j, values, to_numpy(entries["n"])))
    if vertices is not None and (gone := to_numpy(vertices["n"]) < 0).any():
        remaining = rows.take(np.delete(np.arange(len(rows)), keys.positions(duck, rows, vertices["i"])[gone]))
        index = _renumber(duck, index, remaining, remaining)
    return index


def _extend(duck: Duck, space: Space, column: Any) -> Space:
    extended = keys.unite(duck, space, keys.space_of(duck, space.type, column))
    return space if len(extended) == len(space) else extended


def _renumber(duck: Duck, index: Index, rows: Space, columns: Space) -> Index:
    if rows is index.rows and columns is index.columns:
        return index
    moves = (
        (keys.mapping(duck, index.rows, rows), len(rows)),
        (keys.mapping(duck, index.columns, columns), len(columns)),
    )
    by_row, by_column = index.matrix.ready, index.matrix.T.ready
    by_row = by_row and by_row.renumber(*moves[0], *moves[1])
    by_column = by_row if index.matrix.symmetric else by_column and by_column.renumber(*moves[1], *moves[0])
    return Index(Sparse.of(by_row, by_column), rows, columns)


def _patch_forms(matrix: Sparse, i: Array, j: Array, values: Array, counts: Array) -> Sparse:
    if matrix.symmetric:
        csr = _patch_rows(matrix.either, *with_mirror_images(i, j, values, counts))
        return Sparse.of(csr, csr)
    by_row = matrix.ready and _patch_rows(matrix.ready, i, j, values, counts)
    return Sparse.of(by_row, matrix.T.ready and _patch_rows(matrix.T.ready, j, i, values, counts))


def _patch_rows(csr: Csr, i: Array, j: Array, values: Array, counts: Array) -> Csr:
    order = np.lexsort((j, i))
    i, j, values, counts = (np.broadcast_to(array, i.shape)[order] for array in (i, j, values, counts))
    starts, gone = _search(csr, i, j), counts < 0
    removed = _find(csr, starts[gone], _search(csr, i[gone], j[gone] + 1), values[gone], -counts[gone])
    added = np.repeat(np.arange(len(i)), np.maximum(counts, 0))
    places = starts[added] - np.searchsorted(removed, starts[added])
    offsets = offsets_of(csr.degrees() + np.bincount(i, counts, csr.height).astype(np.int64))
    columns = _splice(csr.columns, removed, places, j[added].astype(np.uint32))
    if csr.uniform and (values[added] == csr.values[0]).all():
        return Csr(csr.width, offsets, columns, csr.values)
    return Csr(csr.width, offsets, columns, _splice(csr.all_values(), removed, places, values[added]))


def _search(csr: Csr, i: Array, j: Array) -> Array:
    """The first position in row i whose column is at least j."""
    low, high = csr.offsets[i], csr.offsets[i + 1]
    while (open := np.flatnonzero(low < high)).size:
        middle = (low[open] + high[open]) >> 1
        below = csr.columns[middle] < j[open]
        low[open[below]], high[open[~below]] = middle[below] + 1, middle[~below]
    return low


def _find(csr: Csr, starts: Array, ends: Array, values: Array, counts: Array) -> Array:
    """In each run of parallel entries, the first `counts` that hold the value."""
    bounds = offsets_of(ends - starts)
    run = np.repeat(np.arange(len(starts)), ends - starts)
    candidates = np.arange(bounds[-1]) + (starts - bounds[:-1])[run]
    held, wanted = csr.values_at(candidates), values[run]
    same = (held == wanted) | ((held != held) & (wanted != wanted))
    before = offsets_of(same)
    return np.sort(candidates[same & (before[:-1] - before[bounds[:-1]][run] < counts[run])])


def _splice(array: Array, removed: Array, places: Array, added: Array) -> Array:
    """Deletes, then inserts. For a few changes, copying slices is several times faster than NumPy's masks."""
    if len(removed) + len(places) > _FEW_CHANGES:
        return np.insert(np.delete(array, removed), places, added)
    if len(removed):
        pieces = np.split(array, removed)
        array = np.concatenate([pieces[0], *(piece[1:] for piece in pieces[1:])])
    if len(places):
        pieces = np.split(array, places)
        pairs = ((added[n : n + 1], piece) for n, piece in enumerate(pieces[1:]))
        array = np.concatenate([pieces[0], *(part for pair in pairs for part in pair)])
    return array
