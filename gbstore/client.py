"""What the public classes share: one session, used by one thread at a time."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import duckdb

from gbstore.errors import Error, InterfaceError, OperationalError, ProgrammingError, Warning
from gbstore.interop import variables
from gbstore.interruption import interruptibly
from gbstore.ownership import Owner
from gbstore.query.bind import operands
from gbstore.query.bind.binder import Binder, PlacedError, UnknownName
from gbstore.query.bind.lazy import Lazy, LazyBinder, Lifted, lift
from gbstore.query.bind.operands import Bound
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.execute.reads import Read
from gbstore.query.execute.restarts import run_statement
from gbstore.query.plan.nodes import Table
from gbstore.query.statements.script import Interpreter, Unparsed
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.session import Session

Outcome = TypeVar("Outcome")
# How long a write waits for somebody else's transaction on the same connection.
SECONDS_TO_WAIT = 5.0
_BUSY = (
    "another thread or task has a transaction open on this connection, and its rollback would undo this; "
    "try again when it has ended, or give each its own connection with gbstore.connect(path)"
)


class Client:
    """As a context manager, it is one thread's turn."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.interpreter = Interpreter(session)
        self.planner = self.interpreter.planner
        self.closed = False
        self._lock = threading.RLock()
        self._transaction_ended = threading.Condition(self._lock)
        self._owner: Owner | None = None

    def __enter__(self) -> None:
        # Before the lock, which a thread of the parent may have held at the fork.
        self.session.check_process()
        self._lock.acquire()
        if self.closed:
            self._lock.release()
            raise InterfaceError("the connection is closed")
        self.session.duck.workers.stop[0], self.session.duck.out_of_reach = 0, False

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        duck = self.session.duck
        doubts, duck.doubts = duck.doubts, []
        self._lock.release()
        if isinstance(error, RecursionError):
            raise ProgrammingError("the query is nested too deeply") from None
        if isinstance(error, PlacedError | UnknownName):
            raise ProgrammingError(str(error)) from None
        if isinstance(error, MemoryError):
            raise OperationalError("out of memory") from None
        for doubt in dict.fromkeys(doubts):
            if isinstance(error, Error):
                # A wrong guess is often what caused it.
                error.args = (f"{error}\n{doubt}",)
            elif error is None:
                warnings.warn(doubt, Warning, stacklevel=variables.caller()[1])

    def await_own_turn(self, handle: object, is_commit: bool = False) -> None:
        """Before a write. A commit undoes nothing, so it goes ahead when it has waited."""
        while (owner := self._owner) and not owner.admits(handle):
            can_end = owner.thread is not threading.current_thread()
            if not (can_end and self._transaction_ended.wait_for(lambda: owner.has_ended, SECONDS_TO_WAIT)):  # noqa: B023
                if is_commit and can_end:
                    return
                raise OperationalError(_BUSY)
        if self.closed:
            raise InterfaceError("the connection is closed")

    def note_transaction(self, handle: object) -> None:
        """After whatever may have begun or ended one."""
        if self._owner is None and self.session.transactions.is_open and not self.closed:
            self._owner = Owner(handle)
        elif self._owner and (self.closed or not self.session.transactions.is_open):
            self._owner.has_ended, self._owner = True, None
            self._transaction_ended.notify_all()

    def script(
        self, text: str, parameters: Any, each: Callable[[Answer], object], handle: object, streams: str | None = None
    ) -> None:
        interpreter = self.interpreter
        with self:
            script, statements = interpreter.cut_up(_require_text(text))
            values = script.bind_parameters(parameters)
            for statement in statements:
                if self._owner and not (tree := interpreter.parse(statement)).only_reads and tree.verb != "set":
                    self.await_own_turn(handle, tree.verb == "commit")
                try:
                    self.session.duck.streams = streams if streams and interpreter.parse(statement).only_reads else None
                    answer = self._run(statement, values)
                finally:
                    self.session.duck.streams = None
                    self.note_transaction(handle)
                each(answer)

    def last_answer(
        self, text: str, parameters: Any = None, handle: object = None, streams: str | None = None
    ) -> Answer:
        last = deque([NOTHING], maxlen=1)
        self.script(text, parameters, last.append, handle, streams)
        return last[0]

    def _run(self, statement: Unparsed, values: dict[str, Any]) -> Answer:
        interpreter = self.interpreter
        if brief := interpreter.run_briefly(statement, values):
            return brief
        run = partial(interruptibly, partial(interpreter.run, statement, values), self.interrupt)
        frames = variables.frames_named(statement.table_names)
        if not frames or not self.session.transactions.is_healthy():
            return run()
        # Whatever the database knows by the same name wins.
        unknown = self.statement(lambda binder: {n: frame for n, frame in frames.items() if not binder.names.knows(n)})
        with variables.lent(self.session.registry, unknown):
            return run()

    def batch(self, text: str, many: Iterable[Any]) -> int:
        """In the caller's transaction."""
        script, statements = self.interpreter.cut_up(_require_text(text))
        values = [script.bind_parameters(parameters) for parameters in many]
        try:
            return interruptibly(lambda: self.interpreter.run_many(statements, values), self.interrupt)
        except BaseException:
            self.session.transactions.abort()
            raise

    def statement(self, work: Callable[[Binder], Outcome], writes: bool = False) -> Outcome:
        """For work that is not worth keeping a plan of."""

        def run() -> Outcome:
            return run_statement(self.planner, lambda: work(self.interpreter.prepared.binder()), writes)

        with self:
            if writes:
                self.await_own_turn(None)
            try:
                return interruptibly(run, self.interrupt)
            finally:
                if writes:
                    self.session.duck.names_changed()
                    self.session.transactions.note_commit()

    def bound(self, lazy: Lazy, work: Callable[[Bound], Outcome], writes: bool = False) -> Outcome:
        """Binds a Python expression, and works with it in one statement."""
        with self:
            lifted = self._lift(lazy)
            return self.statement(lambda binder: work(LazyBinder(binder, lifted.numbers).bind(lazy)), writes)

    def _lift(self, lazy: Lazy) -> Lifted:
        lifted = lift(lazy)
        self.session.duck.parameters = lifted.parameters
        return lifted

    def table(self, lazy: Lazy, work: Callable[[Table], Outcome]) -> Outcome:
        return self.bound(lazy, lambda bound: work(_as_table(operands.planned(bound))))

    def answer(self, lazy: Lazy) -> Answer:
        prepared = self.interpreter.prepared
        with self:
            lifted = self._lift(lazy)

            def bind(binder: Binder) -> Read:
                return Read(self.planner, _as_table(LazyBinder(binder, lifted.numbers).bind(lazy)))

            answer = prepared.run_briefly(lifted.form)
            return answer or interruptibly(lambda: prepared.run(lifted.form, bind, False), self.interrupt)

    def interrupt(self) -> None:
        self.session.duck.workers.stop[0] = 1
        with suppress(duckdb.Error):
            self.session.duck.connection.interrupt()

    def close(self) -> None:
        with suppress(InterfaceError), self:
            self.closed = True
            self.note_transaction(None)
            self.session.close()


def _require_text(text: str) -> str:
    if not isinstance(text, str):
        raise ProgrammingError(f"SQL is text, not {type(text).__name__}")
    return text


def _as_table(bound: Bound) -> Table:
    return operands.as_table(operands.operand(bound, None, "") if isinstance(bound, StoredObject) else bound)
