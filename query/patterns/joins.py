"""A pattern's rows as joins: each clause is the join of its vertices, its edges and its walked paths."""

from collections import Counter
from collections.abc import Iterable, Set

from gbstore.query.patterns.elements import Elements, computed, filtered, joined, names_of
from gbstore.query.patterns.model import PATH, VERTEX, BoundPattern, Clause, Expression, Hop, Route, Variable, uses_of
from gbstore.query.patterns.walks import Walk
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Aggregate, pick


def rows_of(pattern: BoundPattern, names: Iterable[str], core: Table | None = None, as_set: bool = False) -> Table:
    """The named columns. `core` has vertices of the first clause that are known to match.

    With `as_set`, a row that repeats may come fewer times.
    """
    columns = {name: pattern.columns[name] for name in names}
    first, *others = pattern.clauses
    wanted = uses_of(columns.values()) | {name for clause in others for name in clause.outer_uses}
    table = _Joiner(first, wanted, as_set).table(core)
    for clause in others:
        table = _extended(table, clause, wanted, as_set)
    return computed(table, columns)


def _extended(outer: Table, clause: Clause, wanted: Set[str], as_set: bool, mark: str | None = None) -> Table:
    on = list(clause.outer_uses)
    # A walk should start only where it is needed, and a condition may read the rows around it.
    is_seeded = len(on) > len(clause.shared) or (bool(on) and any(route.is_walked for route in clause.routes))
    declared = [variable for variable in clause.tables if variable not in clause.shared]
    gained = [name for name in sorted(wanted) if any(name.rstrip("*") in variable.attributes for variable in declared)]
    inner = _Joiner(clause, {*on, *gained}, as_set).table(Aggregate(outer, tuple(on)) if is_seeded else None)
    inner = pick(inner, *([*on, *gained] or names_of(inner)[:1]))
    return joined(outer, inner, on, "left" if clause.optional else "inner", mark=mark, nulls_match=is_seeded)


def with_conditions(table: Table, conditions: Iterable[Expression]) -> Table:
    conditions = list(conditions)
    for mark, clause in (each for condition in conditions for each in condition.exists.items()):
        table = _extended(table, clause, frozenset(), True, mark)
    return filtered(table, conditions)


class _Joiner:
    def __init__(self, clause: Clause, wanted: Set[str], as_set: bool) -> None:
        self._clause, self._as_set = clause, as_set
        # An element is joined on if it stands in more than one path, or twice in a path that is not walked.
        places = Counter(
            v for r in clause.routes for v in (set(r.chain.variables) if r.is_walked else r.chain.variables)
        )
        recurring = {variable.identity.name for variable, count in places.items() if count > 1}
        self._elements = Elements(clause, wanted | uses_of(clause.conditions) | recurring)
        self._identities = {variable.identity.name for variable in clause.tables if variable.kind != PATH}
        # The joins so far, which have no element in common.
        self._parts: list[Table] = []
        self._visited: set[Variable] = set()

    def table(self, seed: Table | None) -> Table:
        clause, self._parts = self._clause, [seed] if seed else []
        flat = [route.chain for route in clause.routes if not route.is_walked]
        hops = [(a, hop, b) for chain in flat for a, hop, b in chain.steps if isinstance(hop, Hop)]
        for vertex in filter(clause.is_anchored, (vertex for chain in flat for vertex in chain.vertices)):
            self._visit(vertex)
        while hops:
            a, hop, b = step = next((step for step in hops if self._part(step[0]) or self._part(step[2])), hops[0])
            hops.remove(step)
            self._add(self._elements.hop(a, hop, b))
            self._visit(a)
            self._visit(b)
        for vertex in (chain.vertices[0] for chain in flat if not chain.links):
            self._visit(vertex, on_an_edge=False)
        walked = [route for route in clause.routes if route.is_walked]
        while walked:
            route = max(walked, key=lambda route: max(map(self._selectivity, route.ends)))
            walked.remove(route)
            self._walk(route)
        table, *others = self._parts
        for other in others:
            table = joined(table, other, ())
        return with_conditions(table, clause.conditions)

    def _part(self, variable: Variable) -> Table | None:
        return next((part for part in self._parts if variable.identity.name in names_of(part)), None)

    def _add(self, rows: Table) -> None:
        for part in list(self._parts):
            if on := [name for name in names_of(rows) if name in self._identities and name in names_of(part)]:
                self._parts.remove(part)
                rows = joined(part, rows, on)
        self._parts.append(rows)

    def _visit(self, vertex: Variable, on_an_edge: bool = True) -> None:
        if vertex not in self._visited and not (on_an_edge and self._elements.adds_nothing(vertex)):
            self._visited.add(vertex)
            self._add(self._elements.vertices(vertex))

    def _selectivity(self, vertex: Variable) -> int:
        clause = self._clause
        return 3 if clause.is_anchored(vertex) else 2 if self._part(vertex) else int(vertex in clause.local)

    def _walk(self, route: Route) -> None:
        first, last = route.chain.vertices[0], route.chain.vertices[-1]
        mirrored = self._selectivity(last) > self._selectivity(first)
        self._add(Walk(route, self._elements, mirrored, self._as_set).table(self._part(last if mirrored else first)))
        for vertex in (first, last):
            wanted = {name for name in vertex.attributes if name in self._elements.wanted}
            assert vertex.kind == VERTEX
            if not wanted <= {name for part in self._parts for name in names_of(part)}:
                self._visit(vertex)
