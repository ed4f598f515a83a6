"""Centralities that are the fixed point of a product: eigenvector, Katz and HITS, by power iteration."""

from collections.abc import Callable

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.query.plan.algebra import (
    apply,
    combine,
    converted,
    intersect,
    keep,
    loop,
    masked,
    output,
    product,
    total,
    union,
)
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import (
    Last,
    Output,
    Plan,
)

_MOST_ROUNDS, _NETWORKX_ROUNDS = 1000, 100


def _edges(g: GraphSource, weight: str | None) -> Plan:
    return converted(combine(g.links(), "plus"), types.REAL) if weight is None else g.proportions(weight)


def _scaled(x: Plan, by: Plan) -> Plan:
    """A vector of zeros stays so."""
    return union(product(x, keep(by, lambda e: e.v > 0), "any_div"), x)


def _length(x: Plan) -> Plan:
    return apply(total(apply(x, lambda e: e.v * e.v)), lambda e: call("sqrt", e.v))


def _unit(x: Plan) -> Plan:
    return _scaled(x, _length(x))


def _settled(
    g: GraphSource, start: Plan, following: Callable[[Plan, Plan], Plan], tolerance: float, failure: str
) -> Plan:
    """Until the values move by less than the tolerance on average. `following` gets them and the rounds so far."""
    require(tolerance > 0, "tolerance must be above 0")
    allowed = apply(total(g.vertices), lambda e: e.v * tolerance)

    def step(x: Plan, rounds: Plan) -> tuple[list[Plan], Plan]:
        after = g.everywhere(following(x, rounds), 0.0)
        change = total(intersect(x, after, lambda e: call("abs", e.x - e.y)))
        return [after, apply(rounds, lambda e: e.v + 1)], keep(intersect(change, allowed, "ge"), lambda e: e.v)

    state = {"x": start, "rounds": apply(allowed, lambda e: 0)}
    return Last(loop(state, step, cap=_MOST_ROUNDS, failure=f"did not converge in {{steps}} rounds; {failure}"))


def eigenvector(g: GraphSource, *, weight: str | None = None, tolerance: float = 1e-6) -> Output:
    """Each `vertex` and its `centrality`, which is in proportion to the sum of those that point at it."""
    a, start = _edges(g, weight), _scaled(converted(g.vertices, types.REAL), total(g.vertices))

    def following(x: Plan, rounds: Plan) -> Plan:
        # Adding x damps a bipartite graph's oscillation. Where NetworkX would give up, x gets a larger share.
        received = product(a.T, x, "plus_times")
        excess = apply(_length(received), lambda e: call("greatest", e.v / 4, 1.0))
        late = masked(excess, keep(rounds, lambda e: e.v >= _NETWORKX_ROUNDS))
        return _unit(union(_scaled(received, late), x, "plus"))

    return output(["vertex"], centrality=_settled(g, start, following, tolerance, "give a larger tolerance"))


def katz(
    g: GraphSource, alpha: float = 0.1, beta: float = 1, *, weight: str | None = None, tolerance: float = 1e-6
) -> Output:
    """Each `vertex` and its `centrality`: `beta`, plus `alpha` times those that point at it, scaled to length 1.

    An `alpha` that is too large for the sums to converge is a DataError.
    """
    a = _edges(g, None) if weight is None else converted(g.weights(weight, "plus", negative=False), types.REAL)
    base = apply(g.vertices, lambda e: float(beta))

    def following(x: Plan, rounds: Plan) -> Plan:
        return union(apply(product(a.T, x, "plus_times"), lambda e: e.v * alpha), base, "plus")

    found = _settled(
        g, apply(g.vertices, lambda e: 0.0), following, tolerance, "alpha must be below 1 / the largest eigenvalue"
    )
    # Or else their squares might overflow.
    largest = total(apply(found, lambda e: call("abs", e.v)), "max")
    return output(["vertex"], centrality=_unit(_scaled(found, largest)))


def hits(g: GraphSource, *, weight: str | None = None, tolerance: float = 1e-10) -> Output:
    """Each `vertex` with its scores as a `hub` and as an `authority`. Each kind sums to 1."""
    a = _edges(g, weight)

    def shares(matrix: Plan, x: Plan) -> Plan:
        sums = product(matrix, x, "plus_times")
        return g.everywhere(_scaled(sums, total(sums)), 0.0)

    start = shares(a.T, converted(g.vertices, types.REAL))
    authority = _settled(g, start, lambda x, _: shares(a.T, shares(a, x)), tolerance, "give a larger tolerance")
    return output(["vertex"], hub=shares(a, authority), authority=authority)
