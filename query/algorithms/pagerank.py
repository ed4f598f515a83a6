"""PageRank: r = d · Aᵀ(r / out) + (1 - d + d · Σ dangling r) · teleport."""

import numpy as np

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.errors import DataError
from gbstore.query.algorithms.fusing import Operations, on_vertices, per_vertex
from gbstore.query.plan.algebra import (
    apply,
    combine,
    converted,
    fused,
    intersect,
    keep,
    loop,
    ones,
    output,
    product,
    reduce_rows,
    semiring,
    total,
    union,
    vector_of,
    without,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Check, Diagonal, Kernel, Last, Output, Plan, Restrict
from gbstore.storage.index.building import Index

MOST_ROUNDS = 10_000
NO_CONVERGENCE = "pagerank did not converge in {steps} rounds; give iterations, or a larger tolerance"


def pagerank(
    g: GraphSource,
    *,
    damping: float = 0.85,
    tolerance: float = 1e-8,
    iterations: int | None = None,
    personalize: Keys | None = None,
    weight: str | None = None,
) -> Output:
    """Each `vertex` and its `rank`. The ranks sum to 1.

    `damping` is the chance of following an edge. It runs until the ranks move by less than `tolerance` in all, or
    for exactly `iterations`. `personalize` gives the vertices to restart at, or a vector of their weights.
    Edges count alike unless `weight` names a column; a negative weight is a DataError.
    """
    require(0 <= damping <= 1, f"damping is between 0 and 1, not {damping}")
    require(iterations is None or iterations >= 0, "iterations cannot be negative")
    require(tolerance > 0 or (tolerance == 0 and iterations is not None), "tolerance must be above 0")
    edges = g.links() if weight is None else g.weights(weight, "plus", combined=False, negative=False)
    inputs = [edges, g.vertices, *([_teleport(g, personalize)] if personalize else [])]
    options = {"damping": damping, "tolerance": tolerance, "iterations": iterations}
    shape = vector_of(g.vertices, types.REAL)
    return output(["vertex"], rank=fused("pagerank", inputs, shape, Kernel(_kernel, "pagerank"), _power, **options))


def _normalised(x: Plan) -> Plan:
    return product(x, total(x), "any_div")


def _teleport(g: GraphSource, personalize: Keys) -> Plan:
    given = personalize.weighted or ones(personalize.distinct(g.key_type))
    require(given.shape.value in types.NUMBERS[:3], f"personalize holds {given.shape.value}, not numbers")
    shares = converted(g.among_vertices(given, "personalize:"), types.REAL)
    bad = keep(shares, lambda e: (e.v < 0) | call("isnan", e.v) | call("isinf", e.v))
    shares = Check(shares, bad, DataError, "personalize gives {i} the weight {v}; it must be finite, and not negative")
    positive = keep(shares, lambda e: e.v > 0)
    nothing = without(total(g.vertices), total(positive))
    positive = Check(positive, nothing, DataError, "personalize gives no vertex a weight above 0")
    # Their sum might overflow.
    return _normalised(product(positive, total(positive, "max"), "any_div"))


def _summable(edges: Plan) -> Plan:
    """Each row over its largest weight, so that no sum overflows and no quotient does."""
    rows = combine(edges, "plus")
    overflowing = keep(reduce_rows(rows, "max"), lambda e: call("isinf", e.v))
    rows = union(Restrict(combine(apply(edges, lambda e: e.v * 2.0**-64), "plus"), overflowing), rows)
    largest = keep(reduce_rows(rows, "max"), lambda e: e.v > 0)
    return product(Diagonal(largest), rows, semiring("any", lambda e: e.y / e.x))


def _power(
    edges: Plan,
    vertices: Plan,
    teleport: Plan | None = None,
    *,
    damping: float,
    tolerance: float,
    iterations: int | None,
) -> Plan:
    a = _summable(edges) if edges.shape.value == types.REAL else combine(converted(edges, types.REAL), "plus")
    sent = keep(reduce_rows(a, "plus"), lambda e: e.v > 0)
    start, zero = _normalised(vertices), apply(vertices, lambda e: 0.0)

    def step(rank: Plan) -> tuple[list[Plan], Plan]:
        received = product(a.T, intersect(rank, sent, "div"), "plus_times")
        dangling = total(union(without(rank, sent), zero))
        restart = product(teleport or start, apply(dangling, lambda e: e.v * damping + (1 - damping)), "any_times")
        following = union(union(apply(received, lambda e: e.v * damping), restart, "plus"), zero)
        change = total(intersect(rank, following, lambda e: call("abs", e.x - e.y)))
        return [following], change if iterations is not None else keep(change, lambda e: e.v >= tolerance)

    return Last(loop({"rank": start}, step, times=iterations, cap=MOST_ROUNDS, failure=NO_CONVERGENCE))


def _kernel(
    ops: Operations,
    graph: Index,
    vertices: Index,
    teleport: Index | None = None,
    *,
    damping: float,
    tolerance: float,
    iterations: int | None,
) -> Index:
    from gbstore.kernels.cpu.algorithms.pagerank import ranks

    shares = np.full(1, 1 / max(len(graph.rows), 1))
    if teleport is not None:
        given, shares = on_vertices(ops, graph, teleport.T), np.zeros(len(graph.rows))
        shares[given.columns] = given.values
    limits = (tolerance, MOST_ROUNDS) if iterations is None else (0.0, iterations)
    rank, converged = ranks(ops.backend, graph.matrix, shares, float(damping), *limits)
    if iterations is None and not converged:
        raise DataError(NO_CONVERGENCE.format(steps=MOST_ROUNDS))
    return per_vertex(graph, rank, vertices)
