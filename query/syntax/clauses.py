"""Reads what surrounds a call: the simple tests of a WHERE, and the items, grouping and order of a SELECT."""

from gbstore.query.syntax.tokens import NUMBER, QUOTED, WORD, Span
from gbstore.query.syntax.tree import Item, Ordering, Reference, Test
from gbstore.query.syntax.values import parse_value
from gbstore.storage.database.sql import fold

CLAUSES = (
    *("select", "where", "group", "having", "qualify", "window", "order", "limit", "offset", "fetch"),
    *("union", "intersect", "except", "returning", "set"),
)
# With these, removing a table's rows early changes which other rows come out.
_ORDER_SENSITIVE = ("asof", "positional", "tablesample", "sample", "pivot", "unpivot", "anti", "ordinality")
_MIRRORED = {"=": "=", "==": "=", ">=": "<=", ">": "<", "<=": ">=", "<": ">"}
_AGGREGATES = ("count", "sum", "min", "max")
_NOT_COLUMNS = ("true", "false", "null", "all", "distinct", "not", "default")
_NOT_ALIASES = ("isnull", "notnull")


def reference(span: Span) -> Reference | None:
    name, rest = span.name()
    return tuple(map(fold, name)) if 0 < len(name) < 3 and not len(rest) and span.key() not in _NOT_COLUMNS else None


def parse_tests(where: Span) -> tuple[tuple[Test, ...], bool]:
    """The tests that every row must pass, and whether they are the whole condition."""
    if where.find("or", "case", "between", "lambda", "->") < len(where):
        return (), False
    found = [_test(piece) for piece in where.split("and")]
    return tuple(filter(None, found)), bool(found) and all(found) and where.key(len(where) - 1) != "and"


def tests_on(query: Span, from_at: int, alias: str) -> tuple[Test, ...]:
    """Those on the table `alias`. `from_at` is the position in `query` of the FROM that the table is in."""
    rest = query.cut(from_at + 1)
    rest = rest.cut(0, rest.find("union", "intersect", "except"))
    if rest.find(*_ORDER_SENSITIVE) < len(rest):
        return ()
    tables, where = rest.cut(0, rest.find(*CLAUSES)), rest.cut(rest.find("where") + 1)
    alone = tables.find(",", "join") == len(tables)
    tests = parse_tests(where.cut(0, where.find(*CLAUSES)))[0]
    return tuple(test for test in tests if test.column[:-1] == (fold(alias),) or (alone and len(test.column) == 1))


def _test(span: Span) -> Test | None:
    at = span.find("=", "==", "<", "<=", ">", ">=", "in")
    left, operator, right = span.cut(0, at), span.key(at), span.cut(at + 1)
    if operator in _MIRRORED and parse_value(left):
        left, operator, right = right, _MIRRORED[operator], left
    column, bracketed = reference(left), right.key() == "(" and right.past(0) == len(right)
    if column is None or operator not in (*_MIRRORED, "in"):
        return None
    values = (
        [parse_value(item) for item in right.inside().split()]
        if operator == "in" and bracketed
        else [parse_value(right)]
    )
    if not values or not all(values):
        return None
    listed = operator == "in" and not bracketed
    return Test(column, "in" if operator in ("=", "==") else operator, tuple(filter(None, values)), listed)


def parse_item(span: Span) -> Item | None:
    last, alias = span.at(len(span) - 1), None
    before = span.at(len(span) - 2)
    if len(span) > 1 and last.kind in (WORD, QUOTED) and last.key not in _NOT_ALIASES:
        if before.key in ("as", ")") or (
            before.kind in (WORD, QUOTED) and last.kind == WORD and before.key != "interval"
        ):
            alias, span = last.text, span.cut(0, len(span) - 1 - (before.key == "as"))
    if span.key(len(span) - 1) == "*":
        starred = len(span) == 1 or (len(span) == 3 and span.key(1) == "." and span.at(0).kind in (WORD, QUOTED))
        return Item(span, ((*[fold(span.at(0).text)] * (len(span) == 3), "*"),)) if starred and not alias else None
    if span.key() in _AGGREGATES and span.key(1) == "(" and span.past(1) == len(span):
        distinct, inside = span.inside(1).after("distinct")
        if span.key() == "count" and not distinct and inside.raw in ("", "*"):
            return Item(span, (), alias, "count")
        operator, operands = _term(inside)
        columns = [reference(operand) for operand in operands]
        return Item(span, tuple(filter(None, columns)), alias, span.key(), operator, distinct) if all(columns) else None
    return Item(span, (column,), alias) if (column := reference(span)) else None


def _term(span: Span) -> tuple[str | None, list[Span]]:
    if span.key() in ("least", "greatest") and span.past(1) == len(span) and len(span.inside(1).split()) == 2:
        return span.key(), span.inside(1).split()
    at = span.find("+", "*")
    return (span.key(at), [span.cut(0, at), span.cut(at + 1)]) if at < len(span) else (None, [span])


def item_or_position(span: Span) -> int | Item | None:
    if len(span) == 1 and span.at(0).kind == NUMBER and span.at(0).text.isdigit():
        return int(span.at(0).text) - 1
    item = parse_item(span)
    return item if item and not item.alias and not item.is_star else None


def parse_ordering(span: Span) -> Ordering | None:
    end = span.find("asc", "desc", "nulls")
    by, words = item_or_position(span.cut(0, end)), " ".join(token.key for token in span.cut(end))
    known = words.removeprefix("asc").removeprefix("desc").strip() in ("", "nulls first", "nulls last")
    return Ordering(by, words) if by is not None and known else None
