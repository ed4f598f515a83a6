"""A sparse matrix that keeps whichever of its two orientations has been needed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from gbstore.kernels.arrays import Array
from gbstore.kernels.csr import Csr

Transposer = Callable[[Csr], Csr]


@dataclass(eq=False)
class Facts:
    """What kernels derive from one orientation's structure and weights, and which lasts as long as those."""

    # The least weight, and a typical one.
    lengths: tuple[Any, float] | None = None
    # For PageRank: the weights as reals, and the share of a vertex's rank that a unit of weight carries.
    rank_shares: tuple[Array, Array] | None = None
    # The rows laid out for summing several at once; empty where that would not pay.
    row_groups: Any = None
    # For BFS: a busy vertex that leads to each.
    likely_parents: tuple[Array] | None = None


@dataclass(eq=False)
class _Forms:
    by_axis: list[Csr | None]
    # Work spent so far for want of the missing orientation.
    wasted: int = 0
    facts: tuple[Facts, Facts] = field(default_factory=lambda: (Facts(), Facts()))


@dataclass(frozen=True, eq=False)
class Sparse:
    _forms: _Forms
    _axis: int = 0

    @staticmethod
    def of(by_row: Csr | None, by_column: Csr | None = None) -> Sparse:
        """A symmetric matrix passes the same rows twice."""
        return Sparse(_Forms([by_row, by_column]))

    @property
    def T(self) -> Sparse:
        return Sparse(self._forms, 1 - self._axis)

    @property
    def ready(self) -> Csr | None:
        """The rows, if they need no transposition."""
        return self._forms.by_axis[self._axis]

    @property
    def either(self) -> Csr:
        csr = self.ready or self.T.ready
        assert csr is not None
        return csr

    @property
    def symmetric(self) -> bool:
        return self.ready is self.T.ready

    @property
    def size(self) -> int:
        return self.either.size

    @property
    def height(self) -> int:
        return self.ready.height if self.ready else self.either.width

    @property
    def width(self) -> int:
        return self.T.height

    @property
    def facts(self) -> Facts:
        return self._forms.facts[self._axis]

    def rows(self, transpose: Transposer) -> Csr:
        csr = self.ready
        if csr is None:
            csr = self._forms.by_axis[self._axis] = transpose(self.either)
        return csr

    def rows_pay(self, saving: int) -> bool:
        """Whether to use the rows, which would save `saving` steps. They are built once waiting has cost as much."""
        if self.ready is None:
            self._forms.wasted += saving
        return self.ready is not None or self._forms.wasted > 3 * self.size

    def map(self, change: Callable[[Csr], Csr]) -> Sparse:
        """Applies a change that treats rows and columns alike."""
        changed = change(self.either)
        if self.symmetric:
            return Sparse.of(changed, changed)
        return Sparse.of(changed) if self.ready else Sparse.of(changed).T

    def with_pattern(self) -> Sparse:
        """The same entries, each with the value 1."""
        if self.symmetric or not (self.ready and self.T.ready):
            return self.map(Csr.pattern)
        return Sparse.of(self.ready.pattern(), self.T.ready.pattern())

    def with_structure(self, twin: Sparse) -> Sparse:
        """The same matrix, over the arrays of one that has its entries in the same places."""
        if not (self.ready and twin.ready):
            return self
        by_row = twin.ready.with_values(self.ready.values)
        return Sparse.of(by_row, by_row if self.symmetric else self.T.ready)

    def arrays(self) -> Iterator[Array]:
        for csr in self._forms.by_axis:
            if csr is not None:
                yield from csr.arrays
        for facts in self._forms.facts:
            yield from (part for fact in vars(facts).values() for part in fact or () if hasattr(part, "nbytes"))


@dataclass(frozen=True)
class JoinQuery:
    """Variables in the order that they are bound, each with a weight for every vertex or one for all.

    A link is the levels of two variables, the lower first, and a matrix of positive integers between them.
    """

    height: int
    weights: list[Array]
    links: list[tuple[int, int, Csr]]
