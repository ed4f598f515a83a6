"""Shortest distances: d = d min (d min.+ A), until nothing improves."""

from gbstore.algebra.expressions import cast, constant
from gbstore.query.algorithms.bfs import least_parents, levels
from gbstore.query.algorithms.searches import search_output, starting_rows
from gbstore.query.plan.algebra import (
    apply,
    combine,
    fused,
    intersect,
    keep,
    loop,
    ones,
    product,
    reduce_rows,
    scale_columns,
    scale_rows,
    total,
    union,
    without,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Last, Output, Plan, Restrict, Square

NEGATIVE_CYCLE = "a negative cycle can be reached from the source, so there are no shortest distances"


def sssp(
    g: Graph,
    source: Keys,
    *,
    weight: str | None = None,
    direction: str = "out",
    parents: bool = False,
    each: bool = False,
) -> Output:
    lengths = g.towards(direction).weights(weight, "min", combined=False)
    lengths = lengths.T if direction == "in" else lengths
    starts = starting_rows(g, source, each)
    distance = distances(lengths, starts, g.vertices)
    if not parents:
        return search_output(each, distance=distance)
    find = _each_parents if each else _parents
    return search_output(each, distance=distance, parent=find(lengths, starts, distance, g.vertices))


def distances(lengths: Plan, starts: Plan, vertices: Plan) -> Plan:
    return fused("sssp", [lengths, starts, vertices], starts.shape.holding(lengths.shape.value), _bellman_ford)


def _bellman_ford(lengths: Plan, starts: Plan, vertices: Plan) -> Plan:
    def step(distance: Plan, frontier: Plan) -> tuple[list[Plan], Plan]:
        offered = product(frontier, combine(lengths, "min"), "min_plus")
        improved = without(offered, keep(intersect(offered, distance, "ge"), lambda e: e.v))
        return [union(improved, distance), improved], improved

    zero = apply(starts, lambda e: cast(constant(0), lengths.shape.value))
    states = {"distance": zero, "frontier": zero}
    return Last(loop(states, step, cap=1, allowance=vertices, failure=NEGATIVE_CYCLE))


def tight_edges(lengths: Plan, distance: Plan, vertices: Plan) -> Plan:
    """The edges on shortest paths: d[i] + w = d[j]. A search over them settles ties by the fewest hops."""
    lightest = combine(lengths, "min")
    arrival = scale_rows(distance.T, lightest, "plus")
    return Square(ones(keep(scale_columns(arrival, distance.T, "eq"), lambda e: e.v)), vertices, False)


def _parents(lengths: Plan, starts: Plan, distance: Plan, vertices: Plan) -> Plan:
    tight = tight_edges(lengths, distance, vertices)
    return least_parents(tight, levels(tight, starts))


def _each_parents(lengths: Plan, starts: Plan, distance: Plan, vertices: Plan) -> Plan:
    """Each source has tight edges of its own, so they take turns."""

    def step(parent: Plan, waiting: Plan) -> tuple[list[Plan], Plan]:
        least = total(apply(waiting, lambda e: e.i), "min")
        current = ones(keep(product(apply(waiting, lambda e: e.i), least, "any_eq"), lambda e: e.v))
        own = reduce_rows(Restrict(distance, current).T, "any").T
        found = product(current, _parents(lengths, current.T, own, vertices), "any_second")
        rest = without(waiting, current)
        return [union(parent, found), rest], rest

    none = apply(keep(starts, lambda e: False), lambda e: e.j)
    return Last(loop({"parent": none, "waiting": reduce_rows(ones(starts), "any")}, step))
