"""Calls made from Python. They are bound afresh each time they run, so they always see the current data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from gbstore.errors import ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.operands import Bound
from gbstore.query.plan.nodes import Plan
from gbstore.storage.catalog.objects import ENTRIES, KINDS


@dataclass(frozen=True, eq=False)
class Lazy:
    """A call, a stored object or one of its matrices, or the state of an `iterate`."""

    call: str | None = None
    arguments: tuple[Any, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    stored: str | None = None
    part: str | None = None

    @property
    def label(self) -> str:
        return f"{self.call}(…)" if self.call else ".".join(filter(None, (self.stored, self.part))) or "state"


@dataclass(frozen=True)
class Step:
    state: Lazy
    value: Lazy


@dataclass(frozen=True)
class Scope:
    binder: Binder
    bound: dict[Lazy, Bound] = field(default_factory=dict)

    def bind(self, lazy: Lazy) -> Bound:
        if lazy not in self.bound:
            self.bound[lazy] = self._bind(lazy)
        return self.bound[lazy]

    def _bind(self, lazy: Lazy) -> Bound:
        if lazy.call:
            named = {name: _Argument(self, value) for name, value in lazy.options.items() if value is not None}
            return self.binder.call(lazy.call, [_Argument(self, value) for value in lazy.arguments], named)
        if lazy.stored is None:
            raise ProgrammingError("the state of iterate has no value outside its step")
        stored = self.binder.catalog.require(lazy.stored, *KINDS)
        if stored.is_graph and lazy.part is None:
            return stored
        return operands.stored_matrix(self.binder.session, stored, lazy.part or ENTRIES)


@dataclass(frozen=True)
class _Argument:
    scope: Scope
    value: Any
    late_key = None

    @property
    def label(self) -> str:
        return self.value.label if isinstance(self.value, Lazy) else "the step"

    @property
    def is_relation(self) -> bool:
        return isinstance(self.value, Lazy)

    def constant(self) -> Any:
        return self.value

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound:
        if isinstance(self.value, Step) and state is not None:
            return Scope(self.scope.binder, {**self.scope.bound, self.value.state: state}).bind(self.value.value)
        if not isinstance(self.value, Lazy):
            raise ProgrammingError(f"a Matrix or Vector is needed, not {type(self.value).__name__}")
        return self.scope.bind(self.value)
