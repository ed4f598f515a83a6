"""A query that only picks columns of one call, under conditions that the call can meet, needs no DuckDB."""

from gbstore.query.bind import operands
from gbstore.query.bind.conditions import CLAUSES, conditions_on
from gbstore.query.bind.translator import Translator
from gbstore.query.execute.runner import Request
from gbstore.query.plan.nodes import Output, Table
from gbstore.query.rules.push_where import push_where
from gbstore.query.syntax.tokens import WORD, Span


def direct_query(translator: Translator, span: Span) -> Request | None:
    ctes, position = translator.ctes(span, ())
    span = span.cut(position)
    from_at = span.find("from")
    rest = span.cut(from_at + 1)
    source, where = rest.cut(0, rest.find("where")), rest.cut(rest.find("where"))
    names = _picked(span.cut(0, from_at))
    name, after = source.name()
    if names is None or not name or where.cut(1).find(*CLAUSES) < len(where) - 1:
        return None
    conditions, whole = conditions_on(span, from_at, name[-1], translator.session.parameters)
    if len(where) and not (conditions and whole and translator.optimises):
        return None
    table: Table | None = None
    if translator.is_call(source, 0) and source.past(1) == len(source):
        table = operands.as_table(translator.call(source, tuple(ctes)))
    elif conditions and not len(after):
        table = translator.indexed_view(source)
    if isinstance(table, Output) and conditions:
        table, conditions = push_where(table, conditions)
    if table is None or conditions or not set(names) <= {column.name for column in table.columns}:
        return None
    if len(where):
        translator.runner.fired.add("push_where")
    return Request(table, names or None)


def _picked(selection: Span) -> list[str] | None:
    """The plain, distinct names of a SELECT list; empty for all columns."""
    if not len(selection) or (len(selection) == 2 and selection.begins("select", "*")):
        return []
    items = selection.cut(1).split() if selection.key() == "select" else []
    names = [item.key() for item in items if len(item) == 1 and item.at(0).kind == WORD]
    return names if items and len(set(names)) == len(items) else None
