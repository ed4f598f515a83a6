"""What follows the table's name in a write to a stored object."""

from typing import NamedTuple

from gbstore.query.syntax import clauses
from gbstore.query.syntax.sql import SqlParser
from gbstore.query.syntax.tokens import NUMBER, QUOTED, WORD, Span
from gbstore.query.syntax.tree import Literal, Operand, Sql, Test, tree
from gbstore.query.syntax.values import parse_value

_AFTER_TARGET = ("set", "where", "using", "returning", "values", "select", "from", "with", "by", "default", "table")
# A longer list of rows goes to DuckDB as it is.
_MOST_TOKENS = 20_000
_EXACT_DIGITS = 15


class Cell(NamedTuple):
    """A value in VALUES or after SET."""

    sql: Sql
    # If it is a literal or a parameter.
    value: Operand | None

    @property
    def is_default(self) -> bool:
        return len(self.sql.span) == 1 and self.sql.span.key() == "default"


@tree
class Selection:
    """The rows that an UPDATE or a DELETE picks."""

    # The other tables and the WHERE, or the WHERE alone.
    sql: Sql
    joins: bool
    # None unless they are the whole of it.
    tests: tuple[Test, ...] | None


@tree
class Assignments:
    names: tuple[str, ...]
    cells: tuple[Cell, ...]
    selection: Selection


@tree
class WriteBody:
    alias: str
    returning: Span


@tree
class Insert(WriteBody):
    names: tuple[str, ...] | None
    by_name: bool
    # None for DEFAULT VALUES.
    query: Sql | None
    # The same as cells, if it is a VALUES that is short or that says DEFAULT.
    rows: tuple[tuple[Cell, ...], ...] | None
    # replace, ignore or update.
    conflict: str | None
    target: tuple[str, ...] | None
    update: Assignments | None


@tree
class CopyFrom(WriteBody):
    names: tuple[str, ...] | None
    rest: Span


@tree
class Update(WriteBody):
    assignments: Assignments


@tree
class Delete(WriteBody):
    selection: Selection


def parse_write_body(parser: SqlParser, verb: str, name: str, span: Span, conflict: str | None) -> WriteBody:
    rest = span.after("as")[1]
    aliased = rest.at(0).kind in (WORD, QUOTED) and rest.key() not in _AFTER_TARGET and verb != "copy"
    alias, rest = rest.at(0).text if aliased else name, rest.cut(aliased)
    body, returning = rest.cut(0, rest.find("returning")), rest.cut(rest.find("returning") + 1)
    if verb == "insert":
        return _insert(parser, alias, returning, body, conflict)
    if verb == "copy":
        return CopyFrom(alias, returning, *_column_list(body))
    if verb == "update":
        return Update(alias, returning, _assignments(parser, body))
    return Delete(alias, returning, _selection(parser, body, "using"))


def _column_list(body: Span) -> tuple[tuple[str, ...] | None, Span]:
    if body.key() != "(" or body.inside().is_query:
        return None, body
    return tuple(item.at(0).text for item in body.inside().split()), body.cut(body.past(0))


def _cell(parser: SqlParser, span: Span) -> Cell:
    digits = span.at(len(span) - 1).text.replace(".", "", 1)
    if span.at(len(span) - 1).kind == NUMBER and span.raw.removeprefix("-").replace(".", "", 1) == digits:
        # DuckDB reads it as a decimal, and a short one becomes the same real there as here.
        if "." in span.raw and digits.isdigit() and len(digits) <= _EXACT_DIGITS:
            return Cell(Sql(span), Literal(span, float(span.raw) + 0.0))
    value = parse_value(span)
    return Cell(Sql(span) if value else parser.sql(span, is_statement=False), value)


def _insert(parser: SqlParser, alias: str, returning: Span, body: Span, conflict: str | None) -> Insert:
    by_name, body = body.after("by", "name")
    names, body = _column_list(body.after("by", "position")[1])
    if conflict not in (None, "replace", "ignore"):
        raise body.error("syntax error: expected INSERT OR REPLACE, or INSERT OR IGNORE")
    at = next((p for p in body.outer() if body.key(p) == "on" and body.key(p + 1) == "conflict"), len(body))
    target, update = None, None
    if at < len(body):
        target, action = _column_list(body.cut(at + 2))
        if action.begins("do", "update"):
            conflict, update = "update", _assignments(parser, action.cut(2))
        elif action.begins("do", "nothing") and len(action) == 2:
            conflict = "ignore"
        else:
            raise action.error("syntax error: expected DO NOTHING or DO UPDATE")
    body = body.cut(0, at)
    if body.begins("default", "values"):
        return Insert(alias, returning, names, by_name, None, None, conflict, target, update)
    if not body.is_query:
        raise body.error("syntax error: expected VALUES or a query")
    rows = None
    if body.key() == "values" and (len(body) < _MOST_TOKENS or any(token.key == "default" for token in body)):
        listed = body.cut(1).split()
        if all(row.key() == "(" and row.past(0) == len(row) for row in listed):
            rows = tuple(tuple(_cell(parser, cell) for cell in row.inside().split()) for row in listed)
    return Insert(alias, returning, names, by_name, parser.statement(body), rows, conflict, target, update)


def _assignments(parser: SqlParser, body: Span) -> Assignments:
    if body.key() != "set":
        raise body.error("syntax error: expected SET")
    body = body.cut(1)
    ends = (
        p for p in body.outer() if body.key(p) == "where" or (body.key(p) == "from" and body.key(p - 1) != "distinct")
    )
    end = next(ends, len(body))
    names: list[str] = []
    values: list[Span] = []
    for item in body.cut(0, end).split():
        equals = item.find("=")
        left, right = item.cut(0, equals), item.cut(equals + 1)
        many = left.key() == "(" and right.key() == "(" and not right.is_query
        targets, sources = (left.inside().split(), right.inside().split()) if many else ([left], [right])
        if not len(right) or len(targets) != len(sources) or any(len(target) != 1 for target in targets):
            raise item.error("syntax error: expected column = value")
        names += [target.at(0).text for target in targets]
        values += sources
    if not names:
        raise body.error("syntax error: expected column = value")
    cells = tuple(_cell(parser, value) for value in values)
    return Assignments(tuple(names), cells, _selection(parser, body.cut(end), "from"))


def _selection(parser: SqlParser, span: Span, joiner: str) -> Selection:
    joins, span = span.after(joiner)
    if len(span) and not joins and span.key() != "where":
        raise span.error(f'syntax error at or near "{span.at(0).text}"')
    tests, whole = clauses.parse_tests(span.cut(1))
    return Selection(parser.sql(span, joins, is_statement=False), joins, tests if whole and not joins else None)
