"""Steps along a graph's edges, through its index and the overlay, at the cost of the edges that are met."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from gbstore.kernels.arrays import Array, from_values, to_arrow
from gbstore.kernels.csr import spans
from gbstore.storage.catalog.changes import Row
from gbstore.storage.database.transactions import IndexUnavailable
from gbstore.storage.index.table_index import TableIndex

_OTHER_END = {"src": "dst", "dst": "src"}
# A round of NumPy calls takes as long as this many edges do.
_EDGES_FOR_A_ROUND = 2000
# Sums of whole lengths below this stay exact as reals.
_LONGEST = 2**40


class Steps(NamedTuple):
    """One for each edge: where in the frontier it starts, the vertex that it leads to, and its length."""

    origins: Array
    targets: Array
    lengths: Array


class Walker:
    """Vertices go by number: the base's in the order of their keys, and after those the newer ones.

    Whoever uses it holds the index's lock.
    """

    def __init__(self, index: TableIndex) -> None:
        self._index = index
        self._space = index.spaces["src"]
        self._newer: dict[Any, int] = {}
        self._newer_keys: list[Any] = []
        # For each end, the vertices that the overlay has had an edge at.
        self._touched = np.zeros((2, len(self._space) + 64), np.bool_)
        self._noted: list[Row] = []
        # A column of the base in the order of one end's edges, by that end and the column.
        self._ordered: dict[tuple[str, str], Array] = {}
        # For each column of lengths, how many of the overlay's rows have been looked at, and the least length.
        self._vetted: dict[str, tuple[int, Any]] = {}
        self._spare_labels: list[Array] = []
        self.budget = 0
        for rows in index.added["src"].values():
            for row in rows.values():
                self.note(row)

    @staticmethod
    def of(index: TableIndex) -> "Walker":
        walker: Walker = index.walker or Walker(index)
        index.walker = walker
        return walker

    def arrays(self) -> Iterator[Any]:
        yield from (self._touched, *list(self._ordered.values()), *list(self._spare_labels))

    def note(self, row: Row) -> None:
        self._noted.append(row)
        for side, end in enumerate(_OTHER_END):
            number = self.number(row[self._index.places[end]])
            self._touched[side, number] = True

    def number(self, key: Any) -> int:
        found = self._space.position(key)
        if found < 0 and key not in self._newer:
            if len(self._space) + len(self._newer_keys) >= self._touched.shape[1]:
                self._touched = np.pad(self._touched, ((0, 0), (0, self._touched.shape[1] // 8 + 64)))
                self._spare_labels = []
            self._newer_keys.append(key)
            self._newer[key] = len(self._space) + len(self._newer_keys) - 1
        return found if found >= 0 else self._newer[key]

    def key(self, number: int) -> Any:
        return self._space.key(number) if number < len(self._space) else self._newer_keys[number - len(self._space)]

    def keys(self, numbers: Array) -> Any:
        """As a NumPy or Arrow array."""
        if len(numbers) and self._newer and numbers.max() >= len(self._space):
            newer = np.flatnonzero(numbers >= len(self._space))
            if self._space.numeric and len(self._space):
                found = self._space.keys.take(numbers, mode="clip")
                found[newer] = [self.key(number) for number in numbers[newer].tolist()]
                return found
            return from_values([self.key(number) for number in numbers.tolist()], self._space.arrow.type)
        return self._space.keys[numbers] if self._space.numeric else self._space.keys.take(to_arrow(numbers))

    def in_key_order(self, numbers: Array) -> Array:
        """Of numbers that ascend."""
        if not len(numbers) or numbers[-1] < len(self._space):
            return numbers
        return np.array(sorted(numbers.tolist(), key=self.key))

    @contextmanager
    def labels(self) -> Iterator[tuple[Array, list[Array]]]:
        """A label of infinity for every vertex, and a list for the vertices whose labels are changed."""
        labels = self._spare_labels.pop() if self._spare_labels else np.full(self._touched.shape[1], np.inf)
        changed: list[Array] = []
        try:
            yield labels, changed
        except IndexUnavailable:
            self._give_back(labels, changed)
            raise
        self._give_back(labels, changed)

    def _give_back(self, labels: Array, changed: list[Array]) -> None:
        for numbers in changed:
            labels[numbers] = np.inf
        self._spare_labels.append(labels)

    def require_lengths(self, column: str, positive: bool) -> None:
        """One length that is negative, anywhere, may change any distance; and one that is missing is an error."""
        if column not in self._vetted:
            held = self._index.values[column]
            fit = isinstance(held, np.ndarray) and held.max(initial=0) < _LONGEST
            self._vetted[column] = 0, held.min(initial=1) if fit else -1
        (count, least), place = self._vetted[column], self._index.places[column]
        for row in self._noted[count:]:
            least = min(least, row[place] if type(row[place]) in (int, float) and row[place] < _LONGEST else -1)
        self._vetted[column] = len(self._noted), least
        if least < 0 or (positive and not least):
            raise IndexUnavailable

    def degree(self, frontier: Array, ends: Sequence[str]) -> int:
        """Of the base alone, which is near enough to choose by."""
        sides = (self._index.side(end).offsets for end in ends)
        return sum(int((o.take(frontier + 1, mode="clip") - o.take(frontier, mode="clip")).sum()) for o in sides)

    def spend(self, edges: int) -> None:
        """Beyond its budget, a search is sooner done by a kernel that reads the whole graph."""
        self.budget -= edges + _EDGES_FOR_A_ROUND
        if self.budget < 0:
            raise IndexUnavailable

    def steps(self, frontier: Array, ends: Sequence[str], column: str | None = None, origins: bool = True) -> Steps:
        """Along the edges that have a vertex of the frontier at one of the `ends`."""
        parts = [self._in_base(frontier, end, column, origins) for end in ends]
        if self._noted:
            parts += filter(None, (self._in_overlay(frontier, end, column) for end in ends))
        if len(parts) == 1:
            return parts[0]
        fields = zip(zip(*parts, strict=True), (origins, True, column), strict=True)
        return Steps(*(np.concatenate(arrays) if wanted else None for arrays, wanted in fields))

    def _in_order(self, end: str, column: str) -> Array:
        if (end, column) not in self._ordered:
            index = self._index
            held = index.positions[column] if column in index.positions else index.values[column]
            self._ordered[end, column] = held[index.side(end).rows]
        return self._ordered[end, column]

    def _in_base(self, frontier: Array, end: str, column: str | None, with_origins: bool) -> Steps:
        (offsets, rows), gone = self._index.side(end), self._index.gone
        starts = offsets.take(frontier, mode="clip")
        counts = offsets.take(frontier + 1, mode="clip") - starts
        self.spend(int(counts.sum()))
        places = spans(starts, counts)
        origins = np.arange(len(frontier)).repeat(counts) if with_origins else None
        if gone is not None:
            live = ~gone[rows[places]]
            places, origins = places[live], None if origins is None else origins[live]
        lengths = self._in_order(end, column)[places] if column else None
        return Steps(origins, self._in_order(end, _OTHER_END[end])[places].astype(np.int64), lengths)

    def _in_overlay(self, frontier: Array, end: str, column: str | None) -> Steps | None:
        added, places = self._index.added[end], self._index.places
        touched = np.flatnonzero(self._touched[int(end == "dst"), frontier]).tolist()
        found = [(at, row) for at in touched for row in added.get(self.key(int(frontier[at])), {}).values()]
        if not found:
            return None
        self.spend(50 * len(found))
        targets = [self.number(row[places[_OTHER_END[end]]]) for _, row in found]
        lengths = np.array([row[places[column]] for _, row in found]) if column else None
        return Steps(np.array([at for at, _ in found]), np.array(targets), lengths)
