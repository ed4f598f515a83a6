"""Binds a statement's tree. The user's SQL stays as it was typed, with a hole for the rows of each call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from gbstore.errors import NotSupportedError, ProgrammingError
from gbstore.query.bind import constants, operands, tables
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.ctes import Cte, Ctes, declare, is_volatile, lookup, mentioned_in
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.patterns import PatternBinder
from gbstore.query.bind.selects import narrowed, understand
from gbstore.query.bind.subgraphs import SUBGRAPH, subgraph
from gbstore.query.plan.nodes import LateKey, Plan, Query, Table
from gbstore.query.plan.relations import Understood
from gbstore.query.syntax import tree
from gbstore.query.syntax.patterns import GraphTable
from gbstore.query.syntax.tokens import NUMBER, SYMBOL, Span
from gbstore.query.syntax.tree import Call, Operand, Sql, Syntax
from gbstore.storage import formats
from gbstore.storage.database.sql import Column, quote

Parts = tuple[str | Table, ...]


class SqlBinder:
    """One statement's."""

    def __init__(self, binder: Binder) -> None:
        self.binder = binder
        self.names = binder.names
        self.duck = binder.duck
        # The kind of thing that the SQL is stored in, for DuckDB to bind later without gbstore.
        self.stored_as: str | None = None
        # Other text for some tokens, while an expression of a pattern is being bound.
        self._changes: dict[int, str] = {}
        # Binding a call may run a subquery, which must not run twice.
        self._calls: dict[tuple[Call, Ctes], Plan | Table] = {}

    def joined(self, pieces: Sequence[str | Sql], ctes: Ctes = ()) -> Parts:
        """Our text and the user's as one query, with the definitions that it uses."""
        mentioned = set[Cte]()
        parts = (
            p for piece in pieces for p in ([piece] if isinstance(piece, str) else self._text(piece, ctes, mentioned))
        )
        return self._defining(tuple(parts), mentioned, ctes)

    def _defining(self, query: Parts, mentioned: set[Cte], ctes: Ctes) -> Parts:
        definitions: list[str | Table] = []
        for cte in ctes:
            if cte in mentioned and not cte.binding:
                definitions += [", " if definitions else "WITH ", f"{quote(cte.name)} AS ", self._cte_table(cte)]
        return (*definitions, " SELECT * FROM (", *query, ")") if definitions else query

    def _text(self, sql: Sql, ctes: Ctes, mentioned: set[Cte]) -> Parts:
        span, position, changed = sql.span, 0, False
        parts: list[str | Table] = []
        for part in sql.parts:
            before = span.cut(position, part.span.start - span.start)
            mentioned |= mentioned_in(before, ctes)
            bound = self._part(part, ctes, mentioned)
            parts += [self._spelt(before), " ", *bound, " "]
            changed |= bound != (self._spelt(part.span),)
            position = part.span.stop - span.start
        mentioned |= mentioned_in(span.cut(position), ctes)
        parts.append(self._spelt(span.cut(position)))
        return tuple(parts) if changed else (self._spelt(span),)

    def _part(self, part: Syntax, ctes: Ctes, mentioned: set[Cte]) -> Parts:
        match part:
            case tree.With():
                return self._with(part, ctes, mentioned)
            case tree.Select():
                return self._select(part, ctes, mentioned)
            case tree.Qualified() if part.span.start in self._changes:
                return (self._spelt(part.span),)
            case tree.Qualified():
                return (tables.unambiguous(self.names, part.name, self.stored_as) or part.span.sql,)
            case tree.TableUse():
                return self._use(part, ctes, mentioned)
        assert isinstance(part, _Replaced)
        return part.parts

    def _with(self, clause: tree.With, outer: Ctes, mentioned: set[Cte]) -> Parts:
        ctes = declare(outer, clause.definitions)
        body = self._text(clause.body, ctes, mentioned)
        # From the last, since only then is it known how each is used.
        bodies = [self._definition(cte, mentioned) for cte in reversed(ctes[len(outer) :])][::-1]
        replaced = [_Replaced(d.body.span, parts) for d, parts in zip(clause.definitions, bodies, strict=True)]
        parts = self._text(Sql(clause.span, (*replaced, _Replaced(clause.body.span, body))), (), set())
        unread = mentioned.isdisjoint(ctes) and all(d.query for d in clause.definitions)
        return body if unread and whole_table(body) else parts

    def _definition(self, cte: Cte, mentioned: set[Cte]) -> Parts:
        definition = cte.definition
        assert definition
        if definition.query and cte not in mentioned and (cte.value or definition.body.parts):
            return ("SELECT error('this CTE is unused')",)
        if cte.value:
            return ("FROM ", self._cte_table(cte))
        cte.binding = definition.recursive
        try:
            return self._text(definition.body, (*cte.sees, cte) if definition.recursive else cte.sees, mentioned)
        finally:
            cte.binding = False

    def _select(self, select: tree.Select, ctes: Ctes, mentioned: set[Cte]) -> Parts:
        typed = self._text(select.plain, ctes, mentioned)
        if self.stored_as or self._changes or self.duck.environment.changes_meaning:
            return typed
        sources = [self._source(use, ctes) for use in select.sources]
        found = all(sources) and understand(
            self.names, select, list(filter(None, sources)), lambda: self._columns(typed)
        )
        return (Understood(found, Query(typed, found.columns)),) if found else typed

    def _source(self, use: tree.TableUse, ctes: Ctes) -> Table | None:
        table = use.table
        if isinstance(table, Call):
            return operands.as_table(self.call(table, ctes)) if self.is_call(table) else None
        assert isinstance(table, tree.Name)
        return None if len(table.parts) == 1 and lookup(ctes, table.parts[0]) else tables.rows_of(self.names, table)

    def _use(self, use: tree.TableUse, ctes: Ctes, mentioned: set[Cte]) -> Parts:
        table = use.table
        if isinstance(table, Call) and not self.is_call(table):
            inner = [given.sql for given in (*table.positional, *table.named.values()) if hasattr(given, "sql")]
            return self._text(Sql(use.span, tuple(part for sql in inner for part in sql.parts)), ctes, mentioned)
        if isinstance(table, tree.Name):
            rows = None if self.stored_as else tables.in_place_of(self.names, use, table)
            if rows is None:
                first = tables.unambiguous(self.names, table.parts, self.stored_as)
                return (first + use.span.cut(1).sql if first else use.span.sql,)
        hole = self._source(use, ctes)
        assert hole
        return (narrowed(self.names, hole, use.tests), f" AS {quote(use.alias)}" * use.needs_alias)

    def _columns(self, parts: Parts, may_change: bool = True) -> tuple[Column, ...]:
        def empty(table: Table) -> str:
            return f"(SELECT {', '.join(f'CAST(NULL AS {c.type}) AS {c.sql}' for c in table.columns)})"

        sql = "".join(part if isinstance(part, str) else empty(part) for part in parts)
        return self.names.describe(f"SELECT * FROM ({sql})", may_change)

    def described(self, parts: Parts, span: Span, once: bool = False) -> Table:
        if (table := whole_table(parts)) and not once:
            return table
        try:
            columns = self._columns(parts)
        except ProgrammingError as error:
            raise relocated(error, span) from None
        return Query(parts, columns, nonce=span.start + 1 if once or is_volatile(span) else 0, once=once)

    def _query(self, query: tree.Subquery, ctes: Ctes, once: bool = False) -> Bound:
        """A query that only selects all of a call is that call, with its shape."""
        if query.call and self.is_call(query.call):
            return self.call(query.call, declare(ctes, query.definitions))
        return self.described(self.joined([query.sql], ctes), query.sql.span, once)

    def _cte_table(self, cte: Cte) -> Table:
        return operands.as_table(self._cte(cte))  # type: ignore[arg-type]

    def _cte(self, cte: Cte) -> Bound:
        if cte.value is None:
            assert cte.definition
            if cte.binding:
                raise NotSupportedError(f"a call cannot read the recursive CTE {cte.name} that it is in; use iterate")
            if not cte.definition.query:
                raise NotSupportedError(f"a call cannot read {cte.name}, which is a write")
            cte.binding = True
            try:
                cte.value = self._bind_cte(cte, cte.definition, cte.definition.query)
            finally:
                cte.binding = False
        return cte.value

    def _bind_cte(self, cte: Cte, definition: tree.Definition, query: tree.Subquery) -> Bound:
        if not (definition.recursive or definition.renames_columns):
            return self._query(query, cte.sees, once=True)
        mentioned = set[Cte]()
        body = self._text(definition.body, (*cte.sees, cte) if definition.recursive else cte.sees, mentioned)
        whole = self._text(Sql(definition.span, (_Replaced(definition.body.span, body),)), (), set())
        parts = (f"WITH {'RECURSIVE ' * definition.recursive}", *whole, f" FROM {quote(cte.name)}")
        return self.described(self._defining(parts, mentioned, cte.sees), definition.body.span, once=True)

    def is_call(self, operand: Operand) -> bool:
        return isinstance(operand, Call) and not self.duck.has_macro(operand.name)

    def call(self, call: Call, ctes: Ctes) -> Plan | Table:
        if self.stored_as:
            raise NotSupportedError(
                f"{call.span.at(0).text} cannot stand in a {self.stored_as}, which DuckDB would have to bind alone; "
                f"use a CTE, or store its result with CREATE TABLE … AS{call.span.place()}"
            )
        if call.fault:
            raise ProgrammingError(str(call.fault))
        if (call, ctes) not in self._calls and isinstance(call, GraphTable) and call.pattern:
            patterns = PatternBinder(
                self.names, partial(self._respelt, ctes), self._columns, partial(self.relation, ctes=ctes)
            )
            self._calls[call, ctes] = patterns.table(call.pattern)
        if (call, ctes) not in self._calls and call.name == SUBGRAPH:
            self._calls[call, ctes] = self._subgraph(call, ctes)
        if (call, ctes) not in self._calls:
            positional = [_Argument(self, operand, ctes) for operand in call.positional]
            named = {name: _Argument(self, operand, ctes) for name, operand in call.named.items()}
            self._calls[call, ctes] = self.binder.call(call.name, positional, named, call.span.place())
        return self._calls[call, ctes]

    def _subgraph(self, call: Call, ctes: Ctes) -> Table:
        def filtered(condition: Operand, rows: Table) -> Table:
            sql = self._respelt(ctes, getattr(condition, "sql", Sql(condition.span)), {})
            return self.described(("FROM ", rows, " WHERE (", *sql, ")"), condition.span)

        if len(call.positional) != 1 or not set(call.named) <= {"edges", "vertices"}:
            raise call.span.error("subgraph takes a graph, and then edges := condition, vertices := condition, or both")
        [graph] = call.positional
        filters = {role: partial(filtered, condition) for role, condition in call.named.items()}
        return subgraph(self.names, self.relation(graph, ctes, graph_first=True), graph.span.label, filters)

    def _respelt(self, ctes: Ctes, sql: Sql, changes: Mapping[int, str]) -> Parts:
        """An expression of a pattern or a subgraph."""
        outer, self._changes = self._changes, {**self._changes, **changes}
        try:
            mentioned = set[Cte]()
            parts = self._text(sql, ctes, mentioned)
            if not any(token.key == "from" for token in sql.span) or mentioned.isdisjoint(ctes):
                return parts
            return ("(", *self._defining(("SELECT ", *parts), mentioned, ctes), ")")
        finally:
            self._changes = outer

    def _spelt(self, span: Span) -> str:
        return span.spelt(self._changes) if self._changes else span.sql

    def constant(self, operand: Operand, ctes: Ctes = ()) -> Any:
        if isinstance(operand, constants.PLAIN_VALUES):
            return constants.plain_value(operand, self.names.parameter)
        sql = getattr(operand, "sql", Sql(operand.span))
        parts = self.joined(["SELECT (", sql, ")"], ctes)
        if all(isinstance(part, str) for part in parts):
            if any(token.kind not in (NUMBER, SYMBOL) for token in operand.span):
                self.names.bound_once_only()
            return constants.evaluate(self.duck, operand.span, "".join(map(str, parts)))
        return next(iter(self.binder.fetch(self.described(parts, operand.span))), None)

    def relation(self, operand: Operand, ctes: Ctes = (), graph_first: bool = False) -> Bound:
        span = operand.span
        match operand:
            case tree.Name(parts=(name,)) if cte := lookup(ctes, name):
                return self._cte(cte)
            case tree.Name():
                return tables.named(self.names, operand, [cte.name for cte in ctes], graph_first)
            case Call() if self.is_call(operand):
                return self.call(operand, ctes)
            case tree.Subquery():
                return self._query(operand, ctes)
            case tree.Parameter() | tree.Literal(value=str()):
                path = self.constant(operand)
                if not isinstance(path, str):
                    raise span.error("a parameter gives a value, and cannot stand for a table; use db.register")
                self.names.bound_once_only()
                return formats.read_typed(self.duck, path)
        if not (span.key() == "(" or (span.name()[0] and span.name()[1].key() == "(")):
            raise span.error(f"{span.label} is not a table, a call or a query in brackets")
        return self.described(self.joined(["FROM ", getattr(operand, "sql", Sql(span))], ctes), span)


@tree.tree
class _Replaced(Syntax):
    parts: Parts


def whole_table(parts: Parts) -> Table | None:
    """The hole, if the text has nothing else."""
    found = [part for part in parts if not isinstance(part, str) or part.strip()]
    return found[0] if len(found) == 1 and isinstance(found[0], Table) else None


@dataclass(frozen=True)
class _Argument:
    within: SqlBinder
    operand: Operand
    ctes: Ctes

    @property
    def label(self) -> str:
        return self.operand.span.label

    @property
    def is_relation(self) -> bool:
        return isinstance(self.operand, tree.Name | Call) or self.operand.span.is_query

    @property
    def late_key(self) -> LateKey | None:
        return self.within.names.late_key(self.operand.name) if isinstance(self.operand, tree.Parameter) else None

    @property
    def undirected_origin(self) -> str | None:
        span, names = self.operand.span, self.within.names
        read = (
            span.at(p).text
            for p in range(len(span))
            if span.key(p - 1) in ("from", "") and span.cut(p + 1).begins(".", "edges")
        )
        graphs = (graph for name in read if (graph := names.find(name)) and graph.is_graph and not graph.directed)
        return None if any(token.key == "union" for token in span) else next((graph.name for graph in graphs), None)

    def constant(self) -> Any:
        return self.within.constant(self.operand, self.ctes)

    def relation(self, graph_first: bool = False, state: Plan | None = None) -> Bound:
        ctes = self.ctes if state is None else (*self.ctes, Cte("state", value=state))
        return self.within.relation(self.operand, ctes, graph_first)
