"""Compressed sparse rows, and the rearrangements that array operations alone can do on either device."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, ascends, module_of

Sort = Callable[[Array], None]
MAX_WIDTH = 2**31 - 1
# With this many rows to an entry, it is faster to work from the entries than from the rows.
FEW = 8


@dataclass(frozen=True, eq=False)
class Csr:
    """Row r holds columns[offsets[r]:offsets[r + 1]], in order. Only an index of edges repeats a column."""

    width: int
    offsets: Array  # int64
    columns: Array  # uint32
    values: Array  # one for each entry, or a single one for all

    @property
    def height(self) -> int:
        return len(self.offsets) - 1

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def uniform(self) -> bool:
        return len(self.values) == 1

    @property
    def xp(self) -> Any:
        return module_of(self.offsets)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.offsets, self.columns, self.values

    def degrees(self) -> Array:
        return self.offsets[1:] - self.offsets[:-1]

    def row_ids(self) -> Array:
        if self.xp is np and self.size * FEW > self.height:
            return np.repeat(np.arange(self.height, dtype=np.uint32), self.degrees())
        return (self.xp.searchsorted(self.offsets, self.xp.arange(self.size), "right") - 1).astype(np.uint32)

    def packed(self) -> Array:
        """One integer for each entry, ordered as (row, column) is."""
        return (self.row_ids().astype(np.int64) << 32) | self.columns.astype(np.int64)

    def values_at(self, positions: Array) -> Array:
        return self.values if self.uniform else self.values[positions]

    def all_values(self) -> Array:
        return self.xp.repeat(self.values, self.size) if self.uniform else self.values

    def with_values(self, values: Array) -> Csr:
        return replace(self, values=values)

    def pattern(self) -> Csr:
        return self.with_values(self.xp.ones(1, np.int64))

    def take(self, positions: Array) -> Csr:
        """The entries at `positions`, which ascend."""
        if len(positions) == self.size:
            return self
        if self.xp is np and len(positions) * FEW < self.height:
            offsets = steps_at(self.offsets.searchsorted(positions, "right") - 1, 1, self.height)
        else:
            offsets = self.xp.searchsorted(positions, self.offsets).astype(np.int64, copy=False)
        # The last entry takes the shared value with it, since that may be what it was dropped for.
        values = self.values_at(positions) if len(positions) else self.values[:0]
        return Csr(self.width, offsets, self.columns[positions], values)

    def compress(self, keep: Array) -> Csr:
        return self.take(self.xp.flatnonzero(keep))

    def take_rows(self, rows: Array) -> Csr:
        starts = self.offsets[rows]
        offsets = offsets_of(self.offsets[rows + 1] - starts)
        size = int(offsets[-1])
        shape = Csr(self.width, offsets, self.xp.empty(size, np.uint32), self.values)
        positions = self.xp.arange(size) + (starts - offsets[:-1])[shape.row_ids()]
        return Csr(self.width, offsets, self.columns[positions], self.values_at(positions))

    def move_rows(self, target: Array, height: int) -> Csr:
        """Row r becomes row target[r], or goes if that is negative. The order of rows stays."""
        kept = self.xp.flatnonzero(target >= 0)
        if self.xp is np and len(kept) * FEW < height:
            offsets = steps_at(target[kept], self.offsets[kept + 1] - self.offsets[kept], height)
        else:
            degrees = self.xp.zeros(height, np.int64)
            degrees[target[kept]] = self.degrees()[kept]
            offsets = offsets_of(degrees)
        return replace(self if int(offsets[-1]) == self.size else self.take_rows(kept), offsets=offsets)

    def move_columns(self, target: Array, width: int) -> Csr:
        if len(target) < self.size and bool((target == self.xp.arange(len(target))).all()):
            return replace(self, width=width)
        moved = target.astype(np.int32)[self.columns]
        result = Csr(width, self.offsets, moved.view(np.uint32), self.values)
        return result.compress(moved >= 0) if self.size and int(moved.min()) < 0 else result

    def renumber(self, rows: Array | None, height: int, columns: Array | None, width: int) -> Csr:
        """Moves the rows and the columns, where there is a new numbering for them."""
        moved = self if rows is None else self.move_rows(rows, height)
        return moved if columns is None else moved.move_columns(columns, width)

    def run_starts(self) -> Array:
        """True at each entry that is not a repeat of the one before it."""
        first = self.xp.ones(self.size + 1, np.bool_)
        first[1:-1] = self.columns[1:] != self.columns[:-1]
        first[self.offsets] = True
        return first[:-1]


def offsets_of(degrees: Array) -> Array:
    xp = module_of(degrees)
    offsets = xp.zeros(len(degrees) + 1, np.int64)
    xp.cumsum(degrees, dtype=np.int64, out=offsets[1:])
    return offsets


def spans(starts: Array, counts: Array) -> Array:
    """The positions of several runs, one run after another."""
    if len(starts) == 1:
        return np.arange(starts[0], starts[0] + counts[0])
    ends = counts.cumsum()
    return np.arange(ends[-1] if len(ends) else 0) + (starts - ends + counts).repeat(counts)


def steps_at(rows: Array, counts: Array | int, height: int) -> Array:
    """The offsets where only a few rows, given in order, have entries. A row may be given several times."""
    totals = np.arange(len(rows) + 1) * counts if isinstance(counts, int) else offsets_of(counts)
    bounds = np.concatenate([[-1], rows, [height]])
    return totals.repeat(bounds[1:] - bounds[:-1])


def single_row(width: int, columns: Array, values: Array) -> Csr:
    offsets = module_of(columns).asarray(np.array([0, len(columns)], np.int64))
    return Csr(width, offsets, columns.astype(np.uint32, copy=False), values)


def dense_row(values: Array) -> Csr:
    return single_row(len(values), module_of(values).arange(len(values), dtype=np.uint32), values)


def stack(blocks: list[Csr]) -> Csr:
    """The blocks' rows, one block after another."""
    if len(blocks) == 1:
        return blocks[0]
    xp = blocks[0].xp
    return Csr(
        blocks[0].width,
        offsets_of(xp.concatenate([block.degrees() for block in blocks])),
        xp.concatenate([block.columns for block in blocks]),
        xp.concatenate([block.all_values() for block in blocks]),
    )


def from_triples(
    rows: Array, columns: Array, values: Array, height: int, width: int, sort: Sort = np.ndarray.sort
) -> Csr:
    """Sorts triples into rows, and keeps repeats. NumPy's vectorised sort of packed integers does the work."""
    if height == 1 and ascends(columns):
        return single_row(width, columns, values)
    if len(rows) == height and ascends(rows):
        return Csr(width, np.arange(height + 1), columns.astype(np.uint32, copy=False), values)
    few = len(rows) * FEW <= height
    offsets = steps_at(np.sort(rows), 1, height) if few else offsets_of(np.bincount(rows, minlength=height))
    if len(values) == 1:
        ordered = _pack(rows, columns)
        sort(ordered)
        return Csr(width, offsets, ordered.astype(np.uint32), values)
    order = stable_order(columns, sort)
    order = order[stable_order(rows[order], sort)]
    return Csr(width, offsets, columns[order].astype(np.uint32, copy=False), values[order])


def with_mirror_images(i: Array, j: Array, *others: Array) -> tuple[Array, ...]:
    """Other arrays of length one stand for all rows, and stay so."""
    apart = i != j
    doubled = (other if len(other) == 1 else np.concatenate([other, other[apart]]) for other in others)
    return np.concatenate([i, j[apart]]), np.concatenate([j, i[apart]]), *doubled


def _pack(high: Array, low: Array) -> Array:
    packed = high.astype(np.int64)
    packed <<= 32
    packed |= low
    return packed


def stable_order(ids: Array, sort: Sort = np.ndarray.sort) -> Array:
    if len(ids) >= 2**32:
        return np.argsort(ids, kind="stable")
    packed = _pack(ids, np.arange(len(ids), dtype=np.uint32))
    sort(packed)
    return packed.astype(np.uint32)


def shrink_uniform(values: Array) -> Array:
    """A single value, if all are the same bit for bit."""
    if len(values) > 1 and values.dtype != np.complex128:
        bits = values.view(np.int64) if values.dtype == np.float64 else values
        if bits[0] == bits[-1] and bits.min() == bits.max():
            return values[:1].copy()
    return values
