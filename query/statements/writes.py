"""INSERT, UPDATE, DELETE and TRUNCATE on stored objects. DuckDB evaluates the user's part, as a query."""

from dataclasses import dataclass

from gbstore.errors import NotSupportedError, ProgrammingError
from gbstore.query.bind.ctes import Scope, parse_with
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.holes import Parts
from gbstore.query.bind.translator import Translator
from gbstore.query.execute.answer import Answer, ask, count_answer
from gbstore.query.plan.nodes import Query
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.storage.catalog.objects import ENTRIES, StoredObject, Table
from gbstore.storage.database.sql import quote
from gbstore.storage.write.change import ROW, Change

_AFTER_TARGET = ("set", "where", "using", "returning", "values", "select", "from", "with", "by", "default", "table")


@dataclass(frozen=True)
class Target:
    """A write statement, cut at the name of its table."""

    verb: str
    name: list[str]
    rest: Span
    # The WITH clause before it.
    prefix: Span
    conflict: str | None = None


def find_target(span: Span) -> Target | None:
    position = parse_with(span, ())[1]
    verb, rest, conflict = span.key(position), span.cut(position + 1), None
    if verb == "insert" and rest.key() == "or":
        conflict, rest = rest.key(1), rest.cut(2)
    skipped = {"insert": "into", "merge": "into", "delete": "from", "truncate": "table", "update": "only", "copy": ""}
    if verb not in skipped:
        return None
    name, rest = (rest.cut(1) if rest.key() == skipped[verb] != "" else rest).name()
    if not name or (verb == "copy" and rest.find("from", "to") == rest.find("to")):
        return None
    return Target(verb, name, rest, span.cut(0, position), conflict)


def writable_table(stored: StoredObject, role: str | None) -> Table:
    if stored.external:
        raise NotSupportedError(f"{stored.name} is external: its Parquet files are not gbstore's to change")
    if role is None and stored.is_graph or role in stored.views:
        tables = " or ".join(stored.label(table.role) for table in reversed(stored.tables))
        what = f"{stored.label(role)} is derived" if role else f"{stored.name} is a {stored.kind}"
        raise ProgrammingError(f"{what}; write to {tables}")
    return stored.table(role or ENTRIES)


class Write:
    def __init__(self, translator: Translator, span: Span, target: Target, stored: StoredObject, role: str | None):
        self._translator, self._session, self._span, self._target = (translator, translator.session, span, target)
        self._table = writable_table(stored, role)
        self._change = Change(self._session, stored)
        self._scope: Scope = tuple(parse_with(target.prefix, ())[0])
        rest = target.rest.after("as")[1]
        aliased = rest.at(0).kind in (WORD, QUOTED) and rest.key() not in _AFTER_TARGET and target.verb != "copy"
        self._alias = quote(rest.at(0).text if aliased else target.name[-1])
        rest = rest.cut(aliased)
        self._body, self._returning = (rest.cut(0, rest.find("returning")), rest.cut(rest.find("returning") + 1))
        self._from = f"FROM {stored.sql(self._session, self._table.role)} AS {self._alias}"

    def run(self) -> Answer:
        verb = self._target.verb
        if verb == "merge":
            raise NotSupportedError("MERGE cannot write to a graph or matrix; use INSERT OR REPLACE, UPDATE and DELETE")
        rows = {"insert": self._insert, "update": self._update, "copy": self._copy}.get(verb, self._delete)()
        self._change.finish()
        if len(self._returning):
            return ask(self._session, f"SELECT {self._returning.sql} FROM {rows} AS {self._alias}")
        return count_answer(self._session.value(f"SELECT count(*) FROM {rows}"))

    def _stage(self, *pieces: str | Span) -> str:
        """Runs the text and the user's spans as one query, into a scratch table."""
        parts: Parts = self._translator.joined(pieces, self._scope)
        try:
            if all(isinstance(part, str) for part in parts):
                return self._session.scratch("".join(map(str, parts)))
            return self._translator.runner.run(
                [Query(parts, ())],
                lambda executor, tables: self._session.scratch(executor.sql(executor.rows(tables[0]))),
            )
        except ProgrammingError as error:
            raise relocated(error, self._span) from None

    def _column_list(self, body: Span) -> tuple[list[str] | None, Span]:
        if body.key() != "(" or body.inside().is_query:
            return None, body
        return self._names([item.at(0).text for item in body.inside().split()]), body.cut(body.past(0))

    def _names(self, given: list[str]) -> list[str]:
        names = [self._change.column(self._table, name).name for name in given]
        if len(set(names)) < len(names):
            raise self._span.error("a column is named twice")
        return names

    def _all_names(self) -> list[str]:
        return [column.name for column in self._change.columns(self._table)]

    def _insert(self) -> str:
        by_name, body = self._body.after("by", "name")
        names, body = self._column_list(body.after("by", "position")[1])
        body, conflict = self._conflict(body)
        if body.begins("default", "values"):
            return self._change.insert(self._table, self._stage("SELECT NULL AS nothing"), [], conflict)
        if not body.is_query:
            raise body.error("syntax error: expected VALUES or a query")
        staged = self._stage(*self._with_defaults(body, names or self._all_names()))
        found = [column.name for column in self._session.describe(f"FROM {staged}")]
        names = self._names(found) if by_name else names or self._all_names()
        if len(names) != len(found):
            label = self._change.stored.label(self._table.role)
            raise body.error(
                f"{label} expects {len(names)} values ({', '.join(names)}), "
                f"but {len(found)} are given; name the columns to give fewer"
            )
        return self._change.insert(self._table, staged, names, conflict)

    def _conflict(self, body: Span) -> tuple[Span, str | None]:
        conflict = self._target.conflict
        if conflict not in (None, "replace", "ignore"):
            raise self._span.error("syntax error: expected INSERT OR REPLACE, or INSERT OR IGNORE")
        position = next((p for p in body.outer() if body.cut(p).begins("on", "conflict")), None)
        if position is None:
            return body, conflict
        if not body.cut(len(body) - 2).begins("do", "nothing"):
            raise NotSupportedError("ON CONFLICT DO UPDATE cannot write to a graph or matrix; use INSERT OR REPLACE")
        return body.cut(0, position), "ignore"

    def _with_defaults(self, body: Span, names: list[str]) -> list[str | Span]:
        """DEFAULT may stand in the VALUES of an INSERT, but not in a query."""
        if body.key() != "values" or not any(token.key == "default" for token in body):
            return [body]
        pieces: list[str | Span] = []
        for row in body.cut(1).split():
            pieces.append("), (" if pieces else "VALUES (")
            for number, value in enumerate(row.inside().split()):
                pieces += [", " * bool(number), self._or_default(value, names[min(number, len(names) - 1)])]
        return [*pieces, ")"]

    def _or_default(self, value: Span, name: str) -> str | Span:
        return self._change.default(self._table, name) if len(value) == 1 and value.key() == "default" else value

    def _copy(self) -> str:
        names, body = self._column_list(self._body)
        names = names or self._all_names()
        core = (f"CAST(NULL AS VARCHAR) AS {quote(n)}" if n in self._table.core else quote(n) for n in names)
        staged = self._stage(f"SELECT {', '.join(core)} {self._from} LIMIT 0")
        self._session.run(f"COPY {staged} {body.sql}")
        return self._change.insert(self._table, staged, names, None)

    def _update(self) -> str:
        if self._body.key() != "set":
            raise self._body.error("syntax error: expected SET")
        body = self._body.cut(1)
        ends = (
            p
            for p in body.outer()
            if body.key(p) == "where" or (body.key(p) == "from" and body.key(p - 1) != "distinct")
        )
        end = next(ends, len(body))
        names, values = self._assignments(body.cut(0, end))
        fields = [
            piece
            for n, name in enumerate(names)
            for piece in (", (", self._or_default(values[n], name), f") AS new{n}")
        ]
        row = f"SELECT {self._change.identity(self._table, self._alias)} AS {ROW}"
        return self._change.update(self._table, self._stage(row, *fields, *self._rest(body.cut(end), "from")), names)

    def _assignments(self, span: Span) -> tuple[list[str], list[Span]]:
        names, values = [], []
        for item in span.split():
            equals = item.find("=")
            left, right = item.cut(0, equals), item.cut(equals + 1)
            many = left.key() == "(" and right.key() == "(" and not right.is_query
            targets, sources = (left.inside().split(), right.inside().split()) if many else ([left], [right])
            if not len(right) or len(targets) != len(sources) or any(len(target) != 1 for target in targets):
                raise item.error("syntax error: expected column = value")
            names += [target.at(0).text for target in targets]
            values += sources
        if not names:
            raise span.error("syntax error: expected column = value")
        return self._names(names), values

    def _rest(self, span: Span, joiner: str) -> list[str | Span]:
        """The FROM and WHERE of the query, from the statement's other tables and its condition."""
        joins, span = span.after(joiner)
        if len(span) and not joins and span.key() != "where":
            raise span.error(f'syntax error at or near "{span.at(0).text}"')
        return [f" {self._from}{', ' if joins else ' '}", span]

    def _delete(self) -> str:
        row = f"{self._change.identity(self._table, self._alias)} AS {ROW}"
        once = f"DISTINCT ON ({ROW}) " if self._body.key() == "using" else ""
        staged = self._stage(f"SELECT {once}{row}, {self._alias}.*", *self._rest(self._body, "using"))
        return self._change.delete(self._table, staged)
