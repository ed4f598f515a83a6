"""Binds the pieces of a statement: its calls, their operands and constants, and the SQL around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gbstore.errors import NotSupportedError, ProgrammingError, suggestion
from gbstore.query.bind import constants, operands
from gbstore.query.bind.binder import CALLS, UnknownName
from gbstore.query.bind.conditions import CLAUSES
from gbstore.query.bind.ctes import Cte, Scope, is_volatile, lookup, parse_with
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.holes import Holes, Parts
from gbstore.query.bind.operands import Bound
from gbstore.query.execute.runner import Runner
from gbstore.query.plan.nodes import LateKey, Plan, Query, Table
from gbstore.query.syntax.tokens import PARAMETER, QUOTED, STRING, WORD, Span
from gbstore.storage import formats
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, ENTRIES, GRAPH, StoredObject
from gbstore.storage.database.sql import fold, quote
from gbstore.storage.index import indexes


class Translator:
    """Translates one statement."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.session = runner.session
        self.binder = runner.binder()
        # The kind of thing that the SQL is stored in, for DuckDB to bind later without gbstore.
        self.stored_as: str | None = None
        # Binding may run a subquery, so what one reading of the statement has bound is kept for the next.
        self._ctes: dict[tuple[Span, Scope], tuple[list[Cte], int]] = {}
        self._calls: dict[tuple[Span, Scope], Plan | Table] = {}

    @property
    def optimises(self) -> bool:
        return self.runner.settings.graph_optimizer and not self.stored_as

    def parts(self, span: Span) -> Parts:
        """A whole statement, with holes in it."""
        return self.joined([span], ())

    def joined(self, pieces: Sequence[str | Span], scope: Scope) -> Parts:
        """Our text and the user's as one query, with the definitions that it uses."""
        mentioned, before = set[Cte](), ""
        parts: list[str | Table] = []
        for piece in pieces:
            if isinstance(piece, str):
                parts.append(before := piece)
                continue
            holes = Holes(self, mentioned)
            continues_from = before.endswith("FROM ") or ("FROM " in before and before.endswith(", "))
            holes.walk(piece, scope, continues_from, is_statement=not before or piece.is_query)
            parts += holes.parts(piece)
        return self._with(mentioned, scope, tuple(parts))

    def _with(self, mentioned: set[Cte], scope: Scope, query: Parts) -> Parts:
        definitions: list[str | Table] = []
        for cte in scope:
            if cte in mentioned and not cte.binding:
                definitions += [", " if definitions else "WITH ", f"{quote(cte.name)} AS ", self.cte_table(cte)]
        return (*definitions, " SELECT * FROM (", *query, ")") if definitions else query

    def query(self, span: Span, scope: Scope = (), before: str = "") -> Bound:
        """A query that only selects all of a call is that call, with its shape."""
        while not before and span.key() == "(" and span.past(0) == len(span):
            span = span.inside()
        ctes, position = parse_with(span, scope)
        if not before and (bare := self._bare_call(span.cut(position))):
            return self.call(bare, (*scope, *ctes))
        return self.described(self.joined([before, span], scope), span)

    def described(self, parts: Parts, span: Span) -> Query:
        def empty(table: Table) -> str:
            return f"(SELECT {', '.join(f'CAST(NULL AS {c.type}) AS {c.sql}' for c in table.columns)})"

        sql = "".join(part if isinstance(part, str) else empty(part) for part in parts)
        try:
            columns = self.session.describe(f"SELECT * FROM ({sql})")
        except ProgrammingError as error:
            raise relocated(error, span) from None
        return Query(parts, tuple(columns), nonce=span.start + 1 if is_volatile(span) else 0)

    def _bare_call(self, span: Span) -> Span | None:
        rest = span.after("select", "*")[1]
        call = rest.cut(1)
        return call if rest.key() == "from" and self.is_call(call, 0) and call.past(1) == len(call) else None

    def ctes(self, span: Span, scope: Scope) -> tuple[list[Cte], int]:
        if (span, scope) not in self._ctes:
            self._ctes[span, scope] = parse_with(span, scope)
        return self._ctes[span, scope]

    def cte_table(self, cte: Cte) -> Table:
        bound = self.cte(cte)
        assert not isinstance(bound, StoredObject)
        return operands.as_table(bound)

    def cte(self, cte: Cte) -> Bound:
        if cte.value is None:
            assert cte.definition and cte.body
            if cte.binding:
                raise NotSupportedError(f"a call cannot read the recursive CTE {cte.name} that it is in; use iterate")
            if not cte.body.is_query:
                raise NotSupportedError(f"a call cannot read {cte.name}, which is a write")
            cte.binding = True
            try:
                cte.value = self._bind_cte(cte, cte.definition, cte.body)
            finally:
                cte.binding = False
        return cte.value

    def _bind_cte(self, cte: Cte, definition: Span, body: Span) -> Bound:
        if not (cte.recursive or cte.renames_columns):
            return self.query(body, cte.scope)
        holes = Holes(self, set())
        holes.walk(body, (*cte.scope, cte) if cte.recursive else cte.scope)
        query = (f"WITH {'RECURSIVE ' * cte.recursive}", *holes.parts(definition), f" FROM {quote(cte.name)}")
        return self.described(self._with(holes.mentioned, cte.scope, query), body)

    def is_call(self, span: Span, position: int) -> bool:
        token = span.at(position)
        named = token.kind in (WORD, QUOTED) and token.text.lower() in CALLS and span.key(position + 1) == "("
        return named and not self.session.has_macro(token.text.lower())

    def call(self, span: Span, scope: Scope) -> Plan | Table:
        if (span, scope) not in self._calls:
            self._calls[span, scope] = self._bind_call(span, scope)
        return self._calls[span, scope]

    def _bind_call(self, span: Span, scope: Scope) -> Plan | Table:
        if self.stored_as:
            raise NotSupportedError(
                f"{span.at(0).text} cannot stand in a {self.stored_as}, which DuckDB would have to bind alone; "
                f"use a CTE, or store its result with CREATE TABLE … AS{span.place()}"
            )
        positional: list[_Argument] = []
        named: dict[str, _Argument] = {}
        for piece in span.inside(1).split():
            is_named = piece.key(1) in (":=", "=>") and piece.at(0).kind in (WORD, QUOTED)
            value, name = piece.cut(2 * is_named), piece.at(0).text.lower()
            if not len(value):
                raise value.error("syntax error: an argument is missing")
            if piece.key(1) == "=" and piece.at(0).kind == WORD:
                raise piece.error(f"options are named with :=, as in {name} := {piece.cut(2).label}", 1)
            if is_named and name in named:
                raise piece.error(f"{name} is given twice")
            if named and not is_named:
                raise piece.error("a positional argument cannot follow a named one")
            if is_named:
                named[name] = _Argument(self, value, scope)
            else:
                positional.append(_Argument(self, value, scope))
        return self.binder.call(span.at(0).text.lower(), positional, named, span.place())

    def constant(self, span: Span, scope: Scope = ()) -> Any:
        value = constants.literal(span, self.session.parameters)
        if value is not constants.NOT_LITERAL:
            return value
        parts = self.joined(["SELECT ", span], scope)
        if all(isinstance(part, str) for part in parts):
            return constants.evaluate(self.session, span, "".join(map(str, parts)))
        return next(iter(self.binder.fetch(self.described(parts, span))), None)

    def relation(self, span: Span, scope: Scope = (), graph_first: bool = False) -> Bound:
        name, rest = span.name()
        if name and not len(rest):
            return self._named(span, name, scope, graph_first)
        if self.is_call(span, 0) and span.past(1) == len(span):
            return self.call(span, scope)
        if len(span) == 1 and span.at(0).kind in (STRING, PARAMETER):
            path = self.constant(span)
            if not isinstance(path, str):
                raise span.error("a parameter gives a value, and cannot stand for a table; use db.register")
            return formats.read_typed(self.session, path)
        aliased = span.key() == "(" and span.key(span.past(0)) not in CLAUSES and span.past(0) < len(span)
        if span.is_query and not aliased:
            return self.query(span, scope)
        if not (span.key() == "(" or (name and rest.key() == "(")):
            raise span.error(f"{span.label} is not a table, a call or a query in brackets")
        return self.query(span, scope, before="FROM ")

    def _named(self, span: Span, name: list[str], scope: Scope, graph_first: bool) -> Bound:
        if len(name) == 1 and (cte := lookup(scope, name[0])):
            return self.cte(cte)
        stored, role = self.binder.stored(name) or (None, None)
        if stored and stored.is_graph and role is None and graph_first:
            return stored
        if len(name) == 1 and fold(name[0]) in self.session.registered:
            return formats.registered_source(self.session, name[0])
        if stored and (not stored.is_graph or role in (E_OUT, E_IN, *stored.views)):
            return operands.stored_matrix(self.session, stored, role or ENTRIES)
        try:
            if stored and role:
                return operands.table_named(self.session, stored.sql(self.session, role))
            # A view may sample or draw random numbers, and so give other rows when it is read again.
            return operands.table_named(self.session, span.sql, fold(name[-1]) not in self.session.environment.views)
        except ProgrammingError as error:
            if stored:
                return stored
            known = [*(found.name for found in self.binder.catalog.objects.values()), *(cte.name for cte in scope)]
            if "does not exist" not in str(error):
                raise relocated(error, span) from None
            hint = suggestion(name[-1], known) or "".join(
                f"; {line[0].lower()}{line[1:]}"
                for line in str(error).splitlines()
                if line.startswith("Did you") and "pg_" not in line
            )
            raise UnknownName(f"there is no graph, matrix or table named {span.label}{hint}{span.place()}") from None

    def indexed_view(self, span: Span) -> Table | None:
        """A graph's adjacency, which its index can give a few rows of without the scan that the view needs."""
        settings, name = self.runner.settings, span.name()[0]
        if (
            len(name) < 2
            or fold(name[-1]) != ADJACENCY
            or not self.optimises
            or settings.engine not in ("auto", "numba")
        ):
            return None
        stored, role = self.binder.stored(name) or (None, None)
        # The index refuses a NULL weight anywhere, and the view only in the rows that are read.
        if not (stored and role and stored.kind == GRAPH and indexes.has_every_value(self.session, stored, role)):
            return None
        return operands.as_table(operands.stored_matrix(self.session, stored, role))


@dataclass(frozen=True)
class _Argument:
    translator: Translator
    span: Span
    scope: Scope

    @property
    def label(self) -> str:
        return self.span.label

    @property
    def is_relation(self) -> bool:
        name, rest = self.span.name()
        named = bool(name) and not len(rest) and self.span.key() not in ("true", "false", "null")
        return named or self.span.is_query or self.translator.is_call(self.span, 0)

    @property
    def late_key(self) -> LateKey | None:
        return constants.late_key(self.span, self.translator.session.parameters)

    def constant(self) -> Any:
        return self.translator.constant(self.span, self.scope)

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound:
        scope = self.scope if state is None else (*self.scope, Cte("state", value=state))
        return self.translator.relation(self.span, scope, graph_first)
