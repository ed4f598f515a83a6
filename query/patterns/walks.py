"""A path with a quantifier, a selector, a mode or a name, walked from one end with running columns."""

from collections import Counter
from collections.abc import Sequence

from gbstore.algebra import types
from gbstore.query.patterns.elements import Elements, computed, filtered, joined, names_of, with_fields
from gbstore.query.patterns.model import LISTED, Chain, Hop, Repeated, Route, Variable, are_steady, uses_of
from gbstore.query.patterns.searches import bound_search, breadth_first
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Best, Choose, Field, Having, Join, Repeat, pick, project, searchable
from gbstore.query.syntax.patterns import ACYCLIC, SIMPLE, TRAIL, WALK, Selector
from gbstore.storage.database.sql import Column, fail, quote

# The vertex that it set out from and the one that it is at. The list of vertices leaves out the first.
FIRST, AT, LENGTH, COST, VERTICES, EDGES, USED = "#first", "#at", "#length", "#cost", "#vertices", "#edges", "#used"
# Set before the columns of the piece that is being added.
_NEXT = "next "


class Walk:
    """A mirrored one sets out from the path's last vertex. Its lists are in the path's order all the same."""

    def __init__(self, route: Route, outer: Elements, mirrored: bool, as_set: bool) -> None:
        self._route, self._clause, self._mirrored = route, outer.clause, mirrored
        self._chain = chain = route.chain.mirrored() if mirrored else route.chain
        inner = [variable for variable in chain.variables if variable not in route.ends]
        self._functions = {suffix: route.variable.prefix + suffix for suffix in route.lists if route.variable}
        self._functions = {suffix: name for suffix, name in self._functions.items() if name in outer.wanted}
        self._results = [n for n in sorted(outer.wanted) if any(n.rstrip(LISTED) in v.attributes for v in inner)]
        conditions = [condition for each in chain.chains for condition in each.conditions]
        self._lists = {name for name in {*self._results, *uses_of(conditions)} if name.endswith(LISTED)}
        costs = [hop.cost for hop in chain.hops if hop.cost]
        wanted = {name.rstrip(LISTED) for name in (*self._results, *uses_of([*conditions, *costs]))}
        # What a later part of the path depends on.
        recurring = [variable for variable, count in Counter(chain.variables).items() if count > 1]
        self._entangled = {v.identity.name for v in (*recurring, *(v for c in conditions for v in c.variables))}
        self._elements = Elements(self._clause, wanted | self._entangled)

        self._selector = route.selector
        if as_set and not (self._selector or self._results or self._functions) and self._can_prune(Selector(1)):
            self._selector = Selector(1)
        self._prunes = bool(self._selector and self._can_prune(self._selector))
        self._breaks_ties = bool(
            self._selector and self._selector.paths and (self._results or set(self._functions) - {LENGTH})
        )
        whole = all(types.is_whole(types.key_type(cost.type)) for cost in costs)
        edges = route.edge_table
        wanted_lists = (
            (COST, "HUGEINT" if whole else types.REAL, bool(costs)),
            (
                VERTICES,
                route.lists[VERTICES],
                VERTICES in self._functions or route.mode in (ACYCLIC, SIMPLE) or self._breaks_ties,
            ),
            (EDGES, route.lists[EDGES], EDGES in self._functions),
            (USED, f"{edges.identity.type if edges else types.TEXT}[]", route.mode == TRAIL or self._breaks_ties),
        )
        self._place = route.lists[VERTICES].removesuffix("[]")
        self._running = {LENGTH: types.INTEGER} | {name: type for name, type, is_wanted in wanted_lists if is_wanted}

    def _only_hop(self) -> tuple[Repeated, Hop] | None:
        """If the path is one edge, repeated from none or once on."""
        match self._chain.links:
            case [Repeated(chain=Chain(links=[Hop() as hop]), least=0 | 1) as group] if not self._chain.conditions:
                return group, hop
        return None

    def _can_prune(self, selector: Selector) -> bool:
        """Whether a best path is made of best pieces."""
        if any(condition.reads_lists for chain in self._chain.chains for condition in chain.conditions):
            return False
        if self._route.mode == WALK or not (only := self._only_hop()):
            return self._route.mode == WALK
        # A best walk repeats nothing, except that it may return to its start along the edge that it left by.
        return selector.paths in (1, None) and not (
            self._route.mode == TRAIL and only[0].least and only[1].direction == "both"
        )

    def table(self, seed: Table | None) -> Table:
        """The identities of the two ends, and what is wanted of the rest."""
        first, last = self._chain.vertices[0], self._chain.vertices[-1]
        start = self._start(self._chain)
        if seed:
            start = joined(start, pick(seed, first.identity.name), [first.identity.name], "semi")
        only = self._only_hop() if self._selector and self._selector.paths == 1 else None
        if only and self._route.mode == WALK and list(self._running) == [LENGTH]:
            steps = pick(self._step(only[0]), FIRST, AT)
            is_steady = (
                all(self._is_steady(variable) for variable in only[0].chain.variables) and not only[0].chain.conditions
            )
            reached = breadth_first(pick(start, FIRST), steps, only[0], is_steady, (FIRST, AT, LENGTH))
            table = self._visit(
                joined(reached, pick(start, *(n for n in names_of(start) if n not in (AT, LENGTH))), [FIRST]), last
            )
        else:
            table = self._along(self._chain, start)
            table = Choose(table, self._best([FIRST, AT])) if self._selector else table
        whole = self._appended(f"[{quote(FIRST)}]", quote(VERTICES))
        fields = {
            **{column.name: Field.of(column) for column in table.columns},
            VERTICES: Field(VERTICES, self._route.lists[VERTICES], expression=whole),
        }
        ends = [fields[vertex.identity.name] for vertex in dict.fromkeys((first, last))]
        named = [
            *(fields[suffix]._replace(name=name) for suffix, name in self._functions.items()),
            *map(fields.__getitem__, self._results),
        ]
        found = (
            only
            and first is not last
            and bound_search(self._clause, self._route, only, self._results, EDGES in self._functions)
        )
        if not found:
            return project(table, [*ends, *named])
        # The columns are those that the search gives.
        vertices = fields[VERTICES] if VERTICES in self._running else Field.null(VERTICES, self._route.lists[VERTICES])
        edges = [fields[EDGES]] if EDGES in self._functions else []
        table = project(table, [*ends, fields[LENGTH], vertices, *map(fields.__getitem__, self._results), *edges])
        renamed = {name: suffix for suffix, name in self._functions.items()}
        return pick(searchable(table, found), *(end.name for end in ends), *self._results, **renamed)

    def _is_steady(self, variable: Variable) -> bool:
        return are_steady(self._clause.tables[variable], self._elements.conditions(variable))

    def _position(self, vertex: Variable) -> Column:
        """The vertex as this path's lists hold it."""
        return vertex.identity if self._route.vertex_table else vertex.text

    def _appended(self, earlier: str, later: str) -> str:
        return f"list_concat({later}, {earlier})" if self._mirrored else f"list_concat({earlier}, {later})"

    def _best(self, keys: Sequence[str]) -> Best:
        """Ties go to the least vertex before the end, then to the least before that, and then so by edges."""
        assert self._selector
        ties = (quote(name) if self._mirrored else f"list_reverse({quote(name)})" for name in (VERTICES, USED))
        order = (
            *(quote(name) for name in (COST, LENGTH) if name in self._running),
            *(ties if self._breaks_ties else ()),
        )
        return Best(tuple(keys), order, self._selector.paths)

    def _start(self, chain: Chain) -> Table:
        position = self._position(chain.vertices[0])
        zeros = (
            Field(name, type, expression=f"CAST({'[]' if type.endswith(']') else 0} AS {type})")
            for name, type in self._running.items()
        )
        rows = self._elements.vertices(chain.vertices[0], position.name)
        return with_fields(rows, Field.of(position, FIRST), Field.of(position, AT), *zeros)

    def _step(self, group: Repeated) -> Table:
        return self._along(group.chain, self._start(group.chain))

    def _along(self, chain: Chain, table: Table) -> Table:
        for a, link, b in chain.steps:
            if isinstance(link, Hop):
                table = self._hop(table, a, link, b)
            elif link:
                table = self._repeat(table, link)
            table = self._visit(table, b, on_an_edge=isinstance(link, Hop))
        return filtered(table, chain.conditions)

    def _visit(self, table: Table, vertex: Variable, on_an_edge: bool = False) -> Table:
        position = self._position(vertex)
        if position.name in names_of(table):
            return Having(table, f"{quote(AT)} = {position.sql}")
        if on_an_edge and self._elements.adds_nothing(vertex):
            return with_fields(table, Field(*position, AT))
        return Join(table, self._elements.vertices(vertex, position.name), ((AT, position.name),))

    def _hop(self, table: Table, a: Variable, hop: Hop, b: Variable) -> Table:
        edge, is_own = hop.edge, self._route.edge_table is not None
        items = {
            VERTICES: Column(AT, ""),
            EDGES: edge.key if is_own else edge.key_text,
            USED: edge.identity if is_own else edge.text,
        }
        items = {name: column for name, column in items.items() if name in self._running}
        ends = [(Column(name, self._place), self._route.vertex_table is not None) for name in (FIRST, AT)]
        rows = self._elements.edges(
            hop, ends, (self._clause.tables[a], self._clause.tables[b]), *(c.name for c in items.values())
        )
        values = {LENGTH: "1", COST: "1"} | {name: f"[{column.sql}]" for name, column in items.items()}
        if hop.cost:
            rows, cost = computed(rows, {COST: hop.cost}, *names_of(rows)), quote(COST)
            fault = fail(
                f"COST {hop.cost.span.label} must be positive and finite, not {{}}",
                f"coalesce(CAST({cost} AS VARCHAR), 'NULL')",
            )
            values[COST] = f"CASE WHEN {cost} > 0 AND isfinite(CAST({cost} AS DOUBLE)) THEN {cost} ELSE {fault} END"
        rows = with_fields(
            rows,
            *(Field(name, type, expression=f"CAST({values[name]} AS {type})") for name, type in self._running.items()),
        )
        piece, taken = _as_next(rows), names_of(table)
        on = [(AT, _NEXT + FIRST), *[(edge.identity.name, _NEXT + edge.identity.name)] * (edge.identity.name in taken)]
        gained = (Field(*column, _NEXT + column.name) for column in rows.columns if column.name not in taken)
        both: Table = Join(table, piece, tuple(on))
        both = Having(both, self._allowed()) if self._route.mode != WALK else both
        return project(both, [*self._advanced(table, {}), *gained])

    def _repeat(self, table: Table, group: Repeated) -> Table:
        if group.most is None and self._route.mode == WALK and not self._prunes:
            raise group.span.error(
                "with a condition on a whole path, an unbounded quantifier needs a mode such as TRAIL or ACYCLIC; "
                "or give it an upper bound, as in {1,5}"
            )
        step, lists = self._step(group), {}
        for column in step.columns:
            if column.name in self._lists:
                lists[column] = quote(_NEXT + column.name)
            elif column.name + LISTED in self._lists:
                lists[Column(column.name + LISTED, f"{column.type}[]")] = f"[{quote(_NEXT + column.name)}]"
        table = with_fields(table, *(Field(*column, expression=f"CAST([] AS {column.type})") for column in lists))
        keys = [FIRST, AT, *(name for name in names_of(table) if name in self._entangled)]
        fields = self._advanced(table, {column.name: value for column, value in lists.items()})
        best = self._best(keys) if self._prunes else None
        return Repeat(
            table, _as_next(step), (AT, _NEXT + FIRST), fields, self._allowed(), group.least, group.most, best
        )

    def _advanced(self, table: Table, lists: dict[str, str]) -> tuple[Field, ...]:
        """The table's columns after the next piece."""
        values = {AT: quote(_NEXT + AT)} | {name: self._appended(quote(name), later) for name, later in lists.items()}
        for name, type in self._running.items():
            own, later = quote(name), quote(_NEXT + name)
            values[name] = self._appended(own, later) if type.endswith("]") else f"{own} + {later}"
        return tuple(Field(*c, expression=values[c.name]) if c.name in values else Field.of(c) for c in table.columns)

    def _allowed(self) -> str:
        """What the mode asks of the path so far and the next piece."""
        first, seen, coming = quote(FIRST), quote(VERTICES), quote(_NEXT + VERTICES)
        fresh, before_last = f"NOT list_has_any({seen}, {coming})", "[2:]" if self._mirrored else "[:-2]"
        return {
            WALK: "true",
            TRAIL: f"NOT list_has_any({quote(USED)}, {quote(_NEXT + USED)})",
            ACYCLIC: f"{fresh} AND NOT list_contains({coming}, {first})",
            SIMPLE: f"{fresh} AND NOT list_contains(list_concat({seen}, {coming}{before_last}), {first})",
        }[self._route.mode]


def _as_next(table: Table) -> Table:
    return project(table, (Field.of(column, _NEXT + column.name) for column in table.columns))
