"""The WITH clause, whose names a call's operands may use."""

from __future__ import annotations

from dataclasses import dataclass

from gbstore.query.bind.operands import Bound
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.storage.database.sql import fold

# A query with one of these may give other rows each time it runs, so it must run just once.
_VOLATILE = {"random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "sample", "tablesample", "limit"}


@dataclass(eq=False)
class Cte:
    name: str
    # From the name to the closing bracket. The state of an `iterate` has only a value.
    definition: Span | None = None
    body: Span | None = None
    scope: Scope = ()
    recursive: bool = False
    renames_columns: bool = False
    value: Bound | None = None
    binding: bool = False


Scope = tuple[Cte, ...]


def lookup(scope: Scope, name: str) -> Cte | None:
    return next((cte for cte in reversed(scope) if fold(cte.name) == fold(name)), None)


def is_volatile(span: Span) -> bool:
    return any(token.key in _VOLATILE for token in span)


def parse_with(span: Span, scope: Scope) -> tuple[list[Cte], int]:
    """The definitions that the span starts with, and the position after them."""
    if span.key() != "with":
        return [], 0
    recursive = span.key(1) == "recursive" and span.key(2) not in ("as", "(")
    found: list[Cte] = []
    position = 1 + recursive
    while span.at(position).kind in (WORD, QUOTED):
        rest = span.cut(position)
        opening = rest.find("as") + 1
        opening += rest.cut(opening).find("(")
        if opening >= len(rest):
            break
        body, name = rest.inside(opening), rest.at(0).text
        own = recursive and any(fold(token.text) == fold(name) for token in body)
        found.append(Cte(name, rest.cut(0, rest.past(opening)), body, (*scope, *found), own, rest.key(1) == "("))
        position += rest.past(opening)
        if span.key(position) != ",":
            return found, position
        position += 1
    return found, position if found else 0
