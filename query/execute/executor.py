"""Evaluates a plan, each node once and on the engine that it was given."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gbstore.errors import DataError, show
from gbstore.query.engines.base import DUCKDB, Engine, OutOfKernelMemory, Rows, Stream
from gbstore.query.engines.relational import lowering
from gbstore.query.engines.relational.engine import RelationalEngine
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Output, Plan, Table, shared_nodes, walk
from gbstore.storage.database.session import Session


class Impatient(Exception):
    """On DuckDB a loop has taken, or a product would take, as long as starting the kernels would."""


@dataclass
class Measure:
    entries: int | None = None
    seconds: float = 0
    runs: int = 0


@dataclass
class _Frame:
    """The values that hold while some states do."""

    states: frozenset[nodes.State]
    values: dict[tuple[Node, str], Any] = field(default_factory=dict)


class Executor:
    def __init__(
        self,
        session: Session,
        roots: list[Node],
        placement: Mapping[Node, str],
        start_engine: Callable[[str], Engine],
        patience: float | None,
        most_terms: Mapping[Node, float],
        measures: dict[Node, Measure] | None,
    ) -> None:
        self.session = session
        self._placement = placement
        self._start_engine = start_engine
        self._engines: dict[str, Engine] = {}
        self._frames = [_Frame(frozenset())]
        self._deadline = None if patience is None else time.monotonic() + patience
        self._most_terms = most_terms
        self._measures = measures
        self._spent = 0.0
        # A value from outside a loop is read at every step.
        invariant = {c for node in walk(*roots) for c in node.children if node.states - c.states}
        self._reused = shared_nodes(*roots) | invariant

    def engine(self, name: str) -> Engine:
        if name not in self._engines:
            self._engines[name] = self._start_engine(name)
        return self._engines[name]

    def close(self) -> None:
        for engine in self._engines.values():
            engine.close()

    @property
    def failure(self) -> BaseException | None:
        return next((error for engine in self._engines.values() for error in engine.failures), None)

    def text(self, parts: tuple[str | Table, ...]) -> Rows:
        """SQL with its holes filled."""
        holes = {part: self.rows(part) for part in parts if isinstance(part, Table)}
        filled = (part if isinstance(part, str) else f"({self.sql(holes[part])})" for part in parts)
        return Rows("".join(filled), holds=list(holes.values()))

    def sql(self, rows: Rows) -> str:
        """A stream that fits in memory is run at once, on all threads."""
        if rows.query is None and isinstance(rows.arrow, Stream) and rows.size:
            if rows.size() < self.session.environment.memory_limit // 4:
                rows.arrow = rows.arrow.read_all()
        return rows.sql(self.session)

    def arrow(self, rows: Rows) -> Any:
        return rows.arrow.read_all() if isinstance(rows.arrow, Stream) else rows.arrow

    def rows(self, table: Table) -> Rows:
        rows: Rows = self._value(table, self._placement.get(table, DUCKDB))
        return rows

    def _frame(self, node: Node) -> _Frame:
        return next((frame for frame in reversed(self._frames) if frame.states & node.states), self._frames[0])

    def _value(self, node: Node, wanted: str) -> Any:
        values, own = self._frame(node).values, self._placement.get(node, DUCKDB)
        if isinstance(node, Table):
            wanted = own
        if (node, wanted) not in values:
            self.session.workers.check()
            values[node, wanted] = self._measured(node) if wanted == own else self._transfer(node, own, wanted)
        return values[node, wanted]

    def _transfer(self, node: Node, own: str, wanted: str) -> Any:
        assert isinstance(node, Plan)
        shape = node.shape
        keys = tuple(key for key, axis in (("i", shape.rows), ("j", shape.columns)) if axis.type)
        rows = self.engine(own).output(Output(keys, ("v",), (node,)), self._value(node, own))
        loaded = self.engine(wanted).load(lowering.from_output(self.sql(rows), shape), shape)
        return self.engine(wanted).hold(loaded, shape, bool(node.states)) if node in self._reused else loaded

    def _measured(self, node: Node) -> Any:
        if self._measures is None:
            return self._compute(node)
        started, before = time.perf_counter(), self._spent
        value, measure = self._compute(node), self._measures.setdefault(node, Measure())
        if isinstance(node, Plan):
            engine = self.engine(self._placement[node])
            if not getattr(node, "streamed", False):
                value = engine.hold(value, node.shape, bool(node.states))
            measure.entries = engine.count(value)
        elapsed = time.perf_counter() - started
        measure.seconds += elapsed - (self._spent - before)
        measure.runs += 1
        self._spent = before + elapsed
        return value

    def _compute(self, node: Node) -> Any:
        if isinstance(node, Table):
            return self._table(node)
        engine = self.engine(self._placement[node])
        if (kept := engine.recall(node)) is not None:
            return kept
        if isinstance(node, nodes.Loop):
            return self._loop(node, engine)
        if isinstance(node, nodes.Last):
            return self._value(node.loop, engine.name)[node.number]
        assert isinstance(node, Plan)
        if isinstance(node, nodes.Check):
            self._check(node)
            value = self._value(node.a, engine.name)
        elif isinstance(node, nodes.Square) and not engine.numbers_keys:
            value = self._value(node.a, engine.name)
        else:
            inputs = [self._input(child, engine.name) for child in node.children]
            if node in self._most_terms and isinstance(engine, RelationalEngine):
                if engine.terms(*inputs[:2]) > self._most_terms[node]:
                    raise Impatient
            value = engine.run(node, *inputs)
        return engine.hold(value, node.shape, bool(node.states)) if node in self._reused else value

    def _input(self, node: Node, engine: str) -> Any:
        value = self._value(node, engine)
        if isinstance(value, Rows) and isinstance(value.arrow, Stream):
            self.sql(value)
        return value

    def _table(self, node: Table) -> Rows:
        if isinstance(node, nodes.Generated):
            if node.size * 16 > self.session.environment.memory_limit:
                raise OutOfKernelMemory(f"{node.size:,} generated edges need more than the memory_limit")
            given = (a.value(self.session.parameters) if isinstance(a, nodes.LateKey) else a for a in node.arguments)
            made = node.make(self.session.workers, *given)
            return Rows(None, made, node.columns, [True] * len(node.columns))
        if isinstance(node, Output):
            engine = self.engine(self._placement[node])
            rows = engine.output(node, *(self._value(plan, engine.name) for plan in node.values))
        else:
            assert isinstance(node, nodes.Query)
            rows = self.text(node.parts)
        cheap = rows.in_memory or (isinstance(node, nodes.Query) and node.bare)
        if node in self._reused and not cheap and not node.states:
            return Rows(f"FROM {self.session.scratch(self.sql(rows))}")
        return rows

    def _check(self, node: nodes.Check) -> None:
        engine = self.engine(self._placement[node.offenders])
        if entry := engine.first(self._value(node.offenders, engine.name), node.offenders.shape):
            raise node.error(node.message.format(**dict(zip("ijv", map(show, entry), strict=True))))

    def _loop(self, node: nodes.Loop, engine: Engine) -> list[Any]:
        def held(plan: Plan) -> Any:
            return engine.hold(self._value(plan, engine.name), plan.shape, briefly=True)

        current, steps, cap = [held(start) for start in node.starts], 0, node.cap
        while steps != node.times:
            if self._deadline and engine.name == DUCKDB and time.monotonic() > self._deadline:
                raise Impatient
            frame = _Frame(frozenset(node.variables))
            frame.values = {(state, engine.name): value for state, value in zip(node.variables, current, strict=True)}
            self._frames.append(frame)
            try:
                current = [held(step) for step in node.steps]
                steps += 1
                if steps == node.times or not engine.count(self._value(node.busy, engine.name)):
                    break
                if node.times is None and steps >= cap:
                    extra = engine.count(self._value(node.allowance, engine.name)) if node.allowance else 0
                    cap = min(node.cap + extra, node.most)
                    if steps >= cap:
                        raise DataError(node.failure.format(steps=f"{steps:,}"))
            finally:
                self._frames.pop()
        return current
