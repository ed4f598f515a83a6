"""Finds the calls in a piece of SQL, binds them, and leaves holes for their results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gbstore.errors import NotSupportedError, ProgrammingError, suggestion
from gbstore.query import operands
from gbstore.query.binder import CALLS, UnknownName
from gbstore.query.operands import Bound
from gbstore.query.plan.nodes import Output, Plan, Query, Table
from gbstore.query.rules.push_where import push_where
from gbstore.query.runner import Runner
from gbstore.query.sql import constants
from gbstore.query.sql.conditions import CLAUSES, conditions_on
from gbstore.query.sql.ctes import Cte, Scope, is_volatile, lookup, parse_with
from gbstore.query.sql.places import relocated
from gbstore.query.sql.plain_products import recognise_product
from gbstore.query.sql.tokens import PARAMETER, QUOTED, STRING, WORD, Span
from gbstore.storage import formats, indexes
from gbstore.storage.catalog import ADJACENCY, E_IN, E_OUT, ENTRIES, GRAPH, StoredObject
from gbstore.storage.sql import fold, quote

Parts = tuple[str | Table, ...]
_JOIN_WORDS = ("join", "inner", "left", "right", "full", "cross", "natural", "semi", "anti", "asof", "positional")
_NO_ALIAS = {*CLAUSES, *_JOIN_WORDS, "on", "using", "tablesample", "pivot", "unpivot", "with", "to", "from"}
_SYSTEM_CATALOGS = ("temp", "system")


@dataclass
class _Edits:
    """What a walk over a span has found."""

    # The first token, the token after the last, and what stands in their place.
    changes: list[tuple[int, int, Parts]] = field(default_factory=list)
    mentioned: dict[Cte, None] = field(default_factory=dict)


def may_hold_calls(span: Span, database: str) -> bool:
    """A quick test that lets ordinary SQL go straight to DuckDB."""
    tokens, clashing = list(span), (fold(database), *_SYSTEM_CATALOGS)
    for token, following in zip(tokens, tokens[1:], strict=False):
        if following.key == "(" and token.text.lower() in CALLS:
            return True
        if token.key == "." and following.text.lower() == ADJACENCY:
            return True
        if following.key == "." and fold(token.text) in clashing:
            return True
    return {"join", "group"} <= {token.key for token in tokens}


class Translator:
    """Translates one statement."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.session = runner.session
        self.binder = runner.binder()
        # The kind of thing that the SQL is stored in, for DuckDB to bind later without gbstore.
        self.stored_as: str | None = None

    @property
    def optimises(self) -> bool:
        return self.runner.settings.graph_optimizer and not self.stored_as

    def parts(self, span: Span) -> Parts:
        """A whole statement, with holes in it."""
        return self.joined([span], ())

    def joined(self, pieces: Sequence[str | Span], scope: Scope) -> Parts:
        """Our text and the user's as one query, with the definitions that it uses."""
        found, before = _Edits(), ""
        parts: list[str | Table] = []
        for piece in pieces:
            if isinstance(piece, str):
                parts.append(before := piece)
                continue
            edits = _Edits(mentioned=found.mentioned)
            continues_from = before.endswith("FROM ") or ("FROM " in before and before.endswith(", "))
            self._walk(piece, scope, edits, continues_from, is_statement=not before or piece.is_query)
            parts += self._apply(piece, edits)
        return self._with(found, scope, tuple(parts))

    def _with(self, edits: _Edits, scope: Scope, query: Parts) -> Parts:
        definitions: list[str | Table] = []
        for cte in scope:
            if cte in edits.mentioned and not cte.binding:
                definitions += [", " if definitions else "WITH ", f"{quote(cte.name)} AS ", self._table(self.cte(cte))]
        return (*definitions, " SELECT * FROM (", *query, ")") if definitions else query

    def _apply(self, span: Span, edits: _Edits) -> Parts:
        parts: list[str | Table] = []
        position = 0
        for start, stop, replacement in sorted(edits.changes, key=lambda change: change[0]):
            parts += [span.cut(position, start - span.start).sql, " ", *replacement, " "]
            position = stop - span.start
        return (*parts, span.cut(position).sql)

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

    def _table(self, bound: Bound) -> Table:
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
        edits = _Edits()
        self._walk(body, (*cte.scope, cte) if cte.recursive else cte.scope, edits)
        query = (f"WITH {'RECURSIVE ' * cte.recursive}", *self._apply(definition, edits), f" FROM {quote(cte.name)}")
        return self.described(self._with(edits, cte.scope, query), body)

    def is_call(self, span: Span, position: int) -> bool:
        token = span.at(position)
        named = token.kind in (WORD, QUOTED) and token.text.lower() in CALLS and span.key(position + 1) == "("
        return named and not self.session.has_macro(token.text.lower())

    def call(self, span: Span, scope: Scope) -> Plan | Table:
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
            return operands.table_named(self.session, stored.sql(self.session, role) if stored and role else span.sql)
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
        return self._table(operands.stored_matrix(self.session, stored, role))

    def _walk(
        self, span: Span, scope: Scope, edits: _Edits, tables_first: bool = False, is_statement: bool = True
    ) -> None:
        ctes, position = parse_with(span, scope)
        inner = (*scope, *ctes)
        rest = span.cut(position)
        if self.optimises and (product := recognise_product(self, rest, inner)):
            edits.changes.append((rest.start, rest.start + product[0], product[1]))
            self.runner.fired.add("recognise_product")
            rest = rest.cut(product[0])
        self._walk_level(rest, inner, edits, tables_first, is_statement or bool(ctes))
        for cte in reversed(ctes):
            self._walk_definition(cte, edits)

    def _walk_definition(self, cte: Cte, edits: _Edits) -> None:
        body = cte.body
        assert body
        if body.is_query and not cte.recursive:
            if cte not in edits.mentioned and (cte.value or may_hold_calls(body, "")):
                edits.changes.append((body.start, body.stop, ("SELECT error('this CTE is unused')",)))
                return
            if cte.value and is_volatile(body):
                edits.changes.append((body.start, body.stop, ("FROM ", self._table(cte.value))))
                return
        cte.binding = cte.recursive
        self._walk(body, (*cte.scope, cte) if cte.recursive else cte.scope, edits)
        cte.binding = False

    def _walk_level(self, span: Span, scope: Scope, edits: _Edits, wants_table: bool, in_query: bool) -> None:
        """Walks the tokens outside all brackets. A call is ours only where a table may stand."""
        in_from, from_at, position = wants_table, None, 0
        in_query = in_query or span.key() == "from"
        while position < len(span):
            token, key, following = span.at(position), span.key(position), span.past(position)
            is_name = token.kind in (WORD, QUOTED) and span.key(position - 1) != "."
            if wants_table and is_name and (taken := self._replace_table(span, position, from_at, scope, edits)):
                position, wants_table = taken, False
                continue
            if key in ("(", "[", "{"):
                inside = span.inside(position)
                self._walk(inside, scope, edits, wants_table and not inside.is_query, is_statement=inside.is_query)
            elif is_name and key == "with" and parse_with(span.cut(position), scope)[0]:
                return self._walk(span.cut(position), scope, edits)
            elif is_name:
                self._note_name(span, position, scope, edits)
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

    def _note_name(self, span: Span, position: int, scope: Scope, edits: _Edits) -> None:
        name = span.at(position).text
        if cte := lookup(scope, name):
            edits.mentioned[cte] = None
        # To DuckDB, flights.edges is ambiguous in flights.db.
        if span.key(position + 1) == "." and fold(name) in (fold(self.session.database), *_SYSTEM_CATALOGS):
            parts = span.cut(position).name()[0]
            stored, role = (self.binder.stored(parts) if len(parts) == 2 else None) or (None, None)
            if stored and role:
                start = span.start + position
                # DuckDB strips the database's name once from a view that it stores in that database.
                again = f"{quote(self.session.database)}." * (self.stored_as == "view")
                edits.changes.append((start, start + 1, (again + self.session.qualified(stored.schema),)))

    def _replace_table(self, span: Span, position: int, from_at: int | None, scope: Scope, edits: _Edits) -> int | None:
        """Puts a hole in place of the call at `position`, and returns the position after it."""
        is_call, here = self.is_call(span, position), span.cut(position)
        name, rest = (here.name()[0], here.cut(here.past(1))) if is_call else here.name()
        if not is_call and (fold(name[-1]) != ADJACENCY or span.key() in ("delete", "update")):
            return None
        stop, aliased = len(span) - len(rest), rest.after("as")[1]
        has_alias = aliased.at(0).kind in (WORD, QUOTED) and aliased.key() not in _NO_ALIAS
        prefixed = span.key(position - 1) == ":"
        alias = aliased.at(0).text if has_alias else span.at(position - 2).text if prefixed else name[-1]
        conditions = []
        if from_at is not None and self.optimises and not (has_alias and aliased.key(1) == "("):
            conditions = conditions_on(span, from_at, alias, self.session.parameters)[0]
        table = self._table(self.call(span.cut(position, stop), scope)) if is_call else None
        if not is_call and any(c.column in ("i", "j") and not c.at_most for c in conditions):
            table = self.indexed_view(span.cut(position, stop))
        if table is None:
            return None
        if isinstance(table, Output) and (narrowed := push_where(table, conditions)[0]) is not table:
            self.runner.fired.add("push_where")
            table = narrowed
        naming = (
            ()
            if has_alias or prefixed or span.key(position - 1) in ("describe", "summarize")
            else (f" AS {quote(alias)}",)
        )
        edits.changes.append((span.start + position, span.start + stop, (table, *naming)))
        return stop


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

    def constant(self) -> Any:
        return self.translator.constant(self.span, self.scope)

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound:
        scope = self.scope if state is None else (*self.scope, Cte("state", value=state))
        return self.translator.relation(self.span, scope, graph_first)
