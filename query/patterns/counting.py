"""The number of matches for each key of a few variables, as a plan of the algebra that lists none of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product as choices
from math import prod

from gbstore.query.patterns.cores import between, sum_out_cores
from gbstore.query.patterns.elements import Elements
from gbstore.query.patterns.factors import Factors, Link
from gbstore.query.patterns.graphs import ElementTable
from gbstore.query.patterns.model import VERTEX, Clause, Expression, Hop, Variable, are_steady
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Derived, Plan, Scan, Table
from gbstore.query.plan.relations import Having, pick, project
from gbstore.storage.database.sql import Column

# Each choice of tables is a sum of its own, and each condition that must fail doubles its terms.
_MOST_CHOICES, _MOST_EXCLUSIONS = 64, 4
Tables = Mapping[Variable, ElementTable]
Step = tuple[Variable, Hop, Variable]


class NotASum(Exception):
    """The pattern has a part that the algebra cannot say."""


def steps_of(clause: Clause) -> list[Step]:
    steps = [(a, hop, b) for route in clause.routes for a, hop, b in route.chain.steps if isinstance(hop, Hop)]
    edges = {hop.edge for _, hop, _ in steps}
    if (
        any(route.is_walked for route in clause.routes)
        or len(edges) < len(steps)
        or not edges.isdisjoint(clause.shared)
    ):
        raise NotASum
    return steps


def _scanned(rows: Table, *columns: Column) -> Plan:
    """Under names that are the same for every variable, so that patterns share what the kernels keep."""
    rows = pick(rows, **{name: column.name for name, column in zip("ij", columns, strict=False)})
    return Scan(rows, rows.columns[0], rows.columns[1] if columns[1:] else None, None, "the pattern")


def _kept(plan: Plan, is_steady: bool) -> Plan:
    return Derived(plan, None) if is_steady else plan


def _scaled(plan: Plan, multiple: int) -> Plan:
    return plan if multiple == 1 else algebra.apply(plan, lambda e: e.v * multiple)


def all_vertices(table: ElementTable) -> Plan:
    return _kept(_scanned(_keys(table), Column("i", table.identity.type)), table.steady)


def _keys(table: ElementTable) -> Table:
    return project(table.rows, [table.identity._replace(name="i")])


class Counter:
    """For one clause, with some of its conditions and the OPTIONAL MATCHes after it."""

    def __init__(
        self,
        clause: Clause,
        conditions: Sequence[Expression],
        has_kernels: bool,
        optional: Sequence[Clause] = (),
        single: Variable | None = None,
    ) -> None:
        """The edge `single` counts once between two vertices, however many there are."""
        self._clause, self._conditions, self._has_kernels = clause, conditions, has_kernels
        self._optional, self._single = optional, single
        self._elements, self._steps = Elements(clause, frozenset()), steps_of(clause)
        self.vertices = [variable for variable in clause.tables if variable.kind == VERTEX]

    def table_choices(self, fixed: Tables) -> Iterator[Tables]:
        """Each way to give every vertex one table."""
        options = [[t for t in self._clause.tables[v] if fixed.get(v, t) is t] for v in self.vertices]
        if prod(map(len, options)) > _MOST_CHOICES:
            raise NotASum
        for choice in choices(*options):
            tables = dict(zip(self.vertices, choice, strict=True))
            if all(self._edge_tables(step, tables) for step in self._steps):
                yield tables

    def counts(self, kept: Sequence[Variable], fixed: Tables) -> Plan | None:
        """A scalar, a vector or a matrix of positive counts. None where there can be no match."""
        # Terms that are equal but for their signs cancel.
        multiples: dict[Plan, int] = defaultdict(int)
        for tables in self.table_choices(fixed):
            for sign, plan in self._terms(tables, kept):
                multiples[plan] += sign
        terms = [_scaled(plan, multiple) for plan, multiple in multiples.items() if multiple]
        if not terms:
            return None
        total = reduce(lambda a, b: algebra.union(a, b, "plus"), terms)
        return algebra.keep(total, lambda e: e.v > 0) if min(multiples.values()) < 0 else total

    def _edge_tables(self, step: Step, tables: Tables) -> list[ElementTable]:
        a, hop, b = step
        return [table for table in self._clause.tables[hop.edge] if (tables[a], tables[b]) in hop.ends(table)]

    def _link(self, step: Step, tables: Tables) -> Link:
        (a, hop, b), sources = step, self._edge_tables(step, tables)
        if hop.direction == "in":
            return self._link((b, Hop(hop.edge, "out"), a), tables).T
        conditions = self._elements.conditions(hop.edge)
        size = sum(table.size for table in sources) * (1 + (hop.direction == "both"))
        matrix = sources[0].counts if hop.direction == "out" or not self._clause.graph.directed else None
        if conditions or matrix is None:
            ends = [(Column(name, tables[vertex].identity.type), True) for name, vertex in (("i", a), ("j", b))]
            edges = self._elements.edges(hop, ends, ([tables[a]], [tables[b]]))
            rows = _scanned(Having(edges, "i IS NOT NULL AND j IS NOT NULL"), ends[0][0], ends[1][0])
            matrix = between(algebra.combine(rows, "plus"), all_vertices(tables[a]), all_vertices(tables[b]))
            matrix = _kept(matrix, are_steady([*sources, tables[a], tables[b]], conditions))
        return Link(matrix, size).pattern() if hop.edge is self._single else Link(matrix, size)

    def _passing(self, vertex: Variable, table: ElementTable) -> Plan:
        key = vertex.column(f"#in {self._clause.graph.tables.index(table)}", table.identity.type, lambda t: t.identity)
        rows = _scanned(self._elements.vertices(vertex, key.name, tables=[table]), key)
        return _kept(rows, are_steady([table], self._elements.conditions(vertex)))

    def _inner(self, clause: Clause, tables: Tables) -> tuple[list[Variable], Plan | None]:
        """The variables that another clause shares, and the number of its matches at each."""
        shared = clause.shared
        fits = len(shared) == 1 or (len(shared) == 2 and len(steps_of(clause)) == 1)
        if not (fits and set(clause.outer_uses.values()) == set(shared) <= set(self.vertices)):
            raise NotASum
        return shared, Counter(clause, clause.conditions, self._has_kernels).counts(
            shared, {v: tables[v] for v in shared}
        )

    def parts(self, tables: Tables) -> tuple[list[tuple[Variable, Plan]], list[tuple[Variable, Variable, Link]]]:
        """The weights and the links of its own elements."""
        weights = [
            (vertex, self._passing(vertex, tables[vertex])) for vertex in self.vertices if vertex in self._clause.local
        ]
        return weights, [(step[0], step[2], self._link(step, tables)) for step in self._steps]

    def factors(
        self,
        tables: Tables,
        numbers: Mapping[Variable, int],
        weights: Sequence[tuple[Variable, Plan]],
        links: Sequence[tuple[Variable, Variable, Link]],
    ) -> Factors:
        found = Factors({numbers[v]: (all_vertices(tables[v]), tables[v].size) for v in self.vertices})
        for vertex, vector in weights:
            found.weigh(numbers[vertex], vector)
        for a, b, link in links:
            found.link(numbers[a], numbers[b], link)
        return found

    def _terms(self, tables: Tables, kept: Sequence[Variable]) -> Iterator[tuple[int, Plan]]:
        """By inclusion and exclusion: all matches, less those that break a condition, and so on."""
        weights, links = self.parts(tables)
        # Two vertices that must differ, or that must not have this link.
        exclusions: list[tuple[Variable, Variable, Link | None]] = []
        for clause in self._optional:
            shared, counts = self._inner(clause, tables)
            if len(shared) > 1:
                raise NotASum
            weights += [(shared[0], algebra.union(counts, all_vertices(tables[shared[0]])))] if counts else []
        for condition in self._conditions:
            if condition.differing and set(condition.differing) <= set(self.vertices):
                a, b = condition.differing
                exclusions += [(a, b, None)] * (tables[a] is tables[b])
                continue
            if condition.existence is None:
                raise NotASum
            [clause] = condition.exists.values()
            shared, counts = self._inner(clause, tables)
            if counts is None:
                if condition.existence:
                    return
            elif len(shared) == 2:
                link = Link(counts, sum(table.size for table in clause.tables[steps_of(clause)[0][1].edge])).pattern()
                (links if condition.existence else exclusions).append((shared[0], shared[1], link))
            else:
                weights.append(
                    (shared[0], algebra.masked(all_vertices(tables[shared[0]]), counts, not condition.existence))
                )
        if len(exclusions) > _MOST_EXCLUSIONS:
            raise NotASum
        for chosen in choices((False, True), repeat=len(exclusions)):
            broken = [exclusion for exclusion, is_broken in zip(exclusions, chosen, strict=True) if is_broken]
            numbers = {vertex: number for number, vertex in enumerate(self.vertices)}
            for a, b, _ in (exclusion for exclusion in broken if exclusion[2] is None):
                numbers = {vertex: numbers[a] if number == numbers[b] else number for vertex, number in numbers.items()}
            factors = self.factors(tables, numbers, weights, [*links, *((a, b, link) for a, b, link in broken if link)])
            yield (-1) ** len(broken), self._summed(factors, [numbers[vertex] for vertex in kept])

    def _summed(self, factors: Factors, kept: Sequence[int]) -> Plan:
        if self._has_kernels and len(kept) < 2:
            sum_out_cores(factors, kept)
        found = factors.by_products(kept) if len(set(kept)) == len(kept) else None
        if found is None:
            raise NotASum
        return found
