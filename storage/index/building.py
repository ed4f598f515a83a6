"""A matrix in kernel form, with the keys of its rows, columns and label values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, to_numpy
from gbstore.kernels.csr import Csr, from_triples, shrink_uniform, single_row, with_mirror_images
from gbstore.kernels.matrix import Sparse
from gbstore.storage.database.duck import Duck
from gbstore.storage.index import keys
from gbstore.storage.index.keys import UNIT, Space


@dataclass(frozen=True, eq=False)
class Index:
    """The spaces are only a numbering: they may hold keys that have no entry. A vector's columns are UNIT."""

    matrix: Sparse
    rows: Space
    columns: Space
    # Where the values are labels, they are positions in this space.
    labels: Space | None = None

    @property
    def T(self) -> Index:
        return Index(self.matrix.T, self.columns, self.rows, self.labels)

    def holding(self, csr: Csr) -> Index:
        return replace(self, matrix=Sparse.of(csr))

    def pattern(self) -> Index:
        return Index(self.matrix.with_pattern(), self.rows, self.columns)

    def arrays(self) -> Iterator[Any]:
        yield from self.matrix.arrays()
        yield from (space.keys for space in (self.rows, self.columns, self.labels) if space is not None)


@dataclass(frozen=True)
class Layout:
    """The types of i, j and v. A unit axis has none, and neither has a pattern's v."""

    rows: str | None
    columns: str | None
    values: str | None
    # The declared range of i or j.
    ranges: Mapping[str, tuple[int, int] | None] = field(default_factory=dict)

    def outward(self, triples: str, also: str | None = None) -> str:
        """The query that hands `triples` over to Arrow."""
        typed = {"i": self.rows, "j": self.columns, "v": self.values}
        fields = [
            f"{name if name == 'v' and not types.is_label(type) else keys.outward(name, type)} AS {name}"
            for name, type in typed.items()
            if type
        ]
        return f"SELECT {', '.join([*fields, *filter(None, [also])])} FROM ({triples})"


def build_index(duck: Duck, table: Any, layout: Layout, square: Space | None = None, mirrored: bool = False) -> Index:
    """Sorts the rows that `Layout.outward` gave. With `square`, both axes share that space, extended as need be."""
    values, labels = _values(duck, table, layout.values)
    if square is not None:
        i, j = (keys.positions(duck, square, table[name]) for name in "ij")
        if len(i) and min(i.min(), j.min()) < 0:
            square = keys.space_of(duck, square.type, square.arrow, table["i"], table["j"])
            i, j = (keys.positions(duck, square, table[name]) for name in "ij")
        rows = columns = square
    else:
        rows, i = _axis(duck, table, "i", layout.rows, layout.ranges.get("i"))
        columns, j = _axis(duck, table, "j", layout.columns, layout.ranges.get("j"))
    del table
    duck.workers.check()
    if mirrored:
        i, j, values = with_mirror_images(i, j, values)
    if layout.columns is None:
        return Index(Sparse.of(from_triples(j, i, values, 1, len(rows))).T, rows, UNIT, labels)
    csr = from_triples(i, j, values, len(rows), len(columns), duck.workers.sort)
    return Index(Sparse.of(csr, csr if mirrored else None), rows, columns, labels)


def _axis(
    duck: Duck, table: Any, name: str, type: str | None, declared: tuple[int, int] | None = None
) -> tuple[Space, Array]:
    if type is None:
        return UNIT, np.zeros(table.num_rows, np.int32)
    return keys.numbering(duck, type, table[name], declared)


def _values(duck: Duck, table: Any, type: str | None) -> tuple[Array, Space | None]:
    if type is None:
        return np.ones(1, np.int64), None
    if types.is_label(type):
        labels, codes = _axis(duck, table, "v", type)
        return codes.astype(np.int64), labels
    return shrink_uniform(to_numpy(table["v"])), None


def full_vector(space: Space) -> Index:
    """A 1 for every key."""
    row = single_row(len(space), np.arange(len(space), dtype=np.uint32), np.ones(1, np.int64))
    return Index(Sparse.of(row).T, space, UNIT)
