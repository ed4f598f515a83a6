"""What the public classes share: one session, used by one thread at a time."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import duckdb

from gbstore.errors import InterfaceError, OperationalError, ProgrammingError
from gbstore.interruption import interruptibly
from gbstore.query.bind import operands
from gbstore.query.bind.binder import PlacedError, UnknownName
from gbstore.query.bind.lazy import Lazy, Scope
from gbstore.query.bind.operands import Bound
from gbstore.query.execute.answer import Answer
from gbstore.query.execute.runner import Runner
from gbstore.query.plan.nodes import Table
from gbstore.query.statements.script import statements_of
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.opening import close_session
from gbstore.storage.database.session import Session

Outcome = TypeVar("Outcome")


class Client:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.runner = Runner(session)
        self.closed = False
        self._lock = threading.RLock()

    @contextmanager
    def turn(self) -> Iterator[None]:
        # Before the lock, which a thread of the parent may have held at the fork.
        self.session.check_process()
        with self._lock:
            if self.closed:
                raise InterfaceError("the connection is closed")
            self.session.workers.stop[0] = 0
            try:
                yield
            except RecursionError:
                raise ProgrammingError("the query is nested too deeply") from None
            except (PlacedError, UnknownName) as error:
                raise ProgrammingError(str(error)) from None
            except MemoryError:
                raise OperationalError("out of memory") from None

    def script(self, text: str, parameters: Any, each: Callable[[Answer], object]) -> None:
        if not isinstance(text, str):
            raise ProgrammingError(f"SQL is text, not {type(text).__name__}")
        with self.turn():
            for statement in statements_of(self.runner, text, parameters):
                each(interruptibly(statement, self.interrupt))

    def bound(self, lazy: Lazy, work: Callable[[Bound, Scope], Outcome], writes: bool = False) -> Outcome:
        """Binds a Python expression, and works with it in one statement."""

        def statement() -> Outcome:
            scope = Scope(self.runner.binder())
            return work(scope.bind(lazy), scope)

        with self.turn():
            return interruptibly(lambda: self.runner.statement(statement, writes), self.interrupt)

    def table(self, lazy: Lazy, work: Callable[[Table], Outcome]) -> Outcome:
        def as_table(bound: Bound, scope: Scope) -> Outcome:
            return work(
                operands.as_table(operands.operand(bound, None, "") if isinstance(bound, StoredObject) else bound)
            )

        return self.bound(lazy, as_table)

    def answer(self, lazy: Lazy) -> Answer:
        return self.table(lazy, self.runner.answer)

    def interrupt(self) -> None:
        self.session.workers.stop[0] = 1
        with suppress(duckdb.Error):
            self.session.connection.interrupt()

    def close(self) -> None:
        try:
            with self.turn():
                self.closed = True
                close_session(self.session)
        except InterfaceError:
            pass
