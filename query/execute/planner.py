"""Takes a bound plan through the rules and the choice of engines, and runs it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from gbstore.errors import DataError, Error, OperationalError
from gbstore.kernels.gpu.device import has_device
from gbstore.query.engines.base import CUPY, DUCKDB, INDEX, NUMBA, Engine
from gbstore.query.engines.kernel.engine import KernelEngine
from gbstore.query.engines.relational.engine import DuckDbEngine
from gbstore.query.execute import warm_up
from gbstore.query.execute.executor import Executor, Timing
from gbstore.query.physical.choose_engines import Choice, choose, force
from gbstore.query.physical.estimates import Estimator
from gbstore.query.plan.forms import one_form
from gbstore.query.plan.nodes import Fused, Node, Output, Product, Query, Table, rewrite, shared_nodes, walk
from gbstore.query.rules import optimise
from gbstore.query.rules.context import Context
from gbstore.query.rules.fuse_product import streamed
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database.duckdb_errors import DIVISION_BY_ZERO, OVERFLOW
from gbstore.storage.index.cache import IndexCache

Outcome = TypeVar("Outcome")
Use = Callable[[Executor, list[Any]], Outcome]
AUTO = "auto"
# About a second of work for the CPU, which is what starting CUDA and compiling for it take.
GPU_FLOPS = 5e8
# DuckDB's estimate of the user's query is asked for again after this long.
_FRESH_SECONDS = 1
# The kernels are readied in the background once queries have lost this share of the time that it takes.
_SHARE_TO_WARM_UP = 0.25


class Settings(NamedTuple):
    engine: str = AUTO
    graph_optimizer: bool = True
    spark_master: str | None = None
    spark_staging: str | None = None


class Attempt(NamedTuple):
    """What a statement may still try. `restarts.py` narrows it."""

    rules: bool = True
    lookups: bool = True
    # The furthest engine that `auto` may turn to.
    kernels: str | None = CUPY
    start_kernels: bool = False


@dataclass(frozen=True)
class Placed:
    choice: Choice
    context: Context
    # What the choice rests on, beside the statement's own grounds.
    evictions: int
    fresh_until: float


@dataclass(eq=False)
class Job:
    """Tables to compute, and their placed plans for as long as planning again would change nothing."""

    tables: list[Table]
    placed: dict[Attempt, Placed] = field(default_factory=dict)


class Failure(NamedTuple):
    error: BaseException
    plan: Placed


class Planner:
    """One connection's."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.duck = catalog.duck
        self.settings = Settings()
        self.attempt = Attempt()
        self.failure: Failure | None = None
        # The tables of the CTEs that binding has run.
        self.held: dict[int, str] = {}
        self._indexes = self.duck.shared.part(IndexCache)
        self._seconds_lost_to_cold_kernels = 0.0

    def start_engine(self, name: str) -> Engine:
        """Each engine's libraries load only now, since Numba alone takes a second."""
        if name == DUCKDB:
            return DuckDbEngine(self.catalog)
        if name == NUMBA:
            from gbstore.kernels.cpu.backend import CpuBackend

            return KernelEngine(self.catalog, CpuBackend(self.duck.workers))
        if name == CUPY:
            from gbstore.kernels.gpu.backend import GpuBackend

            return KernelEngine(self.catalog, GpuBackend(self.duck.workers))
        from gbstore.query.engines.relational.spark import SparkEngine

        return SparkEngine(self.catalog, self.settings.spark_master, self.settings.spark_staging)

    def place(self, job: Job) -> Placed:
        placed = job.placed.get(self.attempt)
        if placed and placed.evictions == self._indexes.evictions and time.monotonic() < placed.fresh_until:
            return placed
        engine, attempt = self.settings.engine, self.attempt
        context = Context(
            Estimator(self.catalog), engine if attempt.kernels else DUCKDB, engine == AUTO and attempt.lookups
        )
        roots: list[Node] = list(job.tables)
        roots = optimise(roots, context) if self.settings.graph_optimizer and attempt.rules else one_form(roots)
        roots = _stream_results(roots)
        if engine == AUTO:
            kernels = NUMBA if attempt.kernels == CUPY and not _suits_gpu(roots, context.estimate) else attempt.kernels
            lost = float("inf") if attempt.start_kernels else self._seconds_lost_to_cold_kernels
            choice = choose(context.estimate, roots, 0 if warm_up.is_busy() and lost < float("inf") else lost, kernels)
        else:
            choice = force(roots, engine)
        is_guess = engine == AUTO and any(isinstance(node, Query) and not node.children for node in choice.engine_of)
        placed = Placed(
            choice, context, self._indexes.evictions, time.monotonic() + (_FRESH_SECONDS if is_guess else 1e9)
        )
        if not (choice.startup or choice.saving or context.read_rows):
            job.placed[attempt] = placed
        return placed

    def is_brief(self, job: Job) -> bool:
        placed = job.placed.get(Attempt())
        return placed is not None and placed.choice.engines == {INDEX}

    def run(self, job: Job, use: Use[Outcome], timings: dict[Node, Timing] | None = None) -> Outcome:
        """Calls `use` with the planned tables."""
        return self.execute(self.place(job), use, timings)

    def execute(self, placed: Placed, use: Use[Outcome], timings: dict[Node, Timing] | None = None) -> Outcome:
        choice, started = placed.choice, time.perf_counter()
        lost = self._seconds_lost_to_cold_kernels
        if choice.with_kernels and lost + choice.saving >= _SHARE_TO_WARM_UP * choice.startup:
            warm_up.start(choice.with_kernels)
        executor = Executor(self.catalog, choice, self.start_engine, self.held, timings)
        try:
            outcome = _translated(executor, use, choice.roots)
        except Exception as error:
            self.failure = Failure(error, placed)
            raise
        finally:
            executor.close()
            if choice.engines != {INDEX}:
                self._indexes.trim(self.duck.environment.memory_limit)
        spent = choice.share_lost * (time.perf_counter() - started) + min(choice.saving, 0)
        self._seconds_lost_to_cold_kernels = max(0.0, lost + spent)
        return outcome

    def stage(self, tables: Iterable[Table]) -> list[str]:
        """Runs them now, and gives a table or a query in brackets that holds the rows of each."""

        def keep(executor: Executor, planned: list[Table]) -> list[str]:
            results = [(rows, executor.sql(rows)) for rows in map(executor.rows, planned)]
            # Rows that are already in memory need no copy.
            return [f"({sql})" if rows.in_memory else self.duck.scratch(sql) for rows, sql in results]

        return self.run(Job(list(tables)), keep)

    def fetch(self, table: Table) -> list[Any]:
        """The first column, for the binder. A CTE that it reads is kept, so that the statement sees the same rows."""
        for node in walk(table):
            if isinstance(node, Query) and node.once and not node.states and node.nonce not in self.held:
                [self.held[node.nonce]] = self.stage([node])
        rows = self.run(Job([table]), lambda executor, tables: self.duck.run(executor.sql(executor.rows(tables[0]))))
        return [row[0] for row in rows]


def _suits_gpu(roots: list[Node], estimate: Estimator) -> bool:
    """Large products do, unless the query also has algorithms, whose fused kernels are the CPU's."""
    found = list(walk(*roots))
    flops = sum(estimate.flops(node) for node in found if isinstance(node, Product))
    return flops > GPU_FLOPS and not any(isinstance(node, Fused) for node in found) and has_device()


def _translated(executor: Executor, use: Use[Outcome], roots: list[Node]) -> Outcome:
    """Kernels raise Python's own errors, and DuckDB wraps those that come from a stream."""
    try:
        try:
            return use(executor, roots)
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
    shared = shared_nodes(*roots)

    def stream(node: Node, old: Node) -> Node:
        single = isinstance(node, Output) and len(node.values) == 1
        return node.map(lambda value: streamed(value, shared)) if single else node

    return rewrite(roots, stream)
