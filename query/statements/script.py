"""Runs a script, a statement at a time. Whatever is not gbstore's goes to DuckDB as it was typed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

from gbstore.errors import Error, NotSupportedError, ProgrammingError
from gbstore.query.bind.ctes import parse_with
from gbstore.query.bind.direct import direct_query
from gbstore.query.bind.error_locations import relocated, with_hint
from gbstore.query.bind.holes import may_hold_calls
from gbstore.query.bind.translator import Translator
from gbstore.query.execute.answer import NOTHING, Answer, ask
from gbstore.query.execute.executor import Executor
from gbstore.query.execute.plan_cache import direct_request
from gbstore.query.execute.runner import Runner
from gbstore.query.plan.nodes import Query, Table
from gbstore.query.statements import definitions, exports, guards, settings
from gbstore.query.statements.writes import Write, find_target
from gbstore.query.syntax.tokens import Script, Span
from gbstore.storage.database.sql import quote

_QUERIES = ("select", "from", "values", "table", "(", "pivot", "unpivot", "describe", "summarize")
_READS = (*_QUERIES, "show", "explain")
_CONTROLS = ("set", "reset", "begin", "start", "commit", "rollback", "use", "pragma")
_DATA_WRITES = ("insert", "update", "delete", "merge", "truncate", "copy")
# DuckDB binds these later, without gbstore.
_STORED_SQL = ("view", "macro", "function", "trigger")
_MODIFIERS = ("or", "replace", "temp", "temporary", "recursive")
# Programs repeat their short statements, which run in little more time than cutting them up takes.
_SHORT = 2000


@dataclass
class _Statement:
    """What the text alone tells, worked out when the statement first runs."""

    span: Span
    database: str

    @cached_property
    def verb(self) -> str:
        self.span.match_brackets()
        return _verb(self.span)

    @cached_property
    def has_calls(self) -> bool:
        return may_hold_calls(self.span, self.database)


def _cut_up(text: str, database: str) -> tuple[Script, list[_Statement]]:
    script = Script(text)
    return script, [_Statement(span, database) for span in script.statements()]


_cut_up_once = lru_cache(maxsize=256)(_cut_up)


def statements_of(runner: Runner, text: str, parameters: Any) -> list[Callable[[], Answer]]:
    """Each statement of a script, ready to run."""
    script, statements = (_cut_up_once if len(text) < _SHORT else _cut_up)(text, runner.session.database)
    values = script.bind_parameters(parameters)
    return [partial(_run_with, runner, statement, values) for statement in statements]


def _run_with(runner: Runner, statement: _Statement, parameters: dict[str, Any]) -> Answer:
    runner.session.parameters = parameters
    try:
        return _run(runner, statement)
    except BaseException:
        if _verb(statement.span) not in (*_READS, *_CONTROLS):
            runner.session.abort()
        raise
    finally:
        runner.session.parameters = {}


def _verb(span: Span) -> str:
    return span.key(parse_with(span, ())[1]) if span.key() == "with" else span.key()


def _run(runner: Runner, statement: _Statement) -> Answer:
    session, span, verb = runner.session, statement.span, statement.verb
    if verb in _QUERIES:
        if not statement.has_calls:
            return _pass_on(runner, span, verb, span.sql)
        return runner.statement(lambda: _with_calls(Translator(runner), span, verb), writes=False)
    if verb in ("begin", "start"):
        session.begin(span.sql)
    elif verb in ("commit", "end", "rollback", "abort") and span.key(1) in ("", "transaction", "work"):
        session.commit() if verb in ("commit", "end") else session.rollback()
    elif settings.is_setting(span):
        return settings.change_setting(runner, span)
    elif definitions.is_definition(span):
        return runner.statement(lambda: definitions.define(Translator(runner), span), writes=True)
    elif definitions.is_show(span):
        return runner.statement(lambda: definitions.show_objects(Translator(runner), span), writes=False)
    else:
        return _run_sql(runner, statement)
    return NOTHING


def _run_sql(runner: Runner, statement: _Statement) -> Answer:
    span, verb = statement.span, statement.verb
    explained = _explained(span)[0] if verb == "explain" else span
    target, changed = find_target(explained), guards.changed_object(explained)
    if not (target or changed or exports.is_export(span) or statement.has_calls):
        return _pass_on(runner, span, verb, span.sql)

    def work() -> Answer:
        translator = Translator(runner)
        if target:
            guards.refuse_internal(target.name, span)
            stored, role = translator.binder.stored(target.name) or (None, None)
            if stored and not (stored.is_graph and role is None and _is_table(translator, target.name)):
                if explained is not span:
                    raise NotSupportedError("EXPLAIN takes a query; it cannot show a write to a graph or matrix")
                return Write(translator, span, target, stored, role).run()
        answer = changed and guards.guard(translator.binder, explained, *changed)
        answer = answer or (exports.export(translator, span) if exports.is_export(span) else None)
        return answer or _with_calls(translator, span, verb)

    return runner.statement(work, writes=bool(target or changed) and not runner.session.read_only)


def _is_table(translator: Translator, name: list[str]) -> bool:
    """A graph may be named like an ordinary table."""
    try:
        return bool(translator.session.describe("FROM " + ".".join(map(quote, name))))
    except ProgrammingError:
        return False


def _explained(span: Span) -> tuple[Span, bool]:
    rest = span.cut(1)
    if rest.key() == "(" and not rest.is_query:
        return rest.cut(rest.past(0)), any(token.key in ("analyze", "analyse") for token in rest.inside())
    analyze = rest.key() in ("analyze", "analyse")
    return rest.cut(analyze), analyze


def _with_calls(translator: Translator, span: Span, verb: str) -> Answer:
    runner = translator.runner
    statement, analyze = _explained(span) if verb == "explain" else (span, False)
    if verb == "explain" and (request := direct_query(translator, statement)):
        return runner.explain_query(request.table, analyze)
    if verb != "explain" and (request := direct_request(translator, statement)):
        return runner.serve(request)
    translator.stored_as = _stored_as(statement)
    parts = translator.parts(statement)
    if all(isinstance(part, str) for part in parts):
        return _pass_on(
            runner,
            span,
            verb,
            span.cut(0, len(span) - len(statement)).sql + " " * (verb == "explain") + "".join(map(str, parts)),
        )

    def run(executor: Executor, tables: list[Table]) -> Answer:
        return _pass_on(runner, statement, _verb(statement), executor.sql(executor.rows(tables[0])))

    if verb == "explain":
        if _verb(statement) in _READS:
            translator.described(parts, statement)
        return runner.explain(Query(parts, ()), run if analyze else None)
    return runner.run([Query(parts, ())], run)


def _stored_as(span: Span) -> str | None:
    if span.key() != "create":
        return "prepared statement" if span.key() == "prepare" else None
    kind = next((token.key for token in span.cut(1, 6) if token.key not in _MODIFIERS), None)
    temporary = any(token.key in ("temp", "temporary") for token in span.cut(1, span.find(kind or "")))
    return f"{'temporary ' * temporary}{kind}" if kind in _STORED_SQL else None


def _pass_on(runner: Runner, span: Span, verb: str, sql: str) -> Answer:
    try:
        return ask(runner.session, sql, is_query=verb in _READS or span.find("returning") < len(span))
    except Error as error:
        as_typed = sql == span.script.source.strip().rstrip(";") and "\n\nLINE " in str(error)
        raise with_hint(runner.session, error if as_typed else relocated(error, span)) from None
    finally:
        if verb not in (*_READS, *_DATA_WRITES):
            runner.session.names_changed()
