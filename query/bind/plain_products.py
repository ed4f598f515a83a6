"""Recognises a matrix product that is written as a join and a GROUP BY."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.ctes import Scope, lookup
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Stored, Table
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.storage.catalog.objects import MATRIX
from gbstore.storage.database.sql import fold

if TYPE_CHECKING:
    from gbstore.query.bind.translator import Translator

_NAME, _ALIAS = r"[^\s.,()]+", r"(?: (?:as )?[^\s.,()]+)?"
_SHAPE = re.compile(
    rf"select (?P<a>{_NAME}) \. i{_ALIAS} , (?P<b>{_NAME}) \. j{_ALIAS} , (?P<add>sum|min|max) \( "
    rf"(?:(?P=a) \. v (?P<infix>[+*]) (?P=b) \. v|(?P=b) \. v (?P<swapped>[+*]) (?P=a) \. v|"
    rf"(?P<function>least|greatest) \( (?P=a) \. v , (?P=b) \. v \)) \){_ALIAS} "
    rf"from (?P<left>{_NAME})(?: (?:as )?(?P<left_alias>{_NAME}))?? (?:inner )?join "
    rf"(?P<right>{_NAME})(?: (?:as )?(?P<right_alias>{_NAME}))? "
    rf"on (?:(?P=a) \. j = (?P=b) \. i|(?P=b) \. i = (?P=a) \. j) "
    rf"group by (?:all|1 , 2|(?P=a) \. i , (?P=b) \. j)"
    r"(?P<tail>(?: order by (?:all|\d+|i|j|v)(?: asc| desc)?(?: , (?:\d+|i|j|v)(?: asc| desc)?)*)?(?: limit \d+)?)"
)
_OPERATORS = {"sum": "plus", "+": "plus", "*": "times", "least": "min", "greatest": "max"}
_NOT_ALIASES = {"left", "right", "full", "outer", "semi", "anti", "asof", "cross", "natural", "positional"}


def recognise_product(translator: Translator, span: Span, scope: Scope) -> tuple[int, tuple[str | Table, ...]] | None:
    """How many tokens to replace, and by what. Only where rows and column types are sure to be the same."""
    if span.key() != "select" or not 30 <= len(span) <= 80:
        return None
    words = [
        fold(t.text) if t.kind == WORD or (t.kind == QUOTED and t.text.isidentifier()) else t.key or t.text
        for t in span
    ]
    found = _SHAPE.fullmatch(" ".join(words))
    if not found or found["left_alias"] in _NOT_ALIASES or found["a"] == found["b"]:
        return None
    tables = {found[f"{side}_alias"] or found[side]: found[side] for side in ("left", "right")}
    if set(tables) != {found["a"], found["b"]}:
        return None
    a, b = (_stored(translator, tables[found[side]], scope) for side in "ab")
    if a is None or b is None:
        return None
    add, multiply = (
        _OPERATORS.get(word, word) for word in (found["add"], found["infix"] or found["swapped"] or found["function"])
    )
    try:
        product = algebra.product(a, b, f"{add}_{multiply}")
    except ProgrammingError:
        return None
    length = len(span) - len(found["tail"].split())
    columns = translator.session.describe(span.cut(0, length).sql)
    # SQL sums integers in 128 bits.
    if tuple(column.type for column in columns) != product.shape.types:
        return None
    if any(word in ("i", "j", "v") and word not in (c.name for c in columns) for word in found["tail"].split()):
        return None
    fields = ", ".join(f"product.{key} AS {column.sql}" for key, column in zip("ijv", columns, strict=True))
    return length, (f"SELECT {fields} FROM ", algebra.triples_output(product), " AS product")


def _stored(translator: Translator, name: str, scope: Scope) -> Stored | None:
    session = translator.session
    stored, _ = (None if lookup(scope, name) else translator.binder.stored([name])) or (None, None)
    if stored is None or stored.kind != MATRIX or translator.runner.settings.engine == "duckdb":
        return None
    matrix = operands.stored_matrix(session, stored)
    if not isinstance(matrix, Stored) or matrix.shape.value not in (types.INTEGER, types.REAL):
        return None
    # SQL's aggregates skip a NULL, where a product refuses it.
    return None if session.run(f"SELECT 1 FROM {stored.sql(session, 'entries')} WHERE v IS NULL LIMIT 1") else matrix
