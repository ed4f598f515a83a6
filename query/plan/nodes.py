"""The nodes of a plan.

Every value of the algebra is a matrix: a vector is one with a unit column axis, and a scalar has
two unit axes. Nodes are interned, so equal subexpressions are one object and are computed once.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar, dataclass_transform
from weakref import WeakValueDictionary

from gbstore.algebra import types
from gbstore.algebra.expressions import Expression
from gbstore.algebra.operators import Monoid
from gbstore.algebra.semirings import Semiring
from gbstore.errors import Error, ProgrammingError
from gbstore.storage.catalog.objects import EDGES, VERTICES, Bounds, StoredObject
from gbstore.storage.catalog.triples import Triples
from gbstore.storage.database.sql import Column

MAX_DEPTH = 200


@dataclass(frozen=True)
class Axis:
    """The keys along one side of a matrix, whether or not they hold an entry."""

    # None for a unit axis.
    type: str | None
    # Vectors whose keys together make up the axis. They are evaluated only if someone asks for it.
    members: frozenset[Plan] = frozenset()

    @staticmethod
    def of(keys: StoredKeys | RangeKeys | TableKeys) -> Axis:
        return Axis(keys.key_type, frozenset([keys]))

    @property
    def bounds(self) -> Bounds | None:
        only = next(iter(self.members)) if len(self.members) == 1 else None
        return only.bounds if isinstance(only, RangeKeys) else None

    def unite(self, other: Axis) -> Axis:
        return Axis(self.type, self.members | other.members)


UNIT = Axis(None)


@dataclass(frozen=True)
class Shape:
    rows: Axis
    columns: Axis
    value: str

    @property
    def T(self) -> Shape:
        return Shape(self.columns, self.rows, self.value)

    @property
    def kind(self) -> str:
        return ("scalar", "vector", "matrix")[bool(self.rows.type) + bool(self.columns.type)]

    @property
    def types(self) -> tuple[str | None, str | None, str]:
        return self.rows.type, self.columns.type, self.value

    def holding(self, value: str) -> Shape:
        return Shape(self.rows, self.columns, value)

    def unite(self, other: Shape, value: str) -> Shape:
        return Shape(self.rows.unite(other.rows), self.columns.unite(other.columns), value)


_interned: WeakValueDictionary[Any, Any] = WeakValueDictionary()
_interning = threading.RLock()
Class = TypeVar("Class")


class _Interning(type):
    def __call__(cls, *arguments: Any, **named: Any) -> Any:
        made = super().__call__(*arguments, **named)
        key = (cls, *vars(made).values())
        with _interning:
            if (known := _interned.get(key)) is not None:
                return known
            children = [
                item
                for value in key
                for item in (value if type(value) is tuple else (value,))
                if isinstance(item, Node)
            ]
            vars(made).update(children=tuple(children), depth=1 + max([child.depth for child in children], default=0))
            if made.depth > MAX_DEPTH:
                raise ProgrammingError(f"the query is too deep: a plan may nest at most {MAX_DEPTH} operators")
            _interned[key] = made
        return made


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(field,))
def node(cls: type[Class]) -> type[Class]:
    made: Any = dataclass(frozen=True, eq=False, repr=False)(cls)
    made.field_names = tuple(part.name for part in fields(made))
    return cls


class Node(metaclass=_Interning):
    field_names: tuple[str, ...] = ()
    children: tuple[Node, ...]
    depth: int

    @cached_property
    def descendants(self) -> tuple[Node, ...]:
        """Each once, after its children."""
        found: dict[Node, None] = {}

        def visit(current: Node) -> None:
            for child in current.children:
                if child not in found:
                    visit(child)
                    found[child] = None

        visit(self)
        return tuple(found)

    @cached_property
    def states(self) -> frozenset[State]:
        """The loop states that its value depends on."""
        return frozenset().union(*(child.states for child in self.children))

    def map(self, change: Callable[[Any], Any]) -> Self:
        """The same node over changed children."""

        def visit(value: Any) -> Any:
            if isinstance(value, Node):
                return change(value)
            holds_nodes = isinstance(value, tuple) and any(isinstance(item, Node) for item in value)
            return tuple(map(visit, value)) if holds_nodes else value

        return type(self)(*(visit(getattr(self, name)) for name in self.field_names)) if self.children else self

    def changed(self, **values: Any) -> Self:
        return replace(self, **values)  # type: ignore[type-var]


def walk(*roots: Node) -> list[Node]:
    """Each node once, after its children."""
    return list(dict.fromkeys([found for root in roots for found in (*root.descendants, root)]))


def rewrite(roots: Sequence[Node], change: Callable[[Any, Any], Node]) -> list[Node]:
    """Rebuilds the plans from the leaves up. `change` gets each node over its new children, and as it was."""
    done: dict[Node, Node] = {}
    for old in walk(*roots):
        same = old.children == tuple(map(done.__getitem__, old.children))
        done[old] = change(old if same else old.map(done.__getitem__), old)
    return [done[root] for root in roots]


def shared_nodes(*roots: Node) -> set[Node]:
    """Those with more than one consumer."""
    uses = Counter([*roots, *(child for parent in walk(*roots) for child in parent.children)])
    return {used for used, count in uses.items() if count > 1}


class Table(Node):
    """Rows with named columns: what passes between the algebra and SQL."""

    columns: tuple[Column, ...]


class Plan(Node):
    """A matrix. Unless a node says otherwise, it has the shape of its first child."""

    @cached_property
    def shape(self) -> Shape:
        first = self.children[0]
        assert isinstance(first, Plan)
        return self._shape(first.shape)

    def _shape(self, first: Shape) -> Shape:
        return first

    @property
    def T(self) -> Plan:
        return Transpose(self)


@node
class Query(Table):
    """The user's SQL, with holes for the results of calls."""

    parts: tuple[str | Table, ...]
    columns: tuple[Column, ...]
    # Whether it is only a table's name, and as cheap to read again as a copy would be.
    bare: bool = False
    # Tells apart two queries that read alike but may give different rows.
    nonce: int = 0
    # Whether it is a CTE, which gives the same rows to all that read it in one statement.
    once: bool = False


@node
class External(Query):
    """The view over an external matrix's files, which an engine may read for itself."""

    owner: StoredObject = field(kw_only=True)


@node
class Output(Table):
    """One row for each entry of the first matrix: its keys, then the value there of each matrix."""

    keys: tuple[str, ...]
    names: tuple[str, ...]
    values: tuple[Plan, ...]

    @cached_property
    def columns(self) -> tuple[Column, ...]:  # type: ignore[override]
        shape = self.values[0].shape
        found = [*filter(None, (shape.rows.type, shape.columns.type)), *(plan.shape.value for plan in self.values)]
        return tuple(map(Column, (*self.keys, *self.names), found))


@dataclass(frozen=True)
class LateKey:
    """A parameter that gives one integer or text key. It is read only as the plan runs, so the plan serves others."""

    name: str
    type: str

    def value(self, parameters: dict[str, Any]) -> Any:
        value = parameters[self.name]
        return value.tolist() if hasattr(value, "tolist") else value


@node
class Generated(Table):
    """Arrow rows made by a function of the workers and the arguments, with a LateKey as its parameter's value."""

    make: Callable[..., Any]
    arguments: tuple[Any, ...]
    columns: tuple[Column, ...]
    size: int


class _Keys(Plan):
    """A vector with a 1 for each of some keys."""

    key_type: str

    @cached_property
    def shape(self) -> Shape:
        return Shape(Axis(self.key_type, frozenset([self])), UNIT, types.INTEGER)


@node
class StoredKeys(_Keys):
    """A graph's vertices or edges, or the i or j axis of a matrix."""

    owner: StoredObject
    which: str
    key_type: str


@node
class RangeKeys(_Keys):
    low: int
    high: int
    key_type: str = types.INTEGER

    @property
    def bounds(self) -> Bounds:
        return self.low, self.high


@node
class TableKeys(_Keys):
    table: Table
    among: tuple[Column, ...]
    key_type: str


@node
class Stored(Plan):
    """May repeat an entry, as Scan and Mirror may. Combine makes a matrix of such rows."""

    triples: Triples

    @cached_property
    def shape(self) -> Shape:
        owner = self.triples.owner

        def axis(key: str, type: str | None) -> Axis:
            if type is None:
                return UNIT
            if owner.is_graph:
                key = EDGES if key == "i" and not self.triples.is_adjacency else VERTICES
            bounds = owner.bounds(key)
            return Axis.of(RangeKeys(*bounds) if bounds else StoredKeys(owner, key, type))

        return Shape(axis("i", self.triples.row_type), axis("j", self.triples.column_type), self.triples.value_type)


@node
class Scan(Plan):
    """A table's rows as entries. Without v, each is 1."""

    table: Table
    i: Column
    j: Column | None
    v: Column | None
    label: str
    # A graph's endpoints may come in unlike types, and are then read as this one.
    key_type: str | None = None

    @cached_property
    def shape(self) -> Shape:
        rows, columns = (
            Axis.of(TableKeys(self.table, (key,), self.key_type or types.key_type(key.type))) if key else UNIT
            for key in (self.i, self.j)
        )
        return Shape(rows, columns, types.value_type(self.v.type) if self.v else types.INTEGER)


@node
class Mirror(Plan):
    """Each entry and its mirror image; the diagonal once."""

    a: Plan


@node
class Combine(Plan):
    """Folds repeated entries by ⊕. With no ⊕, a repeat is an error in the operand called `label`."""

    a: Plan
    add: Monoid | None
    label: str = ""


@node
class Transpose(Plan):
    a: Plan

    def _shape(self, first: Shape) -> Shape:
        return first.T


@node
class Product(Plan):
    a: Plan
    b: Plan
    semiring: Semiring
    mask: Plan | None = None
    complement: bool = False
    # Whether its consumer takes it in blocks of rows, so that it is never whole.
    streamed: bool = False

    def _shape(self, first: Shape) -> Shape:
        return Shape(first.rows, self.b.shape.columns, self.semiring.add.type)


@node
class _Paired(Plan):
    a: Plan
    b: Plan
    operator: Expression

    def _shape(self, first: Shape) -> Shape:
        return first.unite(self.b.shape, self.operator.type)


class Union(_Paired):
    """Both operands, and the operator, have one type."""


class Intersect(_Paired):
    """The operator's result, where both have an entry."""


@node
class Mask(Plan):
    a: Plan
    mask: Plan
    complement: bool = False


@node
class Restrict(Plan):
    """The rows at whose keys the vector has an entry."""

    a: Plan
    keys: Plan


@node
class Map(Plan):
    """The expression calls the value x."""

    a: Plan
    expression: Expression

    def _shape(self, first: Shape) -> Shape:
        return first.holding(self.expression.type)


@node
class Filter(Plan):
    a: Plan
    expression: Expression


@node
class Reduce(Plan):
    """⊕ along each row, or over the whole matrix."""

    a: Plan
    add: Monoid
    whole: bool = False

    def _shape(self, first: Shape) -> Shape:
        return Shape(UNIT if self.whole else first.rows, UNIT, self.add.type)


class Blocking(NamedTuple):
    """An axis of blocks of `size` keys. Keys a and b give low + (a - low) * size + (b - inner_low)."""

    low: int
    blocks: int
    inner_low: int
    size: int


@node
class Kronecker(Plan):
    a: Plan
    b: Plan
    operator: Expression

    @cached_property
    def blocks(self) -> tuple[Blocking | None, Blocking | None]:
        """For the rows and the columns. A unit axis has none."""

        def of(outer: Bounds | None, inner: Bounds | None) -> Blocking | None:
            return outer and inner and Blocking(outer[0], outer[1] - outer[0] + 1, inner[0], inner[1] - inner[0] + 1)

        a, b = self.a.shape, self.b.shape
        return of(a.rows.bounds, b.rows.bounds), of(a.columns.bounds, b.columns.bounds)

    def _shape(self, first: Shape) -> Shape:
        rows, columns = (Axis.of(RangeKeys(b.low, b.low + b.blocks * b.size - 1)) if b else UNIT for b in self.blocks)
        return Shape(rows, columns, self.operator.type)


@node
class Diagonal(Plan):
    """A vector as the diagonal of a matrix."""

    a: Plan

    def _shape(self, first: Shape) -> Shape:
        return Shape(first.rows, first.rows, first.value)


@node
class Indicator(Plan):
    """A vector of keys as a matrix, with a 1 at (i, x[i])."""

    a: Plan

    def _shape(self, first: Shape) -> Shape:
        return Shape(first.rows, Axis(first.value), types.INTEGER)


@node
class Reshape(Plan):
    """The same entries on other axes."""

    a: Plan
    rows: Axis
    columns: Axis

    def _shape(self, first: Shape) -> Shape:
        return Shape(self.rows, self.columns, first.value)


@node
class Square(Plan):
    """The same entries, with the vertices on both axes."""

    a: Plan
    vertices: Plan
    symmetric: bool

    def _shape(self, first: Shape) -> Shape:
        return Shape(self.vertices.shape.rows, self.vertices.shape.rows, first.value)


@node
class Derived(Plan):
    """A form of one stored object that an engine may keep, as it keeps the object's index.

    With no owner it is a form of ordinary tables, and is kept until the next commit.
    """

    a: Plan
    owner: StoredObject | None


@node
class Check(Plan):
    """Its first child, unless the second has an entry. The message may name that entry's {i}, {j} and {v}."""

    a: Plan
    offenders: Plan
    error: type[Error]
    message: str


@node
class State(Plan):
    name: str
    declared: Shape
    # Tells the states of one loop from those of another.
    loop: object

    @cached_property
    def shape(self) -> Shape:
        return self.declared

    @cached_property
    def states(self) -> frozenset[State]:
        return frozenset([self])


@node
class Loop(Node):
    """Replaces each state by its step, until `busy`, which sees the states before the step, is empty.

    It also stops after `times` steps. Without `times`, it fails after `cap` steps and one more for
    each entry of `allowance`, or after `most`.
    """

    variables: tuple[State, ...]
    starts: tuple[Plan, ...]
    steps: tuple[Plan, ...]
    busy: Plan
    times: int | None = None
    allowance: Plan | None = None
    cap: int = 2**62
    most: int = 2**62
    failure: str = ""

    @cached_property
    def states(self) -> frozenset[State]:
        return frozenset().union(*(child.states for child in self.children)) - frozenset(self.variables)


@node
class Last(Plan):
    """The value that a loop leaves in one of its states."""

    loop: Loop
    number: int = 0

    @cached_property
    def shape(self) -> Shape:
        start = self.loop.starts[self.number].shape
        return start.unite(self.loop.steps[self.number].shape, start.value)


class Kernel(NamedTuple):
    """A faster way to an algorithm's answer."""

    # Takes the engine's operations, the node's inputs as indexes, and its options.
    run: Callable[..., Any]
    # The module in kernels/cpu/algorithms that it compiles.
    module: str
    engines: tuple[str, ...] = ("numba",)


@node
class Fused(Plan):
    """An algorithm that an engine may have a kernel for. Elsewhere it runs as `definition(*inputs, **options)`."""

    name: str
    inputs: tuple[Plan, ...]
    declared: Shape
    definition: Callable[..., Plan] | None = None
    options: tuple[tuple[str, Any], ...] = ()
    kernel: Kernel | None = None

    def runs_on(self, engine: str) -> bool:
        return self.kernel is not None and engine in self.kernel.engines

    @cached_property
    def shape(self) -> Shape:
        return self.declared

    @cached_property
    def expansion(self) -> Plan | None:
        return self.definition(*self.inputs, **dict(self.options)) if self.definition else None
