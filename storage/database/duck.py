"""Runs SQL on one DuckDB connection, and keeps a statement's scratch tables."""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import duckdb

from gbstore.errors import Error, OperationalError, ProgrammingError
from gbstore.kernels.runtime.workers import Workers
from gbstore.storage.database.duckdb_errors import translate
from gbstore.storage.database.environment import ORDER, Environment, read_environment
from gbstore.storage.database.shared import Shared
from gbstore.storage.database.sql import Column, quote, text_literal

Outcome = TypeVar("Outcome")
SCHEMA = "_gbstore"
# With no quote or comment in it, a statement's parameters can be found without parsing it.
_QUOTING = re.compile(r"""['"]|--|/\*|\$\w*\$|\w\$""")
_PARAMETER = re.compile(r"\$(\w+)")


class StartAgain(Exception):
    """The statement has changed nothing yet, and must be tried again."""


def translated(action: Callable[[], Outcome]) -> Outcome:
    try:
        return action()
    except (duckdb.Error, RuntimeError, OSError) as error:
        if isinstance(error, RecursionError):
            raise
        raise translate(error) from None


class Duck:
    """SQL runs under the settings that ours is written for, except inside `as_user`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, shared: Shared, path: str | None, read_only: bool):
        self.connection = connection
        self.shared = shared
        self.path = path
        self.read_only = read_only
        self.workers = Workers()
        # The parameters of the statement at hand, by name or number.
        self.parameters: dict[str, Any] = {}
        # What has been put off until DuckDB is next used: beginning a transaction, or storing buffered rows.
        self.put_off: Callable[[], None] | None = None
        # What the statement has had to guess, for the caller's own thread to warn of.
        self.doubts: list[str] = []
        # While it is set, any use of DuckDB raises StartAgain.
        self.out_of_reach = False
        # Whether a query's rows go to a spool: "arrow", or "values" for only those that Python can read back exactly.
        self.streams: str | None = None
        self._endings: list[Callable[[], object]] = []
        self._names = itertools.count()
        self._environment: Environment | None = None
        self._for_user = False
        self._set_aside: Environment | None = None
        self._users_path: str | None = None
        # Otherwise a query could name the local variables of gbstore's own functions. A locked configuration refuses.
        with suppress(Error):
            self.look("SET SESSION python_enable_replacements = false; SET enable_progress_bar_print = false")
        self.database: str = self.look("SELECT current_database()")[0][0]

    def qualified(self, schema: str, name: str | None = None) -> str:
        """In full, since a graph may be named like the file."""
        return ".".join(quote(part) for part in (self.database, schema, name) if part is not None)

    def internal(self, name: str) -> str:
        return self.qualified(SCHEMA, name)

    def look(self, sql: str) -> list[tuple[Any, ...]]:
        """Runs SQL that no setting and no transaction matters to."""
        if self.out_of_reach:
            raise StartAgain
        return translated(lambda: self.connection.execute(sql).fetchall())

    def abort(self) -> None:
        """Makes the open transaction refuse all but a rollback."""
        self.put_off = None
        with suppress(Error):
            self.look("SELECT error('a write failed')")

    def catch_up(self) -> None:
        if self.out_of_reach:
            raise StartAgain
        if self.put_off:
            self.put_off()

    def guard(self, action: Callable[[], Outcome]) -> Outcome:
        """Every other use of the connection goes through here."""
        self.catch_up()
        environment = None if self._for_user else self.environment
        if environment is None or not environment.changed or environment.locked:
            self._give_back()
        elif self._set_aside is None:
            self._set_aside = environment
            self.look(environment.set_aside)
        return translated(action)

    def _give_back(self) -> None:
        if self._set_aside:
            self.look(self._set_aside.give_back)
            self._set_aside = None

    @contextmanager
    def as_user(self, wanted: bool = True) -> Iterator[None]:
        before, self._for_user = self._for_user, wanted
        try:
            yield
        finally:
            self._for_user = before

    def require_own_settings(self) -> None:
        environment = self.environment
        if environment.locked and (name := next((name for name in environment.changed if name != ORDER), None)):
            raise OperationalError(
                f"gbstore sets {name} aside while it works on a graph, and lock_configuration forbids that; "
                f"leave {name} at its default"
            )

    @property
    def environment(self) -> Environment:
        epoch = self.shared.epoch
        if self._environment is None or self._environment.epoch is not epoch:
            self._give_back()
            self._environment = read_environment(self.look, epoch, self.database)
            self.workers.threads = self._environment.threads
        return self._environment

    def names_changed(self) -> None:
        self.shared.epoch = object()

    def _bound(self, sql: str) -> dict[str, Any] | None:
        self.workers.check()
        if not self.parameters or "$" not in sql:
            return None
        if _QUOTING.search(sql):
            names = [name for part in self.connection.extract_statements(sql) for name in part.named_parameters]
        else:
            names = _PARAMETER.findall(sql)
        used = {name.lower() for name in names}
        return {name: value for name, value in self.parameters.items() if name in used} or None

    def run(self, sql: str) -> list[tuple[Any, ...]]:
        return self.guard(lambda: self.connection.execute(sql, self._bound(sql)).fetchall())

    def value(self, sql: str) -> Any:
        rows = self.run(sql)
        return rows[0][0] if rows else None

    def relation(self, sql: str) -> duckdb.DuckDBPyRelation:
        """A query is only bound here; any other statement runs."""
        return self.guard(lambda: self.connection.sql(sql, params=self._bound(sql)))

    def arrow(self, sql: str) -> Any:
        return self.guard(self.relation(sql).to_arrow_table)

    def describe(self, query: str) -> list[Column]:
        """Unlike a statement that fails, this leaves a transaction usable."""
        relation = self.relation(query)
        return self.guard(lambda: [Column(n, str(t)) for n, t in zip(relation.columns, relation.types, strict=True)])

    def has_macro(self, name: str) -> bool:
        macros = self.environment.macros
        if name not in macros:
            try:
                self.describe(f"FROM {quote(name)}()")
                macros[name] = True
            except ProgrammingError as error:
                macros[name] = "Table Function with name" not in str(error)
        return macros[name]

    def scratch(self, query: str) -> str:
        """Keeps a query's rows in a table, which can spill, until the statement ends."""
        name = f"temp.main.__gbstore_{next(self._names)}"
        self.run(f"CREATE TEMP TABLE {name} AS {query}")
        self.afterwards(lambda: self.look(f"DROP TABLE IF EXISTS {name}"))
        return name

    def attach(self, arrow: Any) -> str:
        """Makes Arrow data a table until the statement ends."""
        name = f"__gbstore_{next(self._names)}"
        self.guard(lambda: self.connection.register(name, arrow))
        self.afterwards(lambda: translated(lambda: self.connection.unregister(name)))
        return name

    def afterwards(self, action: Callable[[], object]) -> None:
        """Runs the action when the statement ends, however it does."""
        self._endings.append(action)

    def end_statement(self) -> None:
        while self._endings:
            self._endings.pop()()
        self._give_back()
        if self._users_path is not None:
            self.look(f"SET search_path = {text_literal(self._users_path)}")
            self._users_path = None

    def end_failed_statement(self) -> None:
        """An aborted transaction refuses even to tidy up, so this is called again once it has rolled back."""
        for _ in range(len(self._endings) + 1):
            with suppress(Error):
                return self.end_statement()

    def reach_own_schema(self) -> None:
        """For the rest of a write. A trigger names our schema alone, and after USE DuckDB would look elsewhere."""
        environment = self.environment
        if not environment.in_database and self._users_path is None:
            self._users_path = environment.search_path
            self.run(f"SET search_path = {text_literal(f'{self._users_path},{self.qualified(SCHEMA)}')}")
