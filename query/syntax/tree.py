"""The tree of a statement's SQL: runs of the user's text, with our calls and patterns as typed nodes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, dataclass_transform

from gbstore.errors import ProgrammingError
from gbstore.query.syntax.tokens import Span

Class = TypeVar("Class")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def tree(cls: type[Class]) -> type[Class]:
    dataclass(frozen=True, eq=False, repr=False)(cls)
    return cls


class Vocabulary(NamedTuple):
    """All that the parser knows beyond the text."""

    calls: frozenset[str]
    # The tables and views that every graph has.
    members: frozenset[str]
    # Names of databases, which DuckDB finds ambiguous if a graph has one too.
    databases: frozenset[str]


@tree
class Syntax:
    span: Span


@tree
class Sql(Syntax):
    """The user's text, and in order the parts of it that may not be DuckDB's to run."""

    parts: tuple[Syntax, ...] = ()


class Operand(Syntax):
    """An argument, the value of an option, or the source of a CREATE."""


@tree
class Name(Operand):
    parts: tuple[str, ...]


@tree
class Literal(Operand):
    value: Any


@tree
class Parameter(Operand):
    name: str


@tree
class ListOf(Operand):
    items: tuple[Operand, ...]


@tree
class Expression(Operand):
    """Anything else: a constant, or what may follow FROM."""

    sql: Sql


@tree
class Call(Operand):
    """A user's macro of the same name wins, so a fault in the arguments is only noted here."""

    name: str
    positional: tuple[Operand, ...]
    named: dict[str, Operand]
    fault: ProgrammingError | None = None


@tree
class Definition(Syntax):
    """One CTE, from its name to its closing bracket."""

    name: str
    body: Sql
    query: Subquery | None
    recursive: bool
    renames_columns: bool


@tree
class With(Syntax):
    definitions: tuple[Definition, ...]
    body: Sql


@tree
class Subquery(Operand):
    sql: Sql
    # If it only selects all of one call: that call, and the CTEs that it may use.
    call: Call | None = None
    definitions: tuple[Definition, ...] = ()


# A column's name, after its table's if that is given. Both are folded.
Reference = tuple[str, ...]


@dataclass(frozen=True)
class Test:
    """`column IN values`, or a comparison by <, <=, > or >=, where each value is a literal or a parameter."""

    column: Reference
    operator: str
    values: tuple[Operand, ...]
    # Whether the one value is a list of them.
    listed: bool = False


@tree
class TableUse(Syntax):
    """A call, or a name that may be a graph's, where a table stands. The span leaves out the alias."""

    table: Operand
    alias: str
    # Whether the text gives it no name that a subquery in its place would keep.
    needs_alias: bool
    # What every one of its rows must pass, by the WHERE of the query around it.
    tests: tuple[Test, ...] = ()


@tree
class Qualified(Syntax):
    """The first word of a dotted name that may start with a graph's name."""

    name: tuple[str, ...]


@dataclass(frozen=True)
class Item:
    """A column, all columns (with `*` as the name), or an aggregate of up to two columns under an operator."""

    span: Span
    columns: tuple[Reference, ...]
    alias: str | None = None
    aggregate: str | None = None
    operator: str | None = None
    distinct: bool = False

    @property
    def is_star(self) -> bool:
        return not self.aggregate and self.columns[0][-1] == "*"


class Ordering(NamedTuple):
    # An item's position from 0, or else the item as it is written.
    by: int | Item
    direction: str


@tree
class Select(Syntax):
    """A query that is understood in full. `plain` is the same text, for where its names turn out not to be ours."""

    plain: Sql
    items: tuple[Item, ...]
    distinct: bool
    sources: tuple[TableUse, ...]
    # For two sources, the columns that are equal, or with USING the one name.
    on: tuple[Reference, ...]
    tests: tuple[Test, ...]
    # None for GROUP BY ALL.
    groups: tuple[int | Item, ...] | None
    order: tuple[Ordering, ...]
    limit: int | None
