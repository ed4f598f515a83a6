"""One shortest path: the search tree of sssp, followed back from the target."""

from gbstore.algebra import types
from gbstore.algebra.expressions import cast, constant
from gbstore.query.algorithms.bfs import UNLIMITED, least_parents, levels
from gbstore.query.algorithms.edge_lookup import least_edges
from gbstore.query.algorithms.sssp import distances, improvements, tight_edges
from gbstore.query.plan.algebra import (
    apply,
    loop,
    masked,
    on_axes,
    output,
    product,
    reduce_rows,
    union,
    without,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Diagonal, Indicator, Last, Plan, Restrict, Square, Table
from gbstore.query.plan.relations import Field, Join, Ordered, pick, project, searchable


def shortest_path(
    g: GraphSource,
    source: Keys,
    target: Keys,
    *,
    weight: str | None = None,
    max_hops: int | None = None,
    direction: str = "out",
    weighted: bool = True,
) -> Table:
    """The cheapest path from `source` to `target`, as `step, vertex, edge, distance`; no rows if there is none.

    `weight` names a column to use for the lengths; with `weighted` false, every edge counts as 1. With `max_hops`,
    it is the cheapest of the paths that short, and no weight may be negative. `direction` is 'out', 'in' or 'both'.
    Ties go to the fewest hops, then the least vertex, then the least edge.
    """
    require(target.count(g.key_type) == 1, "target takes one vertex")
    require(max_hops is None or max_hops >= 0, "max_hops cannot be negative")
    require(weighted or weight is None, "weight has no meaning with weighted := false")
    graph = g.towards(direction)
    start, end = g.among_vertices(source, "source").T, g.among_vertices(target, "target").T
    lengths = graph.weights(weight, "min", combined=False, negative=max_hops is None) if weighted else graph.links()
    lengths = lengths.T if direction == "in" else lengths
    if not weighted:
        step = distance = _traced(lengths, start, end, g.vertices, UNLIMITED if max_hops is None else max_hops)
    elif max_hops is None:
        distance = distances(lengths, start, g.vertices)
        step = _traced(tight_edges(lengths, distance, g.vertices), start, end, g.vertices, UNLIMITED)
    else:
        step, distance = _within_hops(lengths, start, end, g.vertices, max_hops)
    steps = output(["vertex"], step=step.T, distance=distance.T)
    [last] = target.given(g.key_type) or [None]
    search = None if last is None else g.search("path", direction, source, weighted and weight)
    return searchable(_with_edges(graph, weight, weighted, steps, direction), search, target=last, max_hops=max_hops)


def _traced(links: Plan, start: Plan, end: Plan, vertices: Plan, max_hops: int) -> Plan:
    """The step of each vertex on the path with the fewest hops."""
    level = levels(links, start, max_hops)
    back = Square(on_axes(Indicator(least_parents(links, level).T), links.shape), vertices, False)
    return masked(level, levels(back, masked(end, level)))


def _within_hops(lengths: Plan, start: Plan, end: Plan, vertices: Plan, max_hops: int) -> tuple[Plan, Plan]:
    """Bellman-Ford, a hop a round. A parent may later find a longer, cheaper way, so each row keeps its whole path."""

    def step(distance: Plan, frontier: Plan, steps: Plan, so_far: Plan) -> tuple[list[Plan], Plan]:
        improved = improvements(lengths, distance, frontier)
        tight = tight_edges(lengths, frontier, vertices, improved)
        pointers = on_axes(Indicator(reduce_rows(apply(tight.T, lambda e: e.j), "min")), tight.shape)
        hops = apply(product(pointers, reduce_rows(steps, "max"), "any_second"), lambda e: e.v + 1)

        def extended(paths: Plan, last: Plan) -> Plan:
            followed = union(product(pointers, paths, "any_second"), Diagonal(last))
            return union(followed, Restrict(paths, without(distance, improved).T))

        return [union(improved, distance), improved, extended(steps, hops), extended(so_far, improved.T)], improved

    zero = apply(start, lambda e: cast(constant(0), lengths.shape.value))
    states = {
        "distance": zero,
        "frontier": zero,
        "steps": Diagonal(apply(start.T, lambda e: 0)),
        "so_far": Diagonal(zero.T),
    }
    rounds = loop(states, step, times=max_hops)
    return product(end, Last(rounds, 2), "any_second"), product(end, Last(rounds, 3), "any_second")


def _with_edges(g: GraphSource, weight: str | None, weighted: bool, steps: Table, direction: str) -> Table:
    before = project(
        steps, [Field("before", g.key_type, "vertex"), Field("next", types.INTEGER, expression="step + 1")]
    )
    tail, head = ("vertex", "before") if direction == "in" else ("before", "vertex")
    edges = least_edges(g, weight, pick(Join(steps, before, (("step", "next"),)), i=tail, j=head), weighted)
    found = Join(steps, edges, (("vertex", "i" if direction == "in" else "j"),), "left")
    return Ordered(pick(found, "step", "vertex", "edge", "distance"), ((0, ""),))
