"""A sum of products over vertex variables, and how its variables are summed out one at a time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Transpose


class Link(NamedTuple):
    """A matrix of positive counts, and about how many entries it has."""

    matrix: Plan
    size: float

    # The matrix that this is just the pattern of, if it is.
    pattern_of: Plan | None = None

    @property
    def T(self) -> Link:
        return Link(_turned(self.matrix), self.size, self.pattern_of and _turned(self.pattern_of))

    def pattern(self) -> Link:
        return Link(algebra.ones(self.matrix), self.size, self.matrix)

    def meet(self, other: Link) -> Link:
        """A matrix's own pattern leaves it as it is, so sums that are equal come out as one node."""
        if self.matrix is other.pattern_of or other.matrix is self.pattern_of:
            return self if self.matrix is other.pattern_of else other
        return Link(times(self.matrix, other.matrix), min(self.size, other.size))


def _turned(matrix: Plan) -> Plan:
    return matrix.a if isinstance(matrix, Transpose) else matrix.T


def times(a: Plan, b: Plan) -> Plan:
    return algebra.intersect(a, b, "times")


@dataclass
class Factors:
    """Variables are numbers. A link has entries only at vertices, and a variable with no weight counts 1 at each."""

    # A vector of all the vertices of each variable, and about how many there are.
    domains: dict[int, tuple[Plan, float]]
    weights: dict[int, Plan] = field(default_factory=dict)
    # In both directions.
    links: dict[tuple[int, int], Link] = field(default_factory=dict)
    scalars: list[Plan] = field(default_factory=list)

    def weigh(self, variable: int, vector: Plan) -> None:
        self.weights[variable] = times(self.weights[variable], vector) if variable in self.weights else vector

    def link(self, a: int, b: int, link: Link) -> None:
        if a == b:
            self.weigh(a, algebra.reduce_rows(algebra.keep(link.matrix, lambda e: e.i.equals(e.j)), "plus"))
            return
        if held := self.links.get((a, b)):
            link = held.meet(link)
        self.links[a, b], self.links[b, a] = link, link.T

    def neighbours(self, variable: int) -> list[int]:
        return [b for a, b in self.links if a == variable]

    def size(self, variable: int) -> float:
        return max(self.domains[variable][1], 1)

    def weight(self, variable: int) -> Plan:
        return self.weights.get(variable, self.domains[variable][0])

    def remove(self, variable: int) -> None:
        del self.domains[variable]
        self.weights.pop(variable, None)
        self.links = {ends: link for ends, link in self.links.items() if variable not in ends}

    def among(self, variables: Iterable[int]) -> Factors:
        kept = set(variables)
        links = {ends: link for ends, link in self.links.items() if kept.issuperset(ends)}
        return Factors(
            {v: d for v, d in self.domains.items() if v in kept},
            {v: w for v, w in self.weights.items() if v in kept},
            links,
        )

    def next_leaf(self, kept: Sequence[int]) -> int | None:
        """Those with no weight go first, since they need only a sum of rows."""
        leaves = (v for v in self.domains if v not in kept and len(self.neighbours(v)) < 2)
        return min(leaves, key=lambda v: (v in self.weights, -self.size(v)), default=None)

    def sum_out_leaves(self, kept: Sequence[int]) -> None:
        """Each is a product of a matrix and a vector."""
        while (leaf := self.next_leaf(kept)) is not None:
            for other in self.neighbours(leaf):
                matrix, weight = self.links[other, leaf].matrix, self.weights.get(leaf)
                self.weigh(
                    other,
                    algebra.product(matrix, weight, "plus_times") if weight else algebra.reduce_rows(matrix, "plus"),
                )
            if not self.neighbours(leaf):
                self.scalars.append(algebra.total(self.weight(leaf)))
            self.remove(leaf)

    def sum_out_between(self, kept: Sequence[int]) -> bool:
        """One variable that has two neighbours, as a product under the link between them. False if there is none."""

        def terms(variable: int) -> float:
            a, b = self.neighbours(variable)
            return self.links[a, variable].size * self.links[variable, b].size / self.size(variable)

        between = min(
            (v for v in self.domains if v not in kept and len(self.neighbours(v)) == 2), key=terms, default=None
        )
        if between is None:
            return False
        a, b = self.neighbours(between)
        left, mask = self.links[a, between].matrix, self.links.get((a, b))
        left = algebra.scale_columns(left, self.weights[between], "times") if between in self.weights else left
        found = Link(
            algebra.product(left, self.links[between, b].matrix, "plus_times", mask and mask.matrix), terms(between)
        )
        self.remove(between)
        self.link(a, b, found)
        return True

    def by_products(self, kept: Sequence[int]) -> Plan | None:
        """The sum for each key of the kept variables. None where a variable keeps three neighbours."""
        self.sum_out_leaves(kept)
        while self.sum_out_between(kept):
            self.sum_out_leaves(kept)
        if len(self.domains) > len(kept) or (kept and self.scalars) or (len(kept) == 2 and not self.links):
            return None
        if len(kept) < 2:
            return self.weight(kept[0]) if kept else reduce(times, self.scalars)
        a, b = kept
        matrix = self.links[a, b].matrix
        matrix = algebra.scale_rows(self.weights[a], matrix, "times") if a in self.weights else matrix
        return algebra.scale_columns(matrix, self.weights[b], "times") if b in self.weights else matrix

    def core(self) -> list[int]:
        """One connected set of the variables that lie on cycles or between them."""
        left = set(self.domains)
        while leaves := {v for v in left if len(left.intersection(self.neighbours(v))) < 2}:
            left -= leaves
        found = sorted(left)[:1]
        for variable in found:
            found += [other for other in self.neighbours(variable) if other in left and other not in found]
        return found
