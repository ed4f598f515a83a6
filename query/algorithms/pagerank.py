"""PageRank: r = d · Aᵀ(r / out) + (1 - d + d · Σ dangling r) · teleport."""

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.errors import DataError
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
    total,
    union,
    vector_of,
    without,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Check, Last, Output, Plan

MOST_ROUNDS = 10_000
NO_CONVERGENCE = "pagerank did not converge in {steps} rounds; give iterations, or a larger tolerance"


def pagerank(
    g: Graph,
    *,
    damping: float = 0.85,
    tolerance: float = 1e-8,
    iterations: int | None = None,
    personalize: Keys | None = None,
    weight: str | None = None,
) -> Output:
    require(0 <= damping <= 1, f"damping is between 0 and 1, not {damping}")
    require(iterations is None or iterations >= 0, "iterations cannot be negative")
    require(tolerance > 0 or (tolerance == 0 and iterations is not None), "tolerance must be above 0")
    edges = g.links() if weight is None else g.weights(weight, "plus", combined=False, negative=False)
    inputs = [edges, g.vertices, *([_teleport(g, personalize)] if personalize else [])]
    options = {"damping": damping, "tolerance": tolerance, "iterations": iterations}
    return output(["vertex"], rank=fused("pagerank", inputs, vector_of(g.vertices, types.REAL), _power, **options))


def _normalised(x: Plan) -> Plan:
    return product(x, total(x), "any_div")


def _teleport(g: Graph, personalize: Keys) -> Plan:
    given = personalize.weighted or ones(personalize.distinct(g.key_type))
    require(given.shape.value in types.NUMBERS[:3], f"personalize holds {given.shape.value}, not numbers")
    shares = converted(g.among_vertices(given, "personalize:"), types.REAL)
    bad = keep(shares, lambda e: (e.v < 0) | call("isnan", e.v) | call("isinf", e.v))
    shares = Check(shares, bad, DataError, "personalize gives {i} the weight {v}; it must be finite, and not negative")
    positive = keep(shares, lambda e: e.v > 0)
    nothing = without(total(g.vertices), total(positive))
    return _normalised(Check(positive, nothing, DataError, "personalize gives no vertex a weight above 0"))


def _power(
    edges: Plan,
    vertices: Plan,
    teleport: Plan | None = None,
    *,
    damping: float,
    tolerance: float,
    iterations: int | None,
) -> Plan:
    a = combine(converted(edges, types.REAL), "plus")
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
