"""Evaluates a plan, each node once and on the engine that it was given."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gbstore.errors import DataError, show
from gbstore.query.engines.base import DUCKDB, INDEX, Engine, OutOfKernelMemory, Rows, Stream
from gbstore.query.engines.index.reading import read
from gbstore.query.engines.kernel.engine import KernelEngine
from gbstore.query.engines.relational import lowering
from gbstore.query.engines.relational.engine import RelationalEngine
from gbstore.query.engines.relational.repeating import repeat
from gbstore.query.engines.relational.selects import select
from gbstore.query.physical.choose_engines import Choice
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Node, Output, Plan, Table
from gbstore.query.plan.relations import EitherWay, Having, Keyed, Project, Relation, Repeat, StoredRows, Tuples, Where
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.plain_tables import require_keys

_ROW_BY_ROW = (Project, Keyed, Where, Having, EitherWay)


class SwitchToKernels(Exception):
    """On DuckDB a loop has taken, or a product would take, as long as starting the kernels would."""


@dataclass
class Timing:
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
        catalog: Catalog,
        choice: Choice,
        start_engine: Callable[[str], Engine],
        held: Mapping[int, str],
        timings: dict[Node, Timing] | None = None,
    ) -> None:
        """`held` has the tables of the CTEs that the statement has already run, by their nonces."""
        self.catalog = catalog
        self.duck = catalog.duck
        self._engine_of, self._most_terms, self._reused = choice.engine_of, choice.most_terms, choice.reused
        self._start_engine = start_engine
        self._held = held
        self._engines: dict[str, Engine] = {}
        self._frames = [_Frame(frozenset())]
        self._deadline = time.monotonic() + choice.startup if choice.startup else None
        self._timings = timings
        self._spent = 0.0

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
        """The user's SQL with its holes filled. Where their settings would change what our SQL means, it runs first."""
        holes = {part: self.rows(part) for part in parts if isinstance(part, Table)}
        texts = {part: self.sql(rows) for part, rows in holes.items()}
        if self.duck.environment.changes_meaning:
            texts = {part: f"FROM {self.duck.scratch(text)}" for part, text in texts.items()}
        return Rows("".join(part if isinstance(part, str) else f"({texts[part]})" for part in parts), holds=[holes])

    def sql(self, rows: Rows) -> str:
        """A stream that fits in memory is run at once, on all threads."""
        if rows.query is None and isinstance(rows.arrow, Stream) and rows.size:
            if rows.size() < self.duck.environment.memory_limit // 4:
                rows.arrow = rows.arrow.read_all()
        return rows.sql(self.duck)

    def arrow(self, rows: Rows) -> Any:
        return rows.arrow.read_all() if isinstance(rows.arrow, Stream) else rows.arrow

    def rows(self, table: Table) -> Rows:
        rows: Rows = self._value(table, self._engine_of.get(table, DUCKDB))
        return rows

    def _frame(self, node: Node) -> _Frame:
        return next((frame for frame in reversed(self._frames) if frame.states & node.states), self._frames[0])

    def _value(self, node: Node, wanted: str) -> Any:
        values, own = self._frame(node).values, self._engine_of.get(node, DUCKDB)
        if isinstance(node, Table):
            wanted = own
        if (node, wanted) not in values:
            self.duck.workers.check()
            values[node, wanted] = self._timed(node) if wanted == own else self._transfer(node, own, wanted)
        return values[node, wanted]

    def _transfer(self, node: Node, own: str, wanted: str) -> Any:
        assert isinstance(node, Plan)
        shape = node.shape
        keys = tuple(key for key, axis in (("i", shape.rows), ("j", shape.columns)) if axis.type)
        rows = self.engine(own).output(Output(keys, ("v",), (node,)), self._value(node, own))
        loaded = self.engine(wanted).load(lowering.from_output(self.sql(rows), shape), shape)
        return self.engine(wanted).hold(loaded, shape, bool(node.states)) if node in self._reused else loaded

    def _timed(self, node: Node) -> Any:
        if self._timings is None:
            return self._compute(node)
        started, before = time.perf_counter(), self._spent
        value, timing = self._compute(node), self._timings.setdefault(node, Timing())
        if isinstance(node, Plan):
            engine = self.engine(self._engine_of[node])
            if not getattr(node, "streamed", False):
                value = engine.hold(value, node.shape, bool(node.states))
            timing.entries = engine.count(value)
        elapsed = time.perf_counter() - started
        timing.seconds += elapsed - (self._spent - before)
        timing.runs += 1
        self._spent = before + elapsed
        return value

    def _compute(self, node: Node) -> Any:
        if isinstance(node, Table):
            return self._table(node)
        engine = self.engine(self._engine_of[node])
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
                    raise SwitchToKernels
            value = engine.run(node, *inputs)
        return engine.hold(value, node.shape, bool(node.states)) if node in self._reused else value

    def _input(self, node: Node, engine: str) -> Any:
        value = self._value(node, engine)
        if isinstance(value, Rows) and isinstance(value.arrow, Stream):
            self.sql(value)
        return value

    def _table(self, node: Table) -> Rows:
        if isinstance(node, nodes.Generated):
            if node.size * 16 > self.duck.environment.memory_limit:
                raise OutOfKernelMemory(f"{node.size:,} generated edges need more than the memory_limit")
            given = (a.value(self.duck.parameters) if isinstance(a, nodes.LateKey) else a for a in node.arguments)
            made = node.make(self.duck.workers, *given)
            return Rows(None, made, node.columns, [True] * len(node.columns))
        if self._engine_of.get(node) == INDEX:
            return Rows(None, read(self.catalog, node), node.columns, [False] * len(node.columns))
        if isinstance(node, nodes.Query):
            return self._query(node)
        if isinstance(node, Output):
            engine = self.engine(self._engine_of[node])
            rows = engine.output(node, *(self._value(plan, engine.name) for plan in node.values))
        elif isinstance(node, Tuples):
            kernels = self.engine(self._engine_of[node])
            assert isinstance(kernels, KernelEngine)
            rows = kernels.tuples(node, *(self._value(plan, kernels.name) for plan in node.children))
        else:
            assert isinstance(node, Relation)
            rows = self._relation(node)
        return rows if rows.in_memory or _is_cheap(node) else self._kept_if_reused(node, rows)

    def _kept_if_reused(self, node: Table, rows: Rows) -> Rows:
        return Rows(f"FROM {self.duck.scratch(self.sql(rows))}") if node in self._reused and not node.states else rows

    def _query(self, node: nodes.Query) -> Rows:
        if node.once and node.nonce in self._held:
            return Rows(f"FROM {self._held[node.nonce]}")
        rows = self.text(node.parts)
        if node.bare or not node.columns:
            return rows
        if self.duck.environment.changes_meaning:
            with self.duck.as_user():
                return Rows(f"FROM {self.duck.scratch(self.sql(rows))}")
        return self._kept_if_reused(node, rows)

    def _relation(self, node: Relation) -> Rows:
        inputs = [self.rows(child) for child in node.children if isinstance(child, Table)]
        if isinstance(node, Project) and node.only_picks and inputs[0].arrow is not None:
            return inputs[0].picked([str(field.source) for field in node.fields], node.columns)
        texts = list(map(self.sql, inputs))
        if isinstance(node, EitherWay) and not _is_cheap(node.table):
            texts = [f"FROM {self.duck.scratch(texts[0])}"]
        if isinstance(node, Keyed):
            require_keys(self.catalog, texts[0], node.keys, node.label, node.steady)
        sql = repeat(self.duck, node, *texts) if isinstance(node, Repeat) else select(self.duck, node, texts)
        return Rows(sql, holds=[inputs])

    def _check(self, node: nodes.Check) -> None:
        engine = self.engine(self._engine_of[node.offenders])
        if entry := engine.first(self._value(node.offenders, engine.name), node.offenders.shape):
            raise node.error(node.message.format(**dict(zip("ijv", map(show, entry), strict=True))))

    def _loop(self, node: nodes.Loop, engine: Engine) -> list[Any]:
        def held(plan: Plan) -> Any:
            return engine.hold(self._value(plan, engine.name), plan.shape, briefly=True)

        current, steps, cap = [held(start) for start in node.starts], 0, node.cap
        while steps != node.times:
            if self._deadline and engine.name == DUCKDB and time.monotonic() > self._deadline:
                raise SwitchToKernels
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


def _is_cheap(table: Node) -> bool:
    """Whether to read it again costs no more than a copy would."""
    if isinstance(table, StoredRows):
        return table.role not in table.owner.views
    return _is_cheap(table.table) if isinstance(table, _ROW_BY_ROW) else isinstance(table, nodes.Query) and table.bare
