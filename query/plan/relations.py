"""The relational nodes: what a plan does with rows beside the algebra."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from gbstore.query.plan.nodes import LateKey, Node, Plan, Table, node
from gbstore.storage.catalog.changes import SIMPLE_TYPES
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.sql import Column, quote


class Relation(Table):
    """Unless a node says otherwise, it has the columns of its first child."""

    @cached_property
    def columns(self) -> tuple[Column, ...]:  # type: ignore[override]
        return self._columns(*(child.columns for child in self.children if isinstance(child, Table)))

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        return inputs[0]


class Field(NamedTuple):
    """An output column: one of the input's under some name, or an expression over them."""

    name: str
    type: str
    source: str | None = None
    expression: str | None = None

    @staticmethod
    def of(column: Column, name: str | None = None) -> Field:
        return Field(name or column.name, column.type, column.name)

    @staticmethod
    def null(name: str, type: str) -> Field:
        return Field(name, type, expression=f"CAST(NULL AS {type})")

    @property
    def sql(self) -> str:
        return self.expression or quote(str(self.source))


def _columns_of(fields: Iterable[Field | Measure]) -> tuple[Column, ...]:
    return tuple(Column(field.name, field.type) for field in fields)


@dataclass(frozen=True)
class Condition:
    """`column IN values`, or a comparison by <= or >= with an integer. A value is an integer, a text or a LateKey."""

    column: str
    values: tuple[Any, ...]
    operator: str = "in"

    def on(self, column: str) -> Condition:
        return replace(self, column=column)

    def has_keys_of(self, type: str) -> bool:
        kind = {"BIGINT": int, "VARCHAR": str}.get(type)
        return all(v.type == type if isinstance(v, LateKey) else v.__class__ is kind for v in self.values)


def given_keys(values: Iterable[Any], parameters: dict[str, Any]) -> list[Any]:
    """Each once."""
    return list(dict.fromkeys(value.value(parameters) if isinstance(value, LateKey) else value for value in values))


class _WithFields(Relation):
    fields: tuple[Field, ...]

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        return _columns_of(self.fields)

    @cached_property
    def sources(self) -> dict[str, str]:
        """The column that each field is taken from, unless it is computed."""
        return {field.name: field.source for field in self.fields if field.source}


@node
class StoredRows(_WithFields):
    """Some columns of a stored object's table or view."""

    owner: StoredObject
    role: str
    fields: tuple[Field, ...]


@node
class Where(Relation):
    table: Table
    conditions: tuple[Condition, ...]
    # Whether the user's SQL around it applies the conditions anyway, so that they are only worth pushing down.
    advisory: bool = False


@node
class Project(_WithFields):
    table: Table
    fields: tuple[Field, ...]

    @property
    def only_picks(self) -> bool:
        return all(field.expression is None for field in self.fields)


@node
class Join(Relation):
    """The two have no column's name in common. The kind is inner, left, semi or anti.

    With `mark`, it is each row of the left and, in a column of that name, whether it has a match.
    """

    left: Table
    right: Table
    on: tuple[tuple[str, str], ...]
    kind: str = "inner"
    mark: str | None = None
    nulls_match: bool = False

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        if self.mark:
            return (*inputs[0], Column(self.mark, "BOOLEAN"))
        return inputs[0] if self.kind in ("semi", "anti") else inputs[0] + inputs[1]


@node
class Concat(Relation):
    tables: tuple[Table, ...]


class Measure(NamedTuple):
    """An aggregate of no column, of one, or of two under an operator.

    `arg_min` takes its first operand from the row where the others are least.
    """

    name: str
    type: str
    function: str
    operands: tuple[str, ...] = ()
    operator: str | None = None
    distinct: bool = False


@node
class Aggregate(Relation):
    table: Table
    keys: tuple[str, ...]
    measures: tuple[Measure, ...] = ()

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        by_name = {column.name: column for column in inputs[0]}
        return (*(by_name[key] for key in self.keys), *_columns_of(self.measures))


@node
class Ordered(Relation):
    table: Table
    # Each column's position from 0, and its direction in SQL's words.
    by: tuple[tuple[int, str], ...]
    limit: int | None = None


@node
class Having(Relation):
    """The rows that meet a condition of our own making."""

    table: Table
    test: str


@node
class EitherWay(Relation):
    """Each row, and the same with two columns exchanged unless they are equal."""

    table: Table
    one: str
    other: str


@node
class Keyed(Relation):
    """The table, unless a key in it is repeated or NULL. If it is `steady`, one check lasts until the next commit."""

    table: Table
    keys: tuple[str, ...]
    label: str
    steady: bool


class Best(NamedTuple):
    """Among the rows that agree on `keys`, the first few in an order; with no number, all that tie for first."""

    keys: tuple[str, ...]
    order: tuple[str, ...]
    rows: int | None


@node
class Choose(Relation):
    table: Table
    best: Best


@node
class Repeat(Relation):
    """The rows after each number of steps from `least` to `most`. A step joins a row with those of `step`.

    With `best`, a row goes no further if others have done better in no more steps.
    """

    table: Table
    step: Table
    on: tuple[str, str]
    # The new value of each of the table's columns, and what the two rows must meet.
    fields: tuple[Field, ...]
    test: str
    least: int
    most: int | None
    best: Best | None = None


class Strategies(Protocol):
    """The other ways to a pattern's rows. Each gives None where it does not apply, or would not pay."""

    def aggregated(self, aggregate: Aggregate, conditions: tuple[Condition, ...], engine: str) -> Table | None: ...

    def intersected(self, engine: str) -> Table | None: ...


@node
class Matched(Relation):
    """A pattern's rows, as joins."""

    table: Table
    strategies: Strategies


@node
class Edges(Relation):
    """A subgraph, or a property graph's edge table. The vertices at each end have their key first."""

    table: Table
    sources: Table
    targets: Table
    is_square: bool
    directed: bool = True


@node
class Tuples(Table):
    """Each way to choose a key of every vector so that the matrices have an entry between the keys that they link."""

    names: tuple[str, ...]
    vectors: tuple[Plan, ...]
    matrices: tuple[Plan, ...]
    # For each matrix, the positions of the vectors on its rows and on its columns. The first is the lower.
    links: tuple[tuple[int, int], ...]

    @cached_property
    def columns(self) -> tuple[Column, ...]:  # type: ignore[override]
        return tuple(map(Column, self.names, (str(vector.shape.rows.type) for vector in self.vectors)))


@dataclass(frozen=True)
class Search:
    """A search of a stored graph from given keys, which need not read all of it if it is bounded."""

    # levels, neighbors, distances or path; or route, which is a path as one row.
    kind: str
    owner: StoredObject
    direction: str
    sources: tuple[Any, ...]
    target: Any = None
    max_hops: int | None = None
    max_distance: float | None = None
    # None where every edge counts as 1.
    weight: Column | None = None
    parents: bool = False
    # For a route: the fewest hops, and the columns of its edges to list.
    min_hops: int = 0
    carried: tuple[str, ...] = ()

    @property
    def is_bounded(self) -> bool:
        return self.kind == "neighbors" or (self.target, self.max_hops, self.max_distance) != (None, None, None)


@node
class Searchable(Relation):
    """An algorithm's plan, and the search that would give the same rows."""

    table: Table
    search: Search
    # Those that the plan has been narrowed by since.
    conditions: tuple[Condition, ...] = ()


@node
class Understood(Relation):
    """A SELECT in two forms: as nodes, and as the user typed it. It runs as typed unless the nodes gain by a rule."""

    table: Table
    typed: Table


class Indexed(Relation):
    """Rows that come from a stored table's index in memory."""


@node
class Lookup(Indexed, _WithFields):
    """The rows with given keys."""

    owner: StoredObject
    role: str
    fields: tuple[Field, ...]
    conditions: tuple[Condition, ...]


@node
class Expand(Indexed, _WithFields):
    """Each row of the table, joined with the stored rows whose column `by` holds the key in its own `column`."""

    table: Table
    column: str
    owner: StoredObject
    role: str
    by: str
    fields: tuple[Field, ...]
    # Whether an edge also counts with its ends exchanged.
    either_way: bool = False

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        return inputs[0] + _columns_of(self.fields)


@node
class Searched(Indexed):
    search: Search
    found: tuple[Column, ...]

    def _columns(self, *inputs: tuple[Column, ...]) -> tuple[Column, ...]:
        return self.found


def pick(table: Table, *names: str, **renamed: str) -> Table:
    """The named columns, and then others under new names."""
    by_name = {column.name: column for column in table.columns}
    fields = (
        *(Field.of(by_name[name]) for name in names),
        *(Field.of(by_name[old], new) for new, old in renamed.items()),
    )
    return project(table, fields)


def project(table: Table, fields: Iterable[Field]) -> Table:
    fields = tuple(fields)
    if isinstance(table, Project) and all(field.source for field in fields):
        inner = {field.name: field for field in table.fields}
        table, fields = table.table, tuple(inner[str(field.source)]._replace(name=field.name) for field in fields)
    return table if fields == tuple(map(Field.of, table.columns)) else Project(table, fields)


def searchable(table: Table, search: Search | None, **bounds: Any) -> Table:
    return Searchable(table, replace(search, **bounds)) if search else table


def runs_on_index(table: Node) -> bool:
    """Whether its rows come from the indexes in memory, by steps that need no DuckDB."""
    match table:
        case Lookup() | Searched():
            return True
        case Expand() | Where():
            simple = True
        case Project():
            simple = table.only_picks
        case Aggregate():
            simple = not table.keys and all(m.function == "count" and not m.operands for m in table.measures)
        case Ordered():
            simple = all(table.columns[at].type in SIMPLE_TYPES and "nulls" not in words for at, words in table.by)
        case _:
            return False
    return simple and runs_on_index(table.children[0])
