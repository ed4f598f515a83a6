"""The one place where a statement starts again, and what it then does differently."""

from collections.abc import Callable
from typing import TypeVar

from gbstore.errors import DataError, OperationalError, ProgrammingError
from gbstore.query.engines.base import CUPY, NUMBA
from gbstore.query.execute.executor import SwitchToKernels
from gbstore.query.execute.planner import AUTO, Attempt, Planner
from gbstore.storage.database.duck import StartAgain
from gbstore.storage.database.duckdb_errors import OVERFLOW
from gbstore.storage.database.transactions import CatalogMoved, IndexUnavailable

Outcome = TypeVar("Outcome")


def run_statement(planner: Planner, work: Callable[[], Outcome], writes: bool) -> Outcome:
    """Runs `work` atomically. Its plans run before it changes anything, so one that fails can give way to another."""
    attempt = Attempt()
    while True:
        planner.attempt, planner.held = attempt, {}
        try:
            with planner.catalog.transactions.atomic(writes, may_start_again=True):
                try:
                    return work()
                except Exception as error:
                    attempt = _next_attempt(planner, error)
                    raise StartAgain from None
        except StartAgain:
            continue
        finally:
            planner.attempt, planner.failure = Attempt(), None


def _next_attempt(planner: Planner, error: Exception) -> Attempt:
    """Raises if there is none."""
    attempt, failure, transactions = planner.attempt, planner.failure, planner.catalog.transactions
    if isinstance(error, CatalogMoved):
        return attempt
    if isinstance(error, IndexUnavailable) and attempt.lookups:
        return attempt._replace(lookups=False)
    if isinstance(error, SwitchToKernels):
        return attempt._replace(start_kernels=True)
    if failure is None or planner.duck.workers.stop[0]:
        raise error
    # An error inside DuckDB has taken the user's transaction with it.
    can_go_on = not transactions.is_open or transactions.is_healthy()
    may_choose = can_go_on and planner.settings.engine == AUTO
    if isinstance(error, DataError) and OVERFLOW in str(error) and "reorder_products" in failure.plan.context.fired:
        if not can_go_on:
            raise DataError(f"{error}; it may not with SET graph_optimizer = false")
        return attempt._replace(rules=False)
    if may_choose and CUPY in failure.plan.choice.engines and not isinstance(error, DataError | ProgrammingError):
        return attempt._replace(kernels=NUMBA)
    if not isinstance(error, MemoryError):
        raise error
    if may_choose and attempt.kernels:
        return attempt._replace(kernels=None)
    raise OperationalError(f"out of memory: {error}; SET engine = 'duckdb' runs it in pieces on disk")
