"""A pattern on the kernels: its trees by passing sums to their roots, and its cycles by intersecting lists."""

from collections.abc import Sequence
from math import log2, prod

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import Array
from gbstore.kernels.csr import single_row
from gbstore.kernels.matrix import JoinQuery, Sparse
from gbstore.query.algorithms.fusing import Operations
from gbstore.query.patterns.factors import Factors, Link
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Kernel, Plan, Restrict
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import UNIT, Space

# A step in order, or within a small matrix, costs this share of one that must wait for memory.
_IN_ORDER, _CACHED = 0.15, 150_000
Links = tuple[tuple[int, int], ...]


def between(matrix: Plan, rows: Plan, columns: Plan) -> Plan:
    """The entries at the keys of the two vectors, numbered as those are, so that matrices meet at no cost."""
    return algebra.fused("between", [matrix, rows, columns], matrix.shape, Kernel(_between_kernel, "joins"), _between)


def _between(matrix: Plan, rows: Plan, columns: Plan) -> Plan:
    return Restrict(Restrict(matrix, rows).T, columns).T


def _between_kernel(ops: Operations, matrix: Index, rows: Index, columns: Index) -> Index:
    return ops.moved(matrix, ops.occupied(rows), ops.occupied(columns))


def _is_large(core: Factors, a: int, b: int) -> bool:
    return core.size(a) + core.links[a, b].size > _CACHED


def best_order(core: Factors, first: int | None) -> tuple[float, list[int]]:
    """The order to bind the variables in, and about how many steps it takes. Each next one leaves the fewest rows."""

    def greedy(start: int) -> tuple[float, list[int]]:
        order, rows = [start], core.size(start)
        steps = rows * _IN_ORDER
        while len(order) < len(core.domains):
            choices = []
            for variable in set(core.domains) - set(order):
                sources = [a for a in order if (a, variable) in core.links]
                degrees = sorted(core.links[a, variable].size / core.size(a) for a in sources)
                if degrees:
                    kept = prod(degrees) / core.size(variable) ** (len(degrees) - 1)
                    waits = [1 if a != start and _is_large(core, a, variable) else _IN_ORDER for a in sources]
                    searches = degrees[0] * sum(log2(degree + 1) for degree in degrees[1:]) * max(waits) / 2
                    choices.append((kept, sum(waits) + searches + _IN_ORDER * degrees[0], variable))
            kept, work, variable = min(choices)
            steps, rows = steps + rows * work, rows * kept
            order.append(variable)
        return steps, order

    return min(map(greedy, core.domains if first is None else [first]))


def in_order(core: Factors, order: Sequence[int]) -> tuple[list[Plan], Links]:
    """The matrices, each from the earlier of its variables to the later."""
    links = tuple((m, n) for n, b in enumerate(order) for m, a in enumerate(order[:n]) if (a, b) in core.links)
    return [core.links[order[m], order[n]].matrix for m, n in links], links


def sum_out_cores(factors: Factors, kept: Sequence[int]) -> None:
    """Leaves each tree's and each core's sum as the weight of one of its variables. At most one variable is kept."""
    _sum_out_trees(factors, kept)
    while variables := factors.core():
        core = factors.among(variables)
        needed = (v for v in variables if v in kept or len(factors.neighbours(v)) > len(core.neighbours(v)))
        _fuse(factors, best_order(core, next(needed, None))[1], "intersect", Kernel(_count_kernel, "joins"))
        _sum_out_trees(factors, kept)


def _sum_out_trees(factors: Factors, kept: Sequence[int]) -> None:
    left, trees = factors.among(factors.domains), {variable: [variable] for variable in factors.domains}
    while (leaf := left.next_leaf(kept)) is not None:
        for parent in left.neighbours(leaf):
            trees[parent] += trees.pop(leaf)
            left.weights[parent] = left.weight(parent)
        left.remove(leaf)
    for order in trees.values():
        if len(order) > 1:
            _fuse(factors, order, "sum_out", Kernel(_tree_kernel, "trees"))


def _fuse(factors: Factors, order: Sequence[int], name: str, kernel: Kernel) -> None:
    """The sum over all of these variables but the first becomes the weight of that one."""
    part = factors.among(order)
    (matrices, links), vectors = in_order(part, order), [part.weight(variable) for variable in order]
    sizes = (*map(part.size, order), *(part.links[order[m], order[n]].size for m, n in links))
    definition = _by_products if part.by_products(order[:1]) is not None else None
    for variable in order[1:]:
        factors.remove(variable)
    shape = algebra.vector_of(vectors[0], types.INTEGER)
    factors.weights[order[0]] = algebra.fused(
        name, [*vectors, *matrices], shape, kernel, definition, links=links, sizes=sizes
    )


def _by_products(*inputs: Plan, links: Links, sizes: Sequence[float]) -> Plan:
    count = len(inputs) - len(links)
    factors = Factors({n: (inputs[n], sizes[n]) for n in range(count)}, dict(enumerate(inputs[:count])))
    for (a, b), matrix, size in zip(links, inputs[count:], sizes[count:], strict=True):
        factors.link(a, b, Link(matrix, size))
    found = factors.by_products([0])
    assert found
    return found


def aligned(ops: Operations, inputs: Sequence[Index], links: Links) -> tuple[list[Space], JoinQuery]:
    """Takes a vector for each variable and then the matrices, and numbers each variable's keys in one way."""
    vectors, matrices = inputs[: -len(links)], inputs[-len(links) :]
    spaces: dict[int, Space] = {}
    for (a, b), matrix in zip(links, matrices, strict=True):
        spaces.setdefault(a, matrix.rows)
        spaces.setdefault(b, matrix.columns)
    weights = []
    for level, vector in enumerate(vectors):
        row = ops.backend.rows(ops.moved(vector, spaces[level], UNIT).matrix.T)
        weights.append(row.values if row.size == row.width else np.zeros(row.width, np.int64))
        if row.size < row.width:
            weights[-1][row.columns] = row.values
    rows = [
        (a, b, ops.backend.rows(ops.moved(m, spaces[a], spaces[b]).matrix))
        for (a, b), m in zip(links, matrices, strict=True)
    ]
    height = len(spaces[0]) if all(csr.size for _, _, csr in rows) else 0
    return [spaces[level] for level in range(len(vectors))], JoinQuery(height, weights, rows)


def _count_kernel(ops: Operations, *inputs: Index, links: Links, sizes: Sequence[float]) -> Index:
    from gbstore.kernels.cpu.algorithms.joins import count_matches

    spaces, query = aligned(ops, inputs, links)
    return _positive(spaces[0], count_matches(ops.backend.workers, query))


def _tree_kernel(ops: Operations, *inputs: Index, links: Links, sizes: Sequence[float]) -> Index:
    from gbstore.kernels.cpu.algorithms.trees import count_matches

    spaces, query = aligned(ops, inputs, links)
    return _positive(spaces[0], count_matches(ops.backend.workers, query))


def _positive(space: Space, totals: Array) -> Index:
    found = np.flatnonzero(totals > 0)
    return Index(Sparse.of(single_row(len(space), found, totals[found])).T, space, UNIT)
