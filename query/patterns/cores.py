"""The cyclic part of a pattern, matched by intersecting neighbour lists."""

from collections.abc import Sequence
from math import log2, prod

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.csr import single_row
from gbstore.kernels.matrix import JoinQuery, Sparse
from gbstore.query.algorithms.fusing import Operations
from gbstore.query.patterns.factors import Factors, Link
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Kernel, Plan, Restrict
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import UNIT, Space

# A step in order, or within a small matrix, costs this share of one that must wait for memory.
_IN_ORDER, _CACHED_ROWS = 0.15, 50_000
Links = tuple[tuple[int, int], ...]


def between(matrix: Plan, rows: Plan, columns: Plan) -> Plan:
    """The entries at the keys of the two vectors, numbered as those are, so that matrices meet at no cost."""
    return algebra.fused("between", [matrix, rows, columns], matrix.shape, Kernel(_between_kernel, "joins"), _between)


def _between(matrix: Plan, rows: Plan, columns: Plan) -> Plan:
    return Restrict(Restrict(matrix, rows).T, columns).T


def _between_kernel(ops: Operations, matrix: Index, rows: Index, columns: Index) -> Index:
    return ops.moved(matrix, ops.occupied(rows), ops.occupied(columns))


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
                    reads = sum(1 if a != start and core.size(a) > _CACHED_ROWS else _IN_ORDER for a in sources)
                    searches = degrees[0] * sum(log2(degree + 1) for degree in degrees[1:])
                    choices.append((kept, reads + _IN_ORDER * (searches + degrees[0]), variable))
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
    """Leaves each core's sum as the weight of one of its variables. At most one variable is kept."""
    factors.sum_out_leaves(kept)
    while variables := factors.core():
        core = factors.among(variables)
        needed = (v for v in variables if v in kept or len(factors.neighbours(v)) > len(core.neighbours(v)))
        order = best_order(core, next(needed, None))[1]
        matrices, links = in_order(core, order)
        vectors = [core.weight(variable) for variable in order]
        sizes = (*map(core.size, order), *(core.links[order[m], order[n]].size for m, n in links))
        has_products = core.among(variables).by_products(order[:1]) is not None
        kernel, shape = Kernel(_count_kernel, "joins"), algebra.vector_of(vectors[0], types.INTEGER)
        for variable in order[1:]:
            factors.remove(variable)
        definition = _by_products if has_products else None
        factors.weights[order[0]] = algebra.fused(
            "intersect", [*vectors, *matrices], shape, kernel, definition, links=links, sizes=sizes
        )
        factors.sum_out_leaves(kept)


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
    totals = count_matches(ops.backend.workers, query)
    found = np.flatnonzero(totals)
    return Index(Sparse.of(single_row(len(spaces[0]), found.astype(np.uint32), totals[found])).T, spaces[0], UNIT)
