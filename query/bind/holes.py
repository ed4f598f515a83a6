"""Walks the user's SQL to find where a call stands for a table, and leaves a hole there for its result."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gbstore.query.bind.binder import CALLS
from gbstore.query.bind.conditions import CLAUSES, conditions_on
from gbstore.query.bind.ctes import Cte, Scope, is_volatile, lookup, parse_with
from gbstore.query.bind.operands import as_table
from gbstore.query.bind.plain_products import recognise_product
from gbstore.query.plan.nodes import Output, Table
from gbstore.query.rules.push_where import push_where
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT
from gbstore.storage.catalog.views import is_shadowed, view_sql
from gbstore.storage.database.sql import fold, quote

if TYPE_CHECKING:
    from gbstore.query.bind.translator import Translator

Parts = tuple[str | Table, ...]
_JOIN_WORDS = ("join", "inner", "left", "right", "full", "cross", "natural", "semi", "anti", "asof", "positional")
_NO_ALIAS = {*CLAUSES, *_JOIN_WORDS, "on", "using", "tablesample", "pivot", "unpivot", "with", "to", "from"}
_SYSTEM_CATALOGS = ("temp", "system")


def may_hold_calls(span: Span, database: str) -> bool:
    """A quick test that lets ordinary SQL go straight to DuckDB."""
    tokens, clashing = list(span), (fold(database), *_SYSTEM_CATALOGS)
    for token, following in zip(tokens, tokens[1:], strict=False):
        if following.key == "(" and token.text.lower() in CALLS:
            return True
        if token.key == "." and following.text.lower() in (ADJACENCY, E_OUT, E_IN):
            return True
        if following.key == "." and fold(token.text) in clashing:
            return True
    return {"join", "group"} <= {token.key for token in tokens}


class Holes:
    """What a walk over one span finds."""

    def __init__(self, translator: Translator, mentioned: set[Cte]) -> None:
        self._translator, self._session = translator, translator.session
        # The first token, the token after the last, and what stands in their place.
        self._changes: list[tuple[int, int, Parts]] = []
        self.mentioned = mentioned

    def parts(self, span: Span) -> Parts:
        """The span, with what the walk has changed in it."""
        parts: list[str | Table] = []
        position = 0
        for start, stop, replacement in sorted(self._changes, key=lambda change: change[0]):
            parts += [span.cut(position, start - span.start).sql, " ", *replacement, " "]
            position = stop - span.start
        return (*parts, span.cut(position).sql)

    def walk(self, span: Span, scope: Scope, tables_first: bool = False, is_statement: bool = True) -> None:
        ctes, position = self._translator.ctes(span, scope)
        inner = (*scope, *ctes)
        rest = span.cut(position)
        if self._translator.optimises and (product := recognise_product(self._translator, rest, inner)):
            self._changes.append((rest.start, rest.start + product[0], product[1]))
            self._translator.runner.fired.add("recognise_product")
            rest = rest.cut(product[0])
        self._walk_level(rest, inner, tables_first, is_statement or bool(ctes))
        for cte in reversed(ctes):
            self._walk_definition(cte)

    def _walk_definition(self, cte: Cte) -> None:
        body = cte.body
        assert body
        if body.is_query and not cte.recursive:
            if cte not in self.mentioned and (cte.value or may_hold_calls(body, "")):
                self._changes.append((body.start, body.stop, ("SELECT error('this CTE is unused')",)))
                return
            if cte.value and is_volatile(body):
                self._changes.append((body.start, body.stop, ("FROM ", self._translator.cte_table(cte))))
                return
        cte.binding = cte.recursive
        self.walk(body, (*cte.scope, cte) if cte.recursive else cte.scope)
        cte.binding = False

    def _walk_level(self, span: Span, scope: Scope, wants_table: bool, in_query: bool) -> None:
        """Walks the tokens outside all brackets. A call is ours only where a table may stand."""
        in_from, from_at, position = wants_table, None, 0
        in_query = in_query or span.key() == "from"
        while position < len(span):
            token, key, following = span.at(position), span.key(position), span.past(position)
            is_name = token.kind in (WORD, QUOTED) and span.key(position - 1) != "."
            if wants_table and is_name and (taken := self._replace_table(span, position, from_at, scope)):
                position, wants_table = taken, False
                continue
            if key in ("(", "[", "{"):
                inside = span.inside(position)
                self.walk(inside, scope, wants_table and not inside.is_query, is_statement=inside.is_query)
            elif is_name and key == "with" and parse_with(span.cut(position), scope)[0]:
                return self.walk(span.cut(position), scope)
            elif is_name:
                self._note_name(span, position, scope)
            word = key if is_name else ""
            if (
                word == "from"
                and in_query
                and not (span.key(position - 1) == "distinct" and span.key(position - 2) in ("is", "not"))
            ):
                in_from, from_at = True, position
                wants_table = True
            elif word in CLAUSES:
                in_query, in_from, wants_table = in_query or word == "select", False, False
            else:
                opens = word in ("pivot", "unpivot", "describe", "summarize") and not in_from
                joins = in_from and (
                    word == "join" or key == "," or (word == "using" and span.key(position + 1) != "(")
                )
                aliased = wants_table and (word == "lateral" or ":" in (key, span.key(position + 1)))
                wants_table = opens or joins or aliased
            position = following

    def _note_name(self, span: Span, position: int, scope: Scope) -> None:
        name = span.at(position).text
        if cte := lookup(scope, name):
            self.mentioned.add(cte)
        # To DuckDB, flights.edges is ambiguous in flights.db.
        if span.key(position + 1) == "." and fold(name) in (fold(self._session.database), *_SYSTEM_CATALOGS):
            parts = span.cut(position).name()[0]
            stored, role = (self._translator.binder.stored(parts) if len(parts) == 2 else None) or (None, None)
            if stored and role:
                start = span.start + position
                # DuckDB strips the database's name once from a view that it stores in that database.
                again = f"{quote(self._session.database)}." * (self._translator.stored_as == "view")
                self._changes.append((start, start + 1, (again + self._session.qualified(stored.schema),)))

    def _replace_table(self, span: Span, position: int, from_at: int | None, scope: Scope) -> int | None:
        """Puts a hole in place of the call at `position`, and returns the position after it."""
        is_call, here = self._translator.is_call(span, position), span.cut(position)
        name, rest = (here.name()[0], here.cut(here.past(1))) if is_call else here.name()
        if not is_call and (len(name) < 2 or (span.key() in ("delete", "update") and position < 3)):
            return None
        stop, aliased = len(span) - len(rest), rest.after("as")[1]
        has_alias = aliased.at(0).kind in (WORD, QUOTED) and aliased.key() not in _NO_ALIAS
        prefixed = span.key(position - 1) == ":"
        alias = aliased.at(0).text if has_alias else span.at(position - 2).text if prefixed else name[-1]
        conditions = []
        narrows = (is_call or fold(name[-1]) == ADJACENCY) and self._translator.optimises
        if narrows and from_at is not None and not (has_alias and aliased.key(1) == "("):
            conditions = conditions_on(span, from_at, alias, self._session.parameters)[0]
        table = as_table(self._translator.call(span.cut(position, stop), scope)) if is_call else None
        if not is_call and any(c.column in ("i", "j") and not c.at_most for c in conditions):
            table = self._translator.indexed_view(span.cut(position, stop))
        hole = table or self._around_view(name)
        if hole is None:
            return None
        if isinstance(table, Output) and (narrowed := push_where(table, conditions)[0]) is not table:
            self._translator.runner.fired.add("push_where")
            hole = narrowed
        naming = (
            ()
            if has_alias or prefixed or span.key(position - 1) in ("describe", "summarize")
            else (f" AS {quote(alias)}",)
        )
        self._changes.append((span.start + position, span.start + stop, (hole, *naming)))
        return stop

    def _around_view(self, name: list[str]) -> str | None:
        if not self._session.environment.temporary or self._translator.stored_as:
            return None
        stored, role = self._translator.binder.stored(name) or (None, None)
        if stored and role in stored.views and is_shadowed(self._session, stored):
            return view_sql(self._session, stored, str(role))
        return None
