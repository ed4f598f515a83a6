"""Takes a bound plan through the rules, the choice of engines and the executor."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from gbstore.errors import DataError, Error, OperationalError
from gbstore.kernels.gpu.device import has_device
from gbstore.query.bind.binder import Binder
from gbstore.query.engines.base import CUPY, DUCKDB, NUMBA, Engine
from gbstore.query.engines.kernel.engine import KernelEngine
from gbstore.query.engines.relational.engine import DuckDbEngine
from gbstore.query.execute.answer import Answer, ask, text_answer
from gbstore.query.execute.executor import Executor, Impatient, Measure
from gbstore.query.execute.explain import explain
from gbstore.query.physical.choose_engines import Choice, choose, force
from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan.nodes import Fused, Node, Output, Product, Table, rewrite, shared_nodes, walk
from gbstore.query.rules import optimise
from gbstore.query.rules.context import Context
from gbstore.query.rules.fuse_product import streamed
from gbstore.storage.database.duckdb_errors import DIVISION_BY_ZERO, OVERFLOW
from gbstore.storage.database.session import Session
from gbstore.storage.database.watch import CatalogMoved

Outcome = TypeVar("Outcome")
AUTO = "auto"
# About a second of work for the CPU, which is what starting CUDA and compiling for it take.
GPU_FLOPS = 5e8


@dataclass
class Settings:
    engine: str = AUTO
    graph_optimizer: bool = True
    spark_master: str | None = None
    spark_staging: str | None = None


@dataclass(eq=False)
class Request:
    """A query that is only some columns of a table, or with None all of them."""

    table: Table
    columns: list[str] | None = None
    # Its plan and the rules that made it, once a run has left the planner nothing to learn.
    settled: tuple[Choice, set[str]] | None = None


class ReorderOverflow(DataError):
    """Reordered products overflowed and took the transaction with them. The statement may succeed as written."""


class Runner:
    """One connection's planner."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.settings = Settings()
        # Seconds that queries have lost on DuckDB because the kernels were not ready.
        self._credit = 0.0
        # Rules that fired while the statement was bound.
        self.fired: set[str] = set()
        # For recent direct queries, the request and what it rests on.
        self.requests: dict[object, tuple[object, Request]] = {}

    def statement(self, work: Callable[[], Outcome], writes: bool) -> Outcome:
        """Runs `work` as one atomic statement."""
        try:
            with self.session.atomic(writes, repeatable=True):
                return work()
        except CatalogMoved:
            return self.statement(work, writes)
        except ReorderOverflow as error:
            if self.session.in_transaction:
                raise DataError(f"{error}; it may not with SET graph_optimizer = false") from None
        self.settings.graph_optimizer = False
        try:
            return self.statement(work, writes)
        finally:
            self.settings.graph_optimizer = True

    def binder(self) -> Binder:
        self.fired = set()
        return Binder(self.session, lambda table: [row[0] for row in self.run([table], self._fetch_rows)])

    def _fetch_rows(self, executor: Executor, tables: list[Table]) -> list[tuple[Any, ...]]:
        return self.session.run(executor.sql(executor.rows(tables[0])))

    def start_engine(self, name: str) -> Engine:
        """Each engine's libraries load only now, since Numba alone takes a second."""
        if name == DUCKDB:
            return DuckDbEngine(self.session)
        if name == NUMBA:
            from gbstore.kernels.cpu.backend import CpuBackend

            return KernelEngine(self.session, CpuBackend(self.session.workers))
        if name == CUPY:
            from gbstore.kernels.gpu.backend import GpuBackend

            return KernelEngine(self.session, GpuBackend(self.session.workers))
        from gbstore.query.engines.relational.spark import SparkEngine

        return SparkEngine(self.session, self.settings.spark_master, self.settings.spark_staging)

    def _plan(self, roots: list[Node], context: Context, rules: bool, kernels: str | None, credit: float) -> Choice:
        if rules:
            roots = optimise(roots, context)
        roots = _stream_results(roots)
        if self.settings.engine != AUTO:
            return force(roots, self.settings.engine)
        if kernels == CUPY and not _suits_gpu(roots, context.estimate):
            kernels = NUMBA
        return choose(self.session, roots, context.estimate, credit, kernels)

    def run(
        self,
        tables: Iterable[Table],
        use: Callable[[Executor, list[Table]], Outcome],
        report: Callable[[Choice, Context], None] | None = None,
        measures: dict[Node, Measure] | None = None,
        request: Request | None = None,
    ) -> Outcome:
        """Calls `use` with the planned tables. Under `auto`, a plan that turns out badly gives way to another."""
        roots: list[Node] = list(tables)
        rules, credit = self.settings.graph_optimizer, self._credit
        kernels: str | None = CUPY
        memory_limit = self.session.environment.memory_limit
        for attempt in itertools.count():
            context = Context(Estimator(self.session), set(self.fired))
            if request and request.settled and not attempt:
                choice, context.fired = request.settled
            else:
                choice = self._plan(roots, context, rules, kernels, credit)
            if report:
                report(choice, context)
            patience = choice.startup if choice.startup and kernels else None
            executor = Executor(
                self.session, choice.roots, choice.placement, self.start_engine, patience, choice.most_terms, measures
            )
            started, activity = time.perf_counter(), self.session.shared.activity
            try:
                outcome = _translated(executor, lambda: use(executor, choice.roots))  # type: ignore[arg-type]  # noqa: B023
            except Impatient:
                credit = float("inf")
                continue
            except MemoryError as error:
                if self.settings.engine != AUTO or kernels is None or executor.failure:
                    advice = "SET engine = 'duckdb' runs it in pieces on disk"
                    raise OperationalError(f"out of memory: {error}; {advice}") from None
                kernels = NUMBA if CUPY in choice.placement.values() else None
                continue
            except DataError as error:
                # Another order of products may overflow where the user's does not.
                if "reorder_products" in context.fired and OVERFLOW in str(error):
                    if not self.session.is_healthy():
                        raise ReorderOverflow(str(error)) from None
                    rules = False
                    continue
                raise
            finally:
                executor.close()
                self.session.shared.indexes.trim(memory_limit)
            self._credit = max(0.0, self._credit + min(choice.regret, time.perf_counter() - started))
            if request:
                # A run that needed DuckDB may have had to load an index again, which the planner must weigh.
                unsure = attempt or choice.startup or choice.regret or activity is not self.session.shared.activity
                request.settled = None if unsure else (choice, context.fired)
            break
        return outcome

    def answer(self, table: Table) -> Answer:
        return self.serve(Request(table))

    def serve(self, request: Request) -> Answer:
        def answer(executor: Executor, tables: list[Table]) -> Answer:
            return self._answer(executor, tables[0], request.columns)

        return self.run([request.table], answer, request=request)

    def _answer(self, executor: Executor, table: Table, columns: list[str] | None) -> Answer:
        rows = executor.rows(table)
        if not rows.native:
            sql = executor.sql(rows)
            return ask(self.session, sql if columns is None else f"SELECT {', '.join(columns)} FROM ({sql})")
        arrow, types = executor.arrow(rows), dict(table.columns)
        arrow = arrow if columns is None else arrow.select(columns)
        return Answer(arrow, [types[name] for name in arrow.column_names])

    def explain(self, table: Table, analyze: Callable[[Executor, list[Table]], object] | None) -> Answer:
        planned: list[tuple[Choice, Context]] = []
        measures: dict[Node, Measure] | None = {} if analyze else None
        started = time.perf_counter()
        credit = self._credit
        self.run([table], analyze or (lambda executor, tables: None), lambda *plan: planned.append(plan), measures)
        self._credit = self._credit if analyze else credit
        choice, context = planned[-1]
        text = explain(choice.roots[0], choice.placement, context.estimate, context.fired, measures)
        total = f"\ntotal: {(time.perf_counter() - started) * 1e3:.1f} ms" if analyze else ""
        return text_answer(explain_key=["analyzed_plan" if analyze else "graph_plan"], explain_value=[text + total])

    def explain_query(self, table: Table, analyze: bool) -> Answer:
        return self.explain(
            table, (lambda executor, tables: self._answer(executor, tables[0], None)) if analyze else None
        )


def _suits_gpu(roots: list[Node], estimate: Estimator) -> bool:
    """Large products do, unless the query also has algorithms, whose fused kernels are the CPU's."""
    found = list(walk(*roots))
    flops = sum(estimate.flops(node) for node in found if isinstance(node, Product))
    return flops > GPU_FLOPS and not any(isinstance(node, Fused) for node in found) and has_device()


def _translated(executor: Executor, work: Callable[[], Outcome]) -> Outcome:
    """Kernels raise Python's own errors, and DuckDB wraps those that come from a stream."""
    try:
        try:
            return work()
        except Error:
            if executor.failure:
                raise executor.failure from None
            raise
    except OverflowError:
        raise DataError(OVERFLOW) from None
    except ZeroDivisionError:
        raise DataError(DIVISION_BY_ZERO) from None
    except Exception as error:
        if type(error).__module__.startswith("cupy") and not isinstance(error, MemoryError):
            raise OperationalError(f"the GPU failed: {error}") from None
        raise


def _stream_results(roots: list[Node]) -> list[Node]:
    """A product that is a call's result goes out in blocks, so that it need not fit in memory."""
    if not any(isinstance(node, Product) for node in walk(*roots)):
        return roots
    shared = shared_nodes(*roots)

    def stream(node: Node, old: Node) -> Node:
        single = isinstance(node, Output) and len(node.values) == 1
        return node.map(lambda value: streamed(value, shared)) if single else node

    return rewrite(roots, stream)
