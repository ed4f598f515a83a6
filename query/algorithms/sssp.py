"""Shortest distances: d = d min (d min.+ A), until nothing improves."""

from math import inf

from gbstore.algebra import types
from gbstore.algebra.expressions import call, cast, constant
from gbstore.errors import DataError, show
from gbstore.kernels.csr import Csr, stack
from gbstore.kernels.matrix import Sparse
from gbstore.query.algorithms.bfs import least_parents, levels
from gbstore.query.algorithms.fusing import Operations, on_vertices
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
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Check, Kernel, Last, Plan, Restrict, Square, Table
from gbstore.query.plan.relations import searchable
from gbstore.storage.index.building import Index

NEGATIVE_CYCLE = "a negative cycle can be reached from the source, so there are no shortest distances"


def sssp(
    g: GraphSource,
    source: Keys,
    *,
    weight: str | None = None,
    direction: str = "out",
    parents: bool = False,
    each: bool = False,
    max_distance: float | None = None,
) -> Table:
    """Each `vertex` that `source` reaches, and its least `distance`, up to `max_distance`.

    `weight` names a column to use for the lengths. `direction` is 'out', 'in' or 'both'. `parents` adds the
    `parent` on a shortest path. `each` searches from every source apart, and adds a `source` column.
    A NULL or NaN weight, or a negative cycle within reach, is a DataError.
    """
    require(max_distance is None or max_distance == max_distance, "max_distance cannot be NaN")
    lengths = g.towards(direction).weights(weight, "min", combined=False)
    lengths = lengths.T if direction == "in" else lengths
    starts = starting_rows(g, source, each)
    distance = distances(lengths, starts, g.vertices)
    near = distance if max_distance is None else keep(distance, lambda e: e.v <= max_distance)
    if not parents:
        search = None if each else g.search("distances", direction, source, weight)
        return searchable(search_output(each, distance=near), search, max_distance=max_distance)
    find = _each_parents if each else _parents
    return search_output(each, distance=near, parent=find(lengths, starts, distance, g.vertices))


def distances(lengths: Plan, starts: Plan, vertices: Plan) -> Plan:
    shape = starts.shape.holding(lengths.shape.value)
    return fused("sssp", [lengths, starts, vertices], shape, Kernel(_kernel, "sssp"), _checked)


def _kernel(ops: Operations, graph: Index, starts: Index, vertices: Index) -> Index:
    return Index(Sparse.of(search_each(ops, graph, on_vertices(ops, graph, starts))), starts.rows, graph.rows)


def search_each(ops: Operations, graph: Index, searches: Csr) -> Csr:
    from gbstore.kernels.cpu.algorithms.sssp import NegativeCycle, distances

    sources = [searches.columns[a:b] for a, b in zip(searches.offsets, searches.offsets[1:], strict=False)]
    ops.backend.rows(graph.matrix)
    try:
        rows = ops.backend.workers.map(lambda own: distances(ops.backend, graph.matrix, own), sources)
    except NegativeCycle as cycle:
        raise DataError(f"{NEGATIVE_CYCLE}; it passes through {show(graph.rows.key(cycle.args[0]))}") from None
    return stack(rows) if rows else searches.with_values(graph.matrix.either.values[:0])


def _checked(lengths: Plan, starts: Plan, vertices: Plan) -> Plan:
    """Nothing improves on -inf, so a search that comes to it runs again on finite weights, to meet any cycle."""
    distance = _bellman_ford(lengths, starts, vertices)
    if lengths.shape.value != types.REAL:
        return distance
    sunk = keep(distance, lambda e: call("isinf", e.v) & (e.v < 0))
    reached = Restrict(combine(lengths, "min"), product(vertices, total(sunk, "any"), "any_pair"))
    finite = apply(keep(reached, lambda e: call("abs", e.v) < inf), lambda e: e.v * 2.0**-64)
    heavy = total(
        union(
            reduce_rows(apply(finite, lambda e: call("abs", e.v)), "plus"), apply(vertices, lambda e: 2.0**-64), "plus"
        )
    )
    plunges = scale_rows(product(vertices, heavy, "any_second"), keep(reached, lambda e: e.v.equals(-inf)), "first")
    probe = _bellman_ford(Square(union(finite, apply(plunges, lambda e: e.v * -2)), vertices, False), starts, vertices)
    return Check(distance, keep(probe, lambda e: call("isnan", e.v)), DataError, NEGATIVE_CYCLE)


def improvements(lengths: Plan, distance: Plan, frontier: Plan) -> Plan:
    offered = product(frontier, combine(lengths, "min"), "min_plus")
    return without(offered, keep(intersect(offered, distance, "ge"), lambda e: e.v))


def _bellman_ford(lengths: Plan, starts: Plan, vertices: Plan) -> Plan:
    def step(distance: Plan, frontier: Plan) -> tuple[list[Plan], Plan]:
        improved = improvements(lengths, distance, frontier)
        return [union(improved, distance), improved], improved

    zero = apply(starts, lambda e: cast(constant(0), lengths.shape.value))
    states = {"distance": zero, "frontier": zero}
    return Last(loop(states, step, cap=1, allowance=vertices, failure=NEGATIVE_CYCLE))


def tight_edges(lengths: Plan, distance: Plan, vertices: Plan, arriving: Plan | None = None) -> Plan:
    """The edges on shortest paths: d[i] + w = d[j]. A search over them settles ties by the fewest hops."""
    lightest = combine(lengths, "min")
    arrival = scale_rows(distance.T, lightest, "plus")
    return Square(ones(keep(scale_columns(arrival, (arriving or distance).T, "eq"), lambda e: e.v)), vertices, False)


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
