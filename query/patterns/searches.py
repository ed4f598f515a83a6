"""The selectors that are one of the algorithms' searches."""

from collections.abc import Sequence

from gbstore.algebra import types
from gbstore.query.algorithms.bfs import UNLIMITED, levels
from gbstore.query.patterns.model import LISTED, Clause, Hop, Repeated, Route
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Derived, Diagonal, Plan, Restrict, Scan, Square, Table, TableKeys
from gbstore.query.plan.relations import Search
from gbstore.storage.catalog.objects import GRAPH
from gbstore.storage.database.sql import Column

_CARRIED_TYPES = (types.BOOLEAN, types.INTEGER, types.REAL, types.TEXT)


def breadth_first(sources: Table, steps: Table, group: Repeated, is_steady: bool, names: Sequence[str]) -> Table:
    """Each source, each vertex that it reaches, and the fewest steps to it."""
    tail, head = steps.columns
    links: Plan = Square(Scan(steps, tail, head, None, "the edges"), TableKeys(steps, steps.columns, tail.type), False)
    links = algebra.combine(links, "any")
    links = Derived(links, None) if is_steady else links
    keys = Scan(sources, sources.columns[0], None, None, "the sources")
    hops = UNLIMITED if group.most is None else group.most - group.least
    if group.least:
        found = algebra.apply(levels(links, Restrict(links, keys), hops), lambda e: e.v + 1)
    else:
        # A source that is on no edge still reaches itself.
        found = algebra.union(algebra.apply(Diagonal(keys), lambda e: 0), levels(links, Diagonal(keys), hops))
    return algebra.output(names[:2], **{names[2]: found})


def bound_search(
    clause: Clause, route: Route, only: tuple[Repeated, Hop], lists: Sequence[str], edges: bool
) -> Search | None:
    """One best path between two given vertices of a stored graph, which its index finds from both ends."""
    (group, hop), stored = only, clause.graph.stored
    if stored is None or stored.kind != GRAPH or group.chain.conditions or len(set(group.chain.vertices)) < 2:
        return None
    if any(variable in clause.local for variable in group.chain.variables):
        return None
    keys: list[object] = []
    for vertex in route.chain.vertices:
        match [condition.test for condition in clause.local.get(vertex, ())]:
            case [test] if test and test.operator == "in" and len(test.values) == 1:
                given = vertex.attributes[test.column].of(vertex.tables[0])
                keys += test.values * bool(given and given.source == "vertex")
    read = [name.removesuffix(LISTED) for name in lists] + ([str(hop.cost.column)] if hop.cost else [])
    fields = [hop.edge.attributes[name].of(hop.edge.tables[0]) for name in read if name in hop.edge.attributes]
    columns = [
        Column(field.source, field.type) for field in fields if field and field.source and field.type in _CARRIED_TYPES
    ]
    if len(keys) < 2 or len(columns) < len(read):
        return None
    carried = (*(column.name for column in columns[: len(lists)]), *["edge"] * edges)
    weight = columns[-1] if hop.cost else None
    return Search(
        "route",
        stored,
        hop.direction,
        (keys[0],),
        keys[1],
        group.most,
        weight=weight,
        min_hops=group.least,
        carried=carried,
    )
