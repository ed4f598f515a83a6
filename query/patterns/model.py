"""A pattern once its names are resolved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gbstore.algebra import types
from gbstore.query.patterns.graphs import ElementTable, PatternGraph
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Condition, Field
from gbstore.query.syntax.patterns import Selector
from gbstore.query.syntax.tokens import Span
from gbstore.storage.database.sql import Column

VERTEX, EDGE, PATH = "vertex", "edge", "path"
# Ends the name of the column that lists another's values along a path.
LISTED = "*"


class Attribute(NamedTuple):
    type: str
    # Its value in one table, or None for NULL.
    of: Callable[[ElementTable], Field | None]


@dataclass(eq=False)
class Variable:
    """Named or not. The names of its columns start with its prefix."""

    name: str | None
    prefix: str
    kind: str
    # The innermost quantifier that it is under.
    group: Repeated | None = None
    # The tables that its labels allow, and those of them that can also meet its neighbours.
    labelled: list[ElementTable] = field(default_factory=list)
    tables: list[ElementTable] = field(default_factory=list)
    attributes: dict[str, Attribute] = field(default_factory=dict)

    def column(self, suffix: str, type: str, of: Callable[[ElementTable], Field | None] = lambda _: None) -> Column:
        name = self.prefix + suffix
        return Column(name, self.attributes.setdefault(name, Attribute(type, of)).type)

    @property
    def table(self) -> ElementTable | None:
        """Its only table. If it has several, its keys are text."""
        return next(iter(self.tables or self.labelled), None) if len(self.tables) < 2 else None

    @property
    def identity(self) -> Column:
        return self.column("#id", self.table.identity.type, lambda t: t.identity) if self.table else self.text

    @property
    def text(self) -> Column:
        return self.column("#text", types.TEXT, lambda table: table.as_text(table.identity))

    @property
    def key(self) -> Column:
        if self.kind == VERTEX:
            return self.identity
        return self.column("#key", self.table.key.type, lambda t: t.key) if self.table else self.key_text

    @property
    def key_text(self) -> Column:
        return self.column("#name", types.TEXT, lambda table: table.as_text(table.key))


def common_table(variables: Iterable[Variable]) -> ElementTable | None:
    tables = {variable.table for variable in variables}
    return tables.pop() if len(tables) == 1 else None


@dataclass(eq=False)
class Expression:
    span: Span
    parts: tuple[str | Table, ...]
    type: str
    # The variable of each column that it reads.
    uses: dict[str, Variable]
    # Whether it gives the same each time for the same row, and whether its rows may then be kept between statements.
    repeatable: bool = True
    steady: bool = True
    # Each EXISTS in it, by the name of the column that answers it.
    exists: dict[str, Clause] = field(default_factory=dict)
    # What it is, where a plan can make use of that: one column, a simple test, `a <> b`, or just [NOT] EXISTS.
    column: str | None = None
    test: Condition | None = None
    differing: tuple[Variable, Variable] | None = None
    existence: bool | None = None

    @property
    def variables(self) -> set[Variable]:
        return set(self.uses.values())

    @property
    def reads_lists(self) -> bool:
        return any(name.endswith(LISTED) or variable.kind == PATH for name, variable in self.uses.items())


@dataclass(eq=False)
class Hop:
    edge: Variable
    direction: str
    cost: Expression | None = None

    def ends(self, table: ElementTable) -> list[tuple[ElementTable, ElementTable]]:
        """The tables that it may lead from and to."""
        (source, _), (target, _) = table.ends
        return {"out": [(source, target)], "in": [(target, source)]}.get(
            self.direction, [(source, target), (target, source)]
        )


@dataclass(eq=False)
class Chain:
    """Vertices, and what leads from each to the next. With None, the two are one."""

    vertices: list[Variable] = field(default_factory=list)
    links: list[Hop | Repeated | None] = field(default_factory=list)
    # Those that are on more than one variable.
    conditions: list[Expression] = field(default_factory=list)

    @property
    def steps(self) -> Iterator[tuple[Variable, Hop | Repeated | None, Variable]]:
        return zip(self.vertices, self.links, self.vertices[1:], strict=False)

    @property
    def chains(self) -> list[Chain]:
        """It and all that are nested in it."""
        return [self, *(inner for link in self.links if isinstance(link, Repeated) for inner in link.chain.chains)]

    @property
    def hops(self) -> list[Hop]:
        return [link for chain in self.chains for link in chain.links if isinstance(link, Hop)]

    @property
    def variables(self) -> list[Variable]:
        """Once for each place where it stands."""
        return [*(vertex for chain in self.chains for vertex in chain.vertices), *(hop.edge for hop in self.hops)]

    @property
    def has_edge(self) -> bool:
        return any(isinstance(link, Hop) or (link and link.least and link.chain.has_edge) for link in self.links)

    def mirrored(self) -> Chain:
        def turned(link: Hop | Repeated | None) -> Hop | Repeated | None:
            if isinstance(link, Hop):
                return replace(link, direction={"in": "out", "out": "in"}.get(link.direction, link.direction))
            return link and replace(link, chain=link.chain.mirrored())

        return Chain(self.vertices[::-1], list(map(turned, self.links[::-1])), self.conditions)


@dataclass(eq=False)
class Repeated:
    span: Span
    chain: Chain
    least: int
    most: int | None
    within: Repeated | None


@dataclass(eq=False)
class Route:
    """One of a MATCH's paths."""

    chain: Chain
    variable: Variable | None
    selector: Selector | None
    mode: str
    is_walked: bool = False

    @property
    def ends(self) -> set[Variable]:
        return {self.chain.vertices[0], self.chain.vertices[-1]}

    @property
    def vertex_table(self) -> ElementTable | None:
        return common_table(variable for variable in self.chain.variables if variable.kind == VERTEX)

    @property
    def edge_table(self) -> ElementTable | None:
        return common_table(hop.edge for hop in self.chain.hops)

    @property
    def lists(self) -> dict[str, str]:
        """The types of what the path functions give."""
        vertices, edges = self.vertex_table, self.edge_table
        return {
            "#length": types.INTEGER,
            "#vertices": f"{vertices.identity.type if vertices else types.TEXT}[]",
            "#edges": f"{edges.key.type if edges else types.TEXT}[]",
        }


@dataclass(eq=False)
class Clause:
    """A MATCH, or the inside of an EXISTS."""

    graph: PatternGraph
    optional: bool
    routes: list[Route] = field(default_factory=list)
    # The variables that stand in it, with the tables that each can come from here.
    tables: dict[Variable, list[ElementTable]] = field(default_factory=dict)
    # Those of them that were bound before it.
    shared: list[Variable] = field(default_factory=list)
    # The conditions on one element, and the others.
    local: dict[Variable, list[Expression]] = field(default_factory=dict)
    conditions: list[Expression] = field(default_factory=list)

    @property
    def outer_uses(self) -> dict[str, Variable]:
        """The columns by which it depends on the rows around it."""
        read = {name: v for condition in self.conditions for name, v in condition.uses.items() if v not in self.tables}
        return {variable.identity.name: variable for variable in self.shared} | read

    def is_anchored(self, vertex: Variable) -> bool:
        """Whether it is picked out by value."""
        return any(condition.test and condition.test.operator == "in" for condition in self.local.get(vertex, ()))


@dataclass(eq=False)
class BoundPattern:
    clauses: list[Clause]
    columns: dict[str, Expression]


def are_steady(tables: Iterable[ElementTable], conditions: Iterable[Expression]) -> bool:
    """Whether the rows that pass can change only by a commit."""
    return all(table.steady for table in tables) and all(condition.steady for condition in conditions)


def uses_of(expressions: Iterable[Expression]) -> set[str]:
    return {name for expression in expressions for name in expression.uses}
