"""Breadth-first search: next⟨¬seen⟩ = frontier · A, a level at a time."""

from gbstore.algebra import types
from gbstore.kernels.matrix import Sparse
from gbstore.query.algorithms.fusing import Operations, as_keys, on_vertices
from gbstore.query.algorithms.searches import search_output, starting_rows
from gbstore.query.plan.algebra import apply, combine, fused, keep, loop, product, semiring, union
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Last, Plan, Table
from gbstore.query.plan.relations import searchable
from gbstore.storage.index.building import Index

UNLIMITED = 2**31 - 1
_ONE_MORE = semiring("min", lambda e: e.x + 1)


def bfs(
    g: GraphSource,
    source: Keys,
    *,
    max_hops: int | None = None,
    direction: str = "out",
    parents: bool = False,
    each: bool = False,
) -> Table:
    """Each `vertex` that `source` reaches, and its `level`: the fewest hops to it.

    `source` is a key or several, and an unknown one is a ProgrammingError. The search stops after `max_hops`.
    `direction` is 'out', 'in' or 'both'. `parents` adds the `parent` that each vertex is reached from.
    `each` searches from every source apart, and adds a `source` column.
    """
    require(max_hops is None or max_hops >= 0, "max_hops cannot be negative")
    links = g.towards(direction).links()
    links = links.T if direction == "in" else links
    level = levels(links, starting_rows(g, source, each), UNLIMITED if max_hops is None else max_hops)
    found = search_output(each, level=level, **({"parent": least_parents(links, level)} if parents else {}))
    return searchable(
        found, None if each else g.search("levels", direction, source), max_hops=max_hops, parents=parents
    )


def levels(links: Plan, starts: Plan, max_hops: int = UNLIMITED) -> Plan:
    shape, kernel = starts.shape.holding(types.INTEGER), Kernel(_levels_kernel, "bfs", ("numba", "cupy"))
    return fused("bfs", [links, starts], shape, kernel, _levels, max_hops=min(max_hops, UNLIMITED))


def _levels_kernel(ops: Operations, graph: Index, starts: Index, max_hops: int) -> Index:
    found = ops.backend.bfs(graph.matrix, on_vertices(ops, graph, starts), max_hops)
    return Index(Sparse.of(found), starts.rows, graph.rows)


def _levels(links: Plan, starts: Plan, max_hops: int) -> Plan:
    def step(seen: Plan, frontier: Plan) -> tuple[list[Plan], Plan]:
        reached = product(frontier, combine(links, "any"), _ONE_MORE, mask=seen, complement=True)
        return [union(seen, reached), reached], reached

    zero = apply(starts, lambda e: 0)
    return Last(loop({"seen": zero, "frontier": zero}, step, times=max_hops))


def least_parents(links: Plan, level: Plan) -> Plan:
    shape = level.shape.holding(str(links.shape.rows.type))
    return fused("bfs_parents", [links, level], shape, Kernel(_parents_kernel, "bfs"), _parents)


def _parents_kernel(ops: Operations, graph: Index, level: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.bfs import parents

    found = on_vertices(ops, graph, level)
    chosen = parents(ops.backend, graph.matrix, found.with_values(found.all_values()))
    values, labels = as_keys(ops, chosen.values, graph.rows)
    return Index(Sparse.of(chosen.with_values(values)), level.rows, graph.rows, labels)


def _parents(links: Plan, level: Plan) -> Plan:
    """parent⟨next level⟩ = this level min.secondi A"""

    def step(parent: Plan, rest: Plan) -> tuple[list[Plan], Plan]:
        frontier, following = keep(rest, lambda e: e.v.equals(0)), keep(rest, lambda e: e.v.equals(1))
        found = product(frontier, combine(links, "any"), "min_secondi", mask=following)
        return [union(parent, found), apply(keep(rest, lambda e: e.v > 0), lambda e: e.v - 1)], found

    none = apply(keep(level, lambda e: False), lambda e: e.j)
    return Last(loop({"parent": none, "rest": level}, step))
