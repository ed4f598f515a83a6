"""The CTEs that a piece of SQL can see, whose names a call's operands may use."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from gbstore.query.bind.operands import Bound
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.query.syntax.tree import Definition
from gbstore.storage.database.sql import fold

# A query with one of these may give other rows each time it runs.
_VOLATILE = {"random", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval", "sample", "tablesample", "limit"}


@dataclass(eq=False)
class Cte:
    name: str
    # The state of an `iterate` has only a value.
    definition: Definition | None = None
    sees: Ctes = ()
    value: Bound | None = None
    binding: bool = False


Ctes = tuple[Cte, ...]


def declare(ctes: Ctes, definitions: Iterable[Definition]) -> Ctes:
    for definition in definitions:
        ctes = (*ctes, Cte(definition.name, definition, ctes))
    return ctes


def lookup(ctes: Ctes, name: str) -> Cte | None:
    return next((cte for cte in reversed(ctes) if fold(cte.name) == fold(name)), None)


def mentioned_in(span: Span, ctes: Ctes) -> set[Cte]:
    names = {token.text for token in span if token.kind in (WORD, QUOTED)} if ctes else set()
    # These take a table's name in a text.
    if any(fold(name) in ("query", "query_table") for name in names):
        return set(ctes)
    return {cte for name in names if (cte := lookup(ctes, name))}


def is_volatile(span: Span) -> bool:
    return any(token.key in _VOLATILE for token in span)
