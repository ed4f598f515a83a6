"""Gives each element of a pattern its variable and its tables, and each condition its place."""

from collections.abc import Sequence
from itertools import count, groupby

from gbstore.algebra import types
from gbstore.errors import NotSupportedError
from gbstore.query.patterns.expressions import Scope, SqlServices
from gbstore.query.patterns.graphs import ElementTable, PatternGraph, has_label
from gbstore.query.patterns.model import (
    EDGE,
    PATH,
    VERTEX,
    BoundPattern,
    Chain,
    Clause,
    Expression,
    Hop,
    Repeated,
    Route,
    Variable,
)
from gbstore.query.syntax import patterns as syntax
from gbstore.query.syntax.tokens import Span
from gbstore.storage.database.sql import fold, unclash

_UNBOUNDED = (
    "an unbounded quantifier would match endlessly many walks; give it an upper bound, as in {1,5}, "
    "a selector such as ANY SHORTEST, or a mode such as TRAIL or ACYCLIC"
)


def resolve(graph: PatternGraph, pattern: syntax.Pattern, sql: SqlServices) -> BoundPattern:
    scope = Scope(graph, sql, {}, count(), lambda match, inner: _Resolver(inner, False).clause([match]))
    clauses = []
    for optional, matches in groupby(pattern.matches, lambda match: match.optional):
        for together in [[match] for match in matches] if optional else [list(matches)]:
            clauses.append(_Resolver(scope, optional).clause(together))
    everything = [scope.properties(None, pattern.span)] if pattern.columns is None else []
    named = [column for found in everything or map(scope.output, pattern.columns or ()) for column in found]
    # A table needs a column, though the pattern may name nothing.
    named = named or [("matched", Expression(pattern.span, ("true",), types.BOOLEAN, {}))]
    names: list[str] = []
    for name, _ in named:
        names += unclash([name], names)
    return BoundPattern(clauses, dict(zip(names, (value for _, value in named), strict=True)))


class _Resolver:
    def __init__(self, scope: Scope, optional: bool) -> None:
        self._scope, self._graph = scope, scope.graph
        self._clause = Clause(scope.graph, optional)
        # Expressions are read only once every variable has its tables.
        self._elements: list[tuple[Route, Variable, syntax.Element, Hop | None]] = []
        self._groups: list[tuple[Route, Repeated | None, syntax.PatternSql]] = []

    def clause(self, matches: Sequence[syntax.Match]) -> Clause:
        clause, scope = self._clause, self._scope
        clause.routes = [self._route(path) for match in matches for path in match.paths]
        declared = [variable for variable in clause.tables if variable not in clause.shared]
        for variable in declared:
            variable.labelled = clause.tables[variable] or self._graph.of_kind(variable.kind == EDGE)
        _narrow(clause)
        for variable in declared:
            variable.tables = clause.tables[variable]
        for route in clause.routes:
            for suffix, type in route.lists.items():
                route.variable and route.variable.column(suffix, type)
        for route, variable, element, hop in self._elements:
            for condition in scope.conditions_of(variable, element):
                self._place_inner(route, variable.group, condition)
            if element.cost:
                self._cost(route, hop, element.cost)
        for route, group, sql in self._groups:
            self._place_inner(route, group, scope.condition(sql, group))
        # What a selector chooses among must not be narrowed by the closing WHERE.
        chosen = {v for route in clause.routes if route.selector for v in set(route.chain.variables) - route.ends}
        for condition in (scope.condition(sql, None, may_nest=True) for match in matches for sql in match.conditions):
            if condition.variables & chosen or not self._place_local(condition):
                clause.conditions.append(condition)
        return clause

    def _place_local(self, condition: Expression) -> bool:
        is_local = len(condition.variables) == 1 and condition.variables <= set(self._clause.tables)
        if is_local := is_local and condition.repeatable and not (condition.reads_lists or condition.exists):
            self._clause.local.setdefault(condition.variables.pop(), []).append(condition)
        return is_local

    def _place_inner(self, route: Route, group: Repeated | None, condition: Expression) -> None:
        inside = set((group or route).chain.variables)
        if group and condition.variables <= inside:
            if not self._place_local(condition):
                group.chain.conditions.append(condition)
        elif condition.variables <= inside and self._place_local(condition):
            return
        elif not route.selector or condition.variables.isdisjoint(
            {*route.chain.variables, route.variable} - route.ends
        ):
            self._clause.conditions.append(condition)
        elif condition.variables <= set(route.chain.variables):
            route.chain.conditions.append(condition)
        else:
            raise NotSupportedError(
                "under a selector, a condition on the inside of a path can use only that path's vertices and edges; "
                f"put it in the closing WHERE to filter the chosen paths{condition.span.place()}"
            )

    def _cost(self, route: Route, hop: Hop | None, sql: syntax.PatternSql) -> None:
        if hop is None or not (route.selector and route.selector.by_cost):
            raise sql.span.error("COST goes on an edge, in a path under ANY CHEAPEST")
        hop.cost = self._scope.expression(sql, hop.edge.group)
        if not hop.cost.variables <= {hop.edge}:
            raise sql.span.error("COST can use only its own edge")
        if types.value_type(hop.cost.type) not in (types.INTEGER, types.REAL):
            raise sql.span.error(f"COST must be a number, not {hop.cost.type}")

    def _route(self, path: syntax.Path) -> Route:
        variable = self._variable(path.variable, PATH, None) if path.variable else None
        route = Route(Chain(), variable, path.selector, path.mode)
        self._chain(route, None, path.terms)
        repeats = len(route.chain.chains) > 1
        route.is_walked = bool(
            repeats or variable or path.selector or path.mode != syntax.WALK or None in route.chain.links
        )
        return route

    def _chain(self, route: Route, group: Repeated | None, terms: Sequence[syntax.Element | syntax.Group]) -> None:
        chain = (group or route).chain
        pending = list(reversed(terms))
        while pending:
            term, at_vertex = pending.pop(), len(chain.vertices) > len(chain.links)
            if isinstance(term, syntax.Group) and not term.repeats:
                pending += reversed(term.terms)
                self._groups += [(route, group, sql) for sql in term.conditions]
            elif isinstance(term, syntax.Element) and not term.direction:
                chain.links += [None] * at_vertex
                chain.vertices.append(self._element(route, group, term)[0])
            else:
                chain.vertices += [] if at_vertex else [self._variable(None, VERTEX, group)]
                if isinstance(term, syntax.Element):
                    chain.links.append(self._element(route, group, term)[1])
                else:
                    chain.links.append(self._repeated(route, group, term))
        if len(chain.vertices) == len(chain.links):
            chain.vertices.append(self._variable(None, VERTEX, group))

    def _repeated(self, route: Route, within: Repeated | None, term: syntax.Group) -> Repeated:
        assert term.repeats
        group = Repeated(term.span, Chain(), *term.repeats, within)
        self._chain(route, group, term.terms)
        self._groups += [(route, group, sql) for sql in term.conditions]
        if not group.chain.has_edge:
            raise term.span.error("what a quantifier repeats must take at least one edge")
        if group.most is None and route.mode == syntax.WALK and not route.selector:
            raise term.span.error(_UNBOUNDED)
        return group

    def _element(self, route: Route, group: Repeated | None, element: syntax.Element) -> tuple[Variable, Hop | None]:
        variable = self._variable(element.variable, EDGE if element.direction else VERTEX, group)
        if element.label:
            self._graph.check(element.label, variable.kind == EDGE)
        if element.label and self._graph.is_declared:
            self._clause.tables[variable] = [t for t in self._clause.tables[variable] if has_label(t, element.label)]
        hop = Hop(variable, element.direction if self._graph.directed else "both") if element.direction else None
        self._elements.append((route, variable, element, hop))
        return variable, hop

    def _variable(self, span: Span | None, kind: str, group: Repeated | None) -> Variable:
        clause, known = self._clause, self._scope.variables
        name = span.at(0).text if span else None
        if span and (found := known.get(fold(str(name)))):
            if found.kind != kind or kind == PATH:
                raise span.error(f"{name} is already the name of {'an' if found.kind == EDGE else 'a'} {found.kind}")
            if found.group is not group:
                raise span.error(f"{name} stands both inside and outside a quantifier; give one of them another name")
            if found not in clause.tables:
                clause.shared.append(found)
                clause.tables[found] = found.tables
            return found
        variable = Variable(name, f"{name or ''}@{next(self._scope.numbers)}", kind, group)
        clause.tables[variable] = [] if kind == PATH else self._graph.of_kind(kind == EDGE)
        if name:
            known[fold(name)] = variable
        return variable


def _narrow(clause: Clause) -> None:
    """Drops the tables that cannot meet any of a neighbour's, until none is left to drop."""
    tables, before = clause.tables, None

    def allow(variable: Variable, *allowed: Sequence[ElementTable]) -> None:
        tables[variable] = [table for table in tables[variable] if any(table in some for some in allowed)]

    while before != tables:
        before = dict(tables)
        for a, link, b in (step for route in clause.routes for chain in route.chain.chains for step in chain.steps):
            if isinstance(link, Hop):
                ways = [
                    (t, x, y) for t in tables[link.edge] for x, y in link.ends(t) if x in tables[a] and y in tables[b]
                ]
                for position, variable in enumerate((link.edge, a, b)):
                    allow(variable, [way[position] for way in ways])
            elif link is None:
                allow(a, tables[b])
                allow(b, tables[a])
            else:
                first, last = link.chain.vertices[0], link.chain.vertices[-1]
                for outer, inner, far_outer, far_inner in ((a, first, b, last), (b, last, a, first)):
                    allow(outer, tables[inner], () if link.least else tables[far_outer])
                    allow(inner, tables[outer], () if link.most == 1 else tables[far_inner])
