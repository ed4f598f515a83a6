"""DuckDB's own statements, with the rows of our calls in their holes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gbstore.errors import Error
from gbstore.query.bind.error_locations import relocated, with_hint
from gbstore.query.bind.sql import SqlBinder, whole_table
from gbstore.query.execute.answer import Answer, ask
from gbstore.query.execute.planner import Planner
from gbstore.query.execute.prepared import Action
from gbstore.query.execute.reads import Read
from gbstore.query.plan.nodes import Query
from gbstore.query.plan.relations import StoredRows
from gbstore.query.syntax.clauses import CLAUSES
from gbstore.query.syntax.sql import with_clause
from gbstore.query.syntax.statements import Explain, Passed, Statement
from gbstore.storage.catalog.catalog import Catalog


def pass_on(catalog: Catalog, statement: Statement, sql: str) -> Answer:
    duck, span = catalog.duck, statement.span
    is_query = statement.only_reads or statement.verb == "explain" or span.find("returning") < len(span)
    try:
        with duck.as_user():
            return ask(duck, sql, is_query)
    except Error as error:
        if catalog.transactions.is_open:
            catalog.transactions.note_commit()
        as_typed = sql == span.script.source.strip().rstrip(";") and "\n\nLINE " in str(error)
        raise with_hint(catalog, error if as_typed else relocated(error, span)) from None
    finally:
        if not statement.only_reads:
            catalog.transactions.note_commit()


def _unnamed_calls(statement: Passed) -> list[str]:
    """The items of a SELECT that DuckDB would name by the SQL that stands in for a call."""
    query = statement.span.cut(with_clause(statement.span)[1])
    rest = query.cut(query.find("select") + 1).after("distinct")[1]
    items = rest.cut(0, rest.find("from", *CLAUSES)).split() if statement.only_reads and statement.sql.parts else []
    with_queries = (item for item in items if any(token.key in ("from", "select") for token in item))
    return [
        item.raw
        for item in with_queries
        if item.key(len(item) - 2) not in ("as", ")") or item.key(len(item) - 1) == ")"
    ]


def _named_as_typed(run: Callable[[str], Answer], typed: list[str], sql: str) -> Answer:
    answer = run(sql)
    generated = [name for name in answer.arrow.column_names if "(SELECT " in name]
    if not typed or len(generated) != len(typed):
        return answer
    texts = iter(typed)
    names = [next(texts) if name in generated else name for name in answer.arrow.column_names]
    return replace(answer, arrow=answer.arrow.rename_columns(names))


def bind_passed(planner: Planner, sql: SqlBinder, statement: Passed) -> Action:
    sql.stored_as = statement.stored_as
    parts, run = sql.joined([statement.sql]), partial(pass_on, planner.catalog, statement)
    if not all(isinstance(part, str) for part in parts):
        return Read(
            planner, whole_table(parts) or Query(parts, ()), partial(_named_as_typed, run, _unnamed_calls(statement))
        )
    return partial(run, "".join(map(str, parts)))


def bind_explain(planner: Planner, sql: SqlBinder, explain: Explain, statement: Passed) -> Action:
    """DuckDB explains whatever has nothing of ours left in it."""
    action = bind_passed(planner, sql, statement)
    prefix = explain.span.cut(0, len(explain.span) - len(statement.span)).sql
    if not isinstance(action, Read):
        return partial(pass_on, planner.catalog, explain, f"{prefix} {''.join(map(str, sql.joined([statement.sql])))}")
    [table] = action.job.tables
    if isinstance(table, Query) and statement.only_reads:
        sql.described(table.parts, statement.span)
    if not all(isinstance(node, Query | StoredRows) for node in planner.place(action.job).choice.engine_of):
        return partial(action.explain, explain.analyze)
    parts = table.parts if isinstance(table, Query) else ("FROM ", table)
    return Read(planner, Query((f"{prefix} ", *parts), ()), partial(pass_on, planner.catalog, explain))
