"""Breadth-first search: next⟨¬seen⟩ = frontier · A, a level at a time."""

from gbstore.algebra import types
from gbstore.query.algorithms.searches import search_output, starting_rows
from gbstore.query.plan.algebra import apply, combine, fused, keep, loop, product, semiring, union
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Last, Output, Plan

UNLIMITED = 2**31 - 1
_ONE_MORE = semiring("min", lambda e: e.x + 1)


def bfs(
    g: Graph,
    source: Keys,
    *,
    max_hops: int | None = None,
    direction: str = "out",
    parents: bool = False,
    each: bool = False,
) -> Output:
    require(max_hops is None or max_hops >= 0, "max_hops cannot be negative")
    links = g.towards(direction).links()
    links = links.T if direction == "in" else links
    level = levels(links, starting_rows(g, source, each), UNLIMITED if max_hops is None else max_hops)
    return search_output(each, level=level, **({"parent": least_parents(links, level)} if parents else {}))


def levels(links: Plan, starts: Plan, max_hops: int = UNLIMITED) -> Plan:
    return fused(
        "bfs", [links, starts], starts.shape.holding(types.INTEGER), _levels, max_hops=min(max_hops, UNLIMITED)
    )


def _levels(links: Plan, starts: Plan, max_hops: int) -> Plan:
    def step(seen: Plan, frontier: Plan) -> tuple[list[Plan], Plan]:
        reached = product(frontier, combine(links, "any"), _ONE_MORE, mask=seen, complement=True)
        return [union(seen, reached), reached], reached

    zero = apply(starts, lambda e: 0)
    return Last(loop({"seen": zero, "frontier": zero}, step, times=max_hops))


def least_parents(links: Plan, level: Plan) -> Plan:
    return fused("bfs_parents", [links, level], level.shape.holding(str(links.shape.rows.type)), _parents)


def _parents(links: Plan, level: Plan) -> Plan:
    """parent⟨next level⟩ = this level min.secondi A"""

    def step(parent: Plan, rest: Plan) -> tuple[list[Plan], Plan]:
        frontier, following = keep(rest, lambda e: e.v.equals(0)), keep(rest, lambda e: e.v.equals(1))
        found = product(frontier, combine(links, "any"), "min_secondi", mask=following)
        return [union(parent, found), apply(keep(rest, lambda e: e.v > 0), lambda e: e.v - 1)], found

    none = apply(keep(level, lambda e: False), lambda e: e.j)
    return Last(loop({"parent": none, "rest": level}, step))
