"""Reads the simple conditions of the WHERE clause around a call."""

from typing import Any

from gbstore.query.bind.constants import NOT_LITERAL, late_key, literal
from gbstore.query.rules.push_where import Condition
from gbstore.query.syntax.tokens import Span
from gbstore.storage.database.sql import fold

CLAUSES = (
    *("select", "where", "group", "having", "qualify", "window", "order", "limit", "offset", "fetch"),
    *("union", "intersect", "except", "returning", "set"),
)
# With these, removing a table's rows early changes which other rows come out.
_ORDER_SENSITIVE = ("asof", "positional", "tablesample", "sample", "pivot", "unpivot", "anti", "ordinality")
_MIRRORED = {"=": "=", "==": "=", ">=": "<=", ">": "<"}


def conditions_on(query: Span, from_at: int, alias: str, parameters: dict[str, Any]) -> tuple[list[Condition], bool]:
    """The conditions that every row of the table `alias` must meet, and whether they are the whole WHERE clause.

    `from_at` is the position in `query` of the FROM that the table is in.
    """
    rest = query.cut(from_at + 1)
    rest = rest.cut(0, rest.find("union", "intersect", "except"))
    tables, where_at = rest.cut(0, rest.find(*CLAUSES)), rest.find("where")
    where = rest.cut(where_at + 1)
    where = where.cut(0, where.find(*CLAUSES))
    if rest.find(*_ORDER_SENSITIVE) < len(rest) or where.find("or", "case", "between", "lambda", "->") < len(where):
        return [], False
    alone = tables.find(",", "join") == len(tables)
    found = [_condition(test, alias, alone, parameters) for test in where.split("and")]
    return [condition for condition in found if condition], all(found) and where.key(len(where) - 1) != "and"


def _condition(test: Span, alias: str, alone: bool, parameters: dict[str, Any]) -> Condition | None:
    name, rest = test.name()
    operator, value = rest.key(), rest.cut(1)
    if not name and len(test) > 2 and test.key(1) in _MIRRORED:
        (name, rest), operator, value = test.cut(2).name(), _MIRRORED[test.key(1)], test.cut(0, 1)
        if len(rest):
            return None
    if not (len(name) == 1 and alone) and [fold(part) for part in name[:-1]] != [fold(alias)]:
        return None
    if operator == "in" and value.key() == "(" and value.past(0) == len(value):
        values = [literal(item, parameters) for item in value.inside().split()]
    else:
        constant = literal(value, parameters)
        values = (
            constant
            if operator == "in" and isinstance(constant, list)
            else [NOT_LITERAL if operator == "in" else constant]
        )
    if not values or not all(type(value) in (int, str) for value in values):
        return None
    if operator in ("=", "==", "in"):
        return Condition(fold(name[-1]), tuple(values), late=late_key(value, parameters))
    if operator in ("<", "<=") and type(values[0]) is int:
        return Condition(fold(name[-1]), (values[0] - (operator == "<"),), at_most=True)
    return None
