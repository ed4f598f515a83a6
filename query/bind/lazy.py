"""Calls made from Python. Their constants become parameters, so that one plan serves every such expression."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from gbstore.errors import ProgrammingError
from gbstore.query.bind import tables
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.graph_sources import matrix_of
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.pattern_graphs import edge_table
from gbstore.query.bind.subgraphs import GIVEN, SUBGRAPH, subgraph
from gbstore.query.plan.nodes import LateKey, Plan, Query, Table
from gbstore.query.syntax.tokens import PARAMETER, Script, Span
from gbstore.query.syntax.tree import Name
from gbstore.storage.catalog.objects import KINDS
from gbstore.storage.database.sql import fold, quote
from gbstore.storage.formats.records import Dataset

# As a part, it says that the name is that of a table, a view or registered data.
TABLE = ""


@dataclass(frozen=True, eq=False)
class Lazy:
    """A call, a stored object or one of its matrices, or the state of an `iterate`."""

    call: str | None = None
    arguments: tuple[Any, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    stored: str | None = None
    part: str | None = None
    # A frame or another library's graph or matrix.
    data: Dataset | None = None

    @property
    def label(self) -> str:
        if self.data:
            return self.data.label
        return f"{self.call}(…)" if self.call else ".".join(filter(None, (self.stored, self.part))) or "state"


@dataclass(frozen=True)
class LazyStep:
    state: Lazy
    value: Lazy


class Lifted(NamedTuple):
    # The same for expressions that differ only in their constants.
    form: Hashable
    parameters: dict[str, Any]
    numbers: dict[Lazy, int]


def _whole(text: str) -> Span:
    script = Script(text)
    span = Span(script, 0, len(script.tokens))
    span.match_brackets()
    return span


def _operands(lazy: Lazy) -> list[tuple[int | str, Any]]:
    return [*enumerate(lazy.arguments), *(option for option in lazy.options.items() if option[1] is not None)]


def _parameter(number: int, place: int | str) -> str:
    return f"p{number}_{place}"


def lift(root: Lazy) -> Lifted:
    forms: list[Hashable] = []
    parameters: dict[str, Any] = {}
    numbers: dict[Lazy, int] = {}

    def visit(value: Any) -> Hashable:
        if isinstance(value, LazyStep):
            return visit(value.state), visit(value.value)
        if isinstance(value, Lazy) and value not in numbers:
            operands = [(place, operand, visit(operand)) for place, operand in _operands(value)]
            numbers[value] = len(forms)
            forms.append(
                (
                    value.call,
                    value.stored,
                    value.part,
                    value.data is None,
                    *((place, form) for place, _, form in operands),
                )
            )
            parameters.update(
                {_parameter(numbers[value], place): given for place, given, form in operands if form is None}
            )
        return numbers[value] if isinstance(value, Lazy) else None

    visit(root)
    return Lifted(tuple(forms), parameters, numbers)


@dataclass(frozen=True)
class LazyBinder:
    binder: Binder
    numbers: dict[Lazy, int]
    bound: dict[Lazy, Bound] = field(default_factory=dict)

    def bind(self, lazy: Lazy) -> Bound:
        if lazy not in self.bound:
            self.bound[lazy] = self._bind(lazy)
        return self.bound[lazy]

    def _subgraph(self, lazy: Lazy) -> Bound:
        names, number = self.binder.names, self.numbers[lazy]
        given = [role for role in ("edges", "vertices") if lazy.options[role] is not None]
        # As one text, so that the marks are numbered through both.
        conditions = _whole(", ".join(f"({names.parameter(_parameter(number, role))}\n)" for role in given) or "true")
        marks = {n: token for n, token in enumerate(conditions) if token.kind == PARAMETER}
        conditions.script.bind_parameters({n.removeprefix(GIVEN): None for n in lazy.options if n.startswith(GIVEN)})
        spelling = {
            n: "NULL" if lazy.options[option] is None else f"${_parameter(number, option)}"
            for n, token in marks.items()
            if (option := GIVEN + token.text.lower())
        }

        def filtered(condition: Span, rows: Table) -> Table:
            empty = ", ".join(f"CAST(NULL AS {column.type}) AS {column.sql}" for column in rows.columns)
            try:
                names.describe(f"FROM (SELECT {empty}) WHERE {condition.spelt(spelling)}")
            except ProgrammingError as error:
                raise relocated(error, condition) from None
            return Query(("FROM ", rows, f" WHERE {condition.spelt(spelling)}"), rows.columns)

        filters = {
            role: partial(filtered, condition) for role, condition in zip(given, conditions.split(), strict=False)
        }
        return subgraph(names, self.bind(lazy.arguments[0]), lazy.arguments[0].label, filters)

    def _bind(self, lazy: Lazy) -> Bound:
        if lazy.data:
            self.binder.names.bound_once_only()
            return lazy.data.source(self.binder.duck)
        if lazy.call == SUBGRAPH:
            return self._subgraph(lazy)
        if lazy.call:
            given = {
                place: _Argument(self, value, _parameter(self.numbers[lazy], place)) for place, value in _operands(lazy)
            }
            positional = [argument for place, argument in given.items() if isinstance(place, int)]
            return self.binder.call(lazy.call, positional, {p: a for p, a in given.items() if isinstance(p, str)})
        if lazy.stored is None:
            raise ProgrammingError("the state of iterate has no value outside its step")
        names = self.binder.names
        if not names.find(lazy.stored) and (graph := names.property_graphs.get(fold(lazy.stored))):
            return edge_table(names, graph, lazy.part)
        if not names.find(lazy.stored) and lazy.part == TABLE:
            return tables.named(names, Name(_whole(quote(lazy.stored)), (lazy.stored,)), (), graph_first=True)
        stored = names.require(lazy.stored, *KINDS)
        return stored if stored.is_graph and lazy.part is None else matrix_of(self.binder.duck, stored, lazy.part)


@dataclass(frozen=True)
class _Argument:
    within: LazyBinder
    value: Any
    parameter: str

    @property
    def label(self) -> str:
        return self.value.label if isinstance(self.value, Lazy) else "the step"

    @property
    def is_relation(self) -> bool:
        return isinstance(self.value, Lazy)

    @property
    def late_key(self) -> LateKey | None:
        return self.within.binder.names.late_key(self.parameter)

    @property
    def undirected_origin(self) -> None:
        return None

    def constant(self) -> Any:
        is_lazy = isinstance(self.value, Lazy | LazyStep)
        return self.value if is_lazy else self.within.binder.names.parameter(self.parameter)

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound:
        within = self.within
        if isinstance(self.value, LazyStep) and state is not None:
            stepping = LazyBinder(within.binder, within.numbers, {**within.bound, self.value.state: state})
            return stepping.bind(self.value.value)
        if not isinstance(self.value, Lazy):
            raise ProgrammingError(f"a Matrix or Vector is needed, not {type(self.value).__name__}")
        return within.bind(self.value)
