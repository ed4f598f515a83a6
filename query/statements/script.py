"""Runs a script, a statement at a time. Whatever is not gbstore's goes to DuckDB as it was typed."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Any

from gbstore.errors import NotSupportedError
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.signatures import CALLS
from gbstore.query.bind.sql import SqlBinder
from gbstore.query.bind.subgraphs import SUBGRAPH
from gbstore.query.bind.tables import SYSTEM_DATABASES
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.execute.planner import Planner
from gbstore.query.execute.prepared import Action, PreparedStatements
from gbstore.query.statements import backups, definitions, exports, guards, passing, settings
from gbstore.query.statements.batches import insert_batch
from gbstore.query.statements.writes import bind_write
from gbstore.query.syntax import statements as syntax
from gbstore.query.syntax.patterns import GRAPH_TABLE
from gbstore.query.syntax.statements import Statement, parse_statement, verb_of
from gbstore.query.syntax.tokens import QUOTED, WORD, Script, Span
from gbstore.query.syntax.tree import Vocabulary
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, VERTICES
from gbstore.storage.database.sql import fold
from gbstore.storage.session import Session

# Programs repeat their short statements, which run in less time than parsing them takes.
_SHORT = 4000
_BEFORE_TABLES = ("from", "join", "(", ",", ":=", "=", "describe", "summarize", "copy", "using")
_MEMBERS = frozenset([ADJACENCY, E_IN, E_OUT, EDGES, VERTICES])


class Unparsed:
    """A statement of a script. It is parsed when its turn comes, so that those before a faulty one still run."""

    def __init__(self, span: Span, vocabulary: Vocabulary, is_kept: bool) -> None:
        self.span, self._vocabulary = span, vocabulary
        self.key = self if is_kept else None

    @cached_property
    def table_names(self) -> frozenset[str]:
        """The bare names that stand where a table or an operand may."""
        span = self.span
        places = (
            p for p in range(len(span)) if span.key(p - 1) in _BEFORE_TABLES and span.key(p + 1) not in (".", "(", ":=")
        )
        return frozenset(span.at(position).text for position in places if span.at(position).kind in (WORD, QUOTED))

    @cached_property
    def tree(self) -> Statement:
        return parse_statement(self.span, self._vocabulary)


def _cut_up(text: str, vocabulary: Vocabulary) -> tuple[Script, list[Unparsed]]:
    script = Script(text)
    return script, [Unparsed(span, vocabulary, len(text) < _SHORT) for span in script.statements()]


_cut_up_once = lru_cache(maxsize=256)(_cut_up)


class Interpreter:
    """One connection's."""

    def __init__(self, session: Session) -> None:
        self.duck, self.transactions = session.duck, session.transactions
        self.planner = Planner(session.catalog)
        self.prepared = PreparedStatements(self.planner, session.registry)
        databases = frozenset([fold(self.duck.database), *SYSTEM_DATABASES])
        self._vocabulary = Vocabulary(frozenset([*CALLS, GRAPH_TABLE, SUBGRAPH]), _MEMBERS, databases)

    def cut_up(self, text: str) -> tuple[Script, list[Unparsed]]:
        return (_cut_up_once if len(text) < _SHORT else _cut_up)(text, self._vocabulary)

    def parse(self, statement: Unparsed) -> Statement:
        try:
            return statement.tree
        except BaseException:
            self._fail(Statement(statement.span, verb_of(statement.span)))
            raise

    def _fail(self, statement: Statement) -> None:
        if not (statement.only_reads or statement.is_control):
            self.transactions.abort()

    def run_briefly(self, statement: Unparsed, parameters: dict[str, Any]) -> Answer | None:
        self.duck.parameters = parameters
        return self.prepared.run_briefly(statement)

    def run(self, unparsed: Unparsed, parameters: dict[str, Any]) -> Answer:
        statement, self.duck.parameters = self.parse(unparsed), parameters
        try:
            return self._run(statement, unparsed.key)
        except BaseException:
            self._fail(statement)
            raise
        finally:
            self.duck.parameters = {}

    def run_many(self, statements: Sequence[Unparsed], batch: Sequence[dict[str, Any]]) -> int:
        """Runs the script for each set of parameters, in the caller's transaction, and gives the rows changed."""
        only = self.parse(statements[0]) if len(statements) == 1 and len(batch) > 1 else None
        if isinstance(only, syntax.Write):
            at_once = self.prepared.run(None, lambda binder: partial(insert_batch, binder.names, only, batch), True)
            if at_once.changed is not None:
                return at_once.changed
        total = 0
        for parameters in batch if statements else ():
            last = [self.run(statement, parameters) for statement in statements][-1]
            total += last.arrow.num_rows if last.changed is None else last.changed
        return total

    def _run(self, statement: Statement, key: Unparsed | None) -> Answer:
        transactions = self.transactions
        if isinstance(statement, syntax.Transaction):
            if statement.verb == "begin":
                transactions.begin(statement.span.sql)
            else:
                transactions.commit() if statement.verb == "commit" else transactions.rollback()
            return NOTHING
        if isinstance(statement, syntax.Setting):
            return settings.change_setting(self.planner, statement)
        inner = statement.statement if isinstance(statement, syntax.Explain) else statement
        try:
            if isinstance(inner, syntax.Passed) and not inner.sql.parts:
                return passing.pass_on(self.planner.catalog, statement, statement.span.sql)
            writes = not (statement.only_reads or isinstance(inner, syntax.Passed | syntax.Export))
            return self.prepared.run(
                key, lambda binder: self._bind(binder, statement), writes and not self.duck.read_only
            )
        finally:
            if inner.may_change_names:
                self.duck.names_changed()
            if not (statement.only_reads or isinstance(inner, syntax.Write)):
                transactions.note_commit()

    def _bind(self, binder: Binder, statement: Statement) -> Action:
        sql, planner = SqlBinder(binder), self.planner
        found: Action | None = None
        match statement:
            case syntax.Explain():
                return self._bind_explain(sql, statement)
            case syntax.Create() | syntax.CreatePropertyGraph() | syntax.Drop() | syntax.Show():
                binder.names.bound_once_only()
                return partial(definitions.run, planner, sql, statement)
            case syntax.Rename():
                binder.names.bound_once_only()
                return partial(definitions.rename, planner, sql, statement)
            case syntax.Describe():
                found = definitions.bind_describe(binder.names, statement)
            case syntax.Write():
                found = bind_write(planner, sql, statement)
            case syntax.Alter():
                found = guards.bind_alter(binder.names, statement)
            case syntax.Export():
                found = exports.bind_export(planner, sql, statement)
            case syntax.Import():
                found = backups.bind_import(sql, statement)
        passed: Any = getattr(statement, "passed", statement)
        return found or passing.bind_passed(planner, sql, passed)

    def _bind_explain(self, sql: SqlBinder, explain: syntax.Explain) -> Action:
        inner = explain.statement
        passed = getattr(inner, "passed", inner)
        writes_ours = isinstance(inner, syntax.Write) and bind_write(self.planner, sql, inner)
        if writes_ours or (isinstance(inner, syntax.Alter) and guards.bind_alter(sql.names, inner)):
            raise NotSupportedError("EXPLAIN takes a query; it cannot show a write to a graph or matrix")
        sql.names.bound_once_only()
        if not isinstance(passed, syntax.Passed):
            return partial(passing.pass_on, self.planner.catalog, explain, explain.span.sql)
        return passing.bind_explain(self.planner, sql, explain, passed)
