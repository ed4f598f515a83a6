"""From text to statements. It reads no catalog, so one that may or may not be ours keeps its SQL as well."""

from collections.abc import Callable

from gbstore.errors import ProgrammingError
from gbstore.query.syntax.property_graphs import ElementDefinition, parse_tables
from gbstore.query.syntax.sql import SqlParser, with_clause
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.query.syntax.tree import Definition, Literal, Operand, Sql, Syntax, Vocabulary, tree
from gbstore.query.syntax.values import parse_value
from gbstore.query.syntax.writes import WriteBody, parse_write_body

KINDS = ("matrix", "vector", "graph", "hypergraph", "semiring")
PROPERTY_GRAPH = "property graph"
SHOWN = ("graphs", "hypergraphs", "matrices", "vectors", "semirings")
SETTINGS = ("engine", "graph_optimizer", "index_memory", "spark_master", "spark_staging")
QUERIES = ("select", "from", "values", "table", "(", "pivot", "unpivot", "describe", "desc", "summarize")
_CONTROLS = ("set", "reset", "begin", "start", "commit", "rollback", "use", "pragma")
_DATA_WRITES = ("insert", "update", "delete", "merge", "truncate", "copy")
# DuckDB binds these later, without gbstore.
_STORED_SQL = ("view", "macro", "function", "trigger")
_MODIFIERS = ("or", "replace", "temp", "temporary", "recursive")


@tree
class Statement(Syntax):
    verb: str

    @property
    def only_reads(self) -> bool:
        return self.verb in (*QUERIES, "show", "explain")

    @property
    def is_control(self) -> bool:
        """Whether a transaction outlives its failure."""
        return self.verb in _CONTROLS

    @property
    def may_change_names(self) -> bool:
        return not self.only_reads and self.verb not in _DATA_WRITES


@tree
class Passed(Statement):
    """DuckDB's own statement, perhaps with our calls in it."""

    sql: Sql
    # The kind of thing that it stores its SQL in.
    stored_as: str | None = None
    # Whether one of its CTEs is a write.
    hides_write: bool = False

    @property
    def only_reads(self) -> bool:
        return super().only_reads and not self.hides_write


@tree
class Explain(Statement):
    analyze: bool
    statement: Statement

    @property
    def only_reads(self) -> bool:
        return not self.analyze or self.statement.only_reads


class Transaction(Statement):
    """The verb is begin, commit or rollback."""


@tree
class Setting(Statement):
    name: str
    # None for its default.
    value: Operand | None


@tree
class Create(Statement):
    kind: str
    name: str
    replacing: bool
    keeping: bool
    source: Operand | None
    options: dict[str, Operand]


@tree
class CreatePropertyGraph(Statement):
    name: str
    replacing: bool
    keeping: bool
    tables: tuple[ElementDefinition, ...]


@tree
class Drop(Statement):
    kind: str
    name: str
    lenient: bool


@tree
class Show(Statement):
    what: str


@tree
class Write(Statement):
    """INSERT, UPDATE, DELETE, TRUNCATE, MERGE or COPY … FROM. Ours, if the table is a stored object's."""

    passed: Passed
    name: tuple[str, ...]
    definitions: tuple[Definition, ...]
    # Most writes are to ordinary tables, and are DuckDB's to parse and to find fault with.
    body: Callable[[], WriteBody]


@tree
class Rename(Statement):
    kind: str
    name: str
    new_name: str


@tree
class Describe(Statement):
    """Ours, if the name is a graph's."""

    passed: Passed
    name: str


@tree
class Export(Statement):
    """COPY … TO. Ours, if DuckDB does not know the subject or the format."""

    passed: Passed
    subject: Operand
    path: Operand | None
    options: dict[str, Span]


@tree
class Import(Statement):
    passed: Passed
    folder: Operand


@tree
class Alter(Statement):
    """ALTER, DROP or CREATE OR REPLACE of one of DuckDB's things, which may belong to a stored object."""

    passed: Passed
    kind: str
    names: tuple[tuple[str, ...], ...]
    action: Span


def verb_of(span: Span) -> str:
    return span.key(with_clause(span)[1])


def parse_statement(span: Span, vocabulary: Vocabulary) -> Statement:
    span.match_brackets()
    return _statement(span, SqlParser(vocabulary))


def _statement(span: Span, parser: SqlParser) -> Statement:
    verb = verb_of(span)
    if verb in ("begin", "start"):
        return Transaction(span, "begin")
    if verb in ("commit", "end", "rollback", "abort") and span.key(1) in ("", "transaction", "work"):
        return Transaction(span, "commit" if verb in ("commit", "end") else "rollback")
    if verb == "explain":
        return _explain(span, parser)
    if verb == "show" and len(span) == 2 and span.key(1) in SHOWN:
        return Show(span, verb, span.key(1))
    if span.begins("show", "property", "graphs") and len(span) == 3:
        return Show(span, verb, "property graphs")
    if verb in ("create", "drop") and _kind(span.cut(1).after("or", "replace")[1])[0] in (*KINDS, PROPERTY_GRAPH):
        return _create(span, parser) if verb == "create" else _drop(span)
    if verb == "alter" and span.key(1) in KINDS and span.key(1) != "semiring":
        name, rest = object_name(span.cut(2), span.key(1))
        if not rest.begins("rename", "to") or len(rest) != 3:
            raise _unexpected(rest, 0, ": expected RENAME TO and a name")
        return Rename(span, verb, span.key(1), name, object_name(rest.cut(2), span.key(1))[0])
    if verb in ("set", "reset") and (setting := _setting(span)):
        return setting
    hides_write = any(not body.is_query for _, body in with_clause(span)[0])
    passed = Passed(span, verb, parser.statement(span), _stored_as(span), hides_write)
    if verb == "copy" and span.find("to") < span.find("from"):
        return _export(passed, parser)
    if span.key() in ("describe", "desc") and len(span) == 2 and span.cut(1).name()[0]:
        return Describe(span, verb, passed, span.at(1).text)
    if span.begins("import", "database") and (folder := parse_value(span.cut(2))):
        return Import(span, verb, passed, folder)
    return _write(passed, parser) or _alter(passed) or passed


def _explain(span: Span, parser: SqlParser) -> Explain:
    rest = span.cut(1)
    if rest.key() == "(" and not rest.is_query:
        analyze, rest = any(token.key in ("analyze", "analyse") for token in rest.inside()), rest.cut(rest.past(0))
    else:
        analyze = rest.key() in ("analyze", "analyse")
        rest = rest.cut(analyze)
    return Explain(span, "explain", analyze, _statement(rest, parser))


def _stored_as(span: Span) -> str | None:
    if span.key() != "create":
        return "prepared statement" if span.key() == "prepare" else None
    kind = next((token.key for token in span.cut(1, 6) if token.key not in _MODIFIERS), None)
    temporary = any(token.key in ("temp", "temporary") for token in span.cut(1, span.find(kind or "")))
    return f"{'temporary ' * temporary}{kind}" if kind in _STORED_SQL else None


def _setting(span: Span) -> Setting | None:
    rest = span.cut(2 if span.key(1) in ("session", "local", "global") else 1)
    name = rest.at(0).text.lower()
    if name not in SETTINGS:
        return None
    if span.key() == "reset" or rest.key(2) == "default":
        return Setting(span, span.key(), name, None)
    if rest.key(1) not in ("=", "to") or len(rest) != 3:
        raise rest.error(f"syntax error: expected SET {name} = value", 1)
    return Setting(span, "set", name, parse_value(rest.cut(2)) or Literal(rest.cut(2), rest.at(2).text))


def object_name(span: Span, kind: str) -> tuple[str, Span]:
    is_keyword = span.key() in ("from", "with") and span.key(1) not in ("from", "with", "")
    if span.at(0).kind not in (WORD, QUOTED) or not span.at(0).text or is_keyword:
        raise span.error(f"syntax error: expected the name of the {kind}")
    if span.key(1) == ".":
        raise span.error(f"the name of a {kind} has one part; put it in double quotes if it holds a dot", 1)
    return span.at(0).text, span.cut(1)


def _unexpected(span: Span, position: int = 0, expected: str = "") -> ProgrammingError:
    return span.error(f'syntax error at or near "{span.at(position).text}"{expected}', position)


def _options(span: Span, parser: SqlParser) -> dict[str, Operand]:
    if not len(span):
        return {}
    if not span.begins("with", "(") or span.past(1) != len(span):
        position = span.past(1) if span.begins("with", "(") else 0
        raise _unexpected(span, position, ": expected FROM source, or WITH (option = value, …)")
    options = {}
    for option in span.inside(1).split():
        name = option.at(0).text.lower()
        if len(option) < 3 or option.key(1) not in ("=", ":="):
            raise option.error("syntax error: expected option = value")
        if name in options:
            raise option.error(f"{name} is given twice")
        options[name] = parser.operand(option.cut(2))
    return options


def _kind(span: Span) -> tuple[str, Span]:
    return (PROPERTY_GRAPH, span.cut(2)) if span.begins("property", "graph") else (span.key(), span.cut(1))


def _create(span: Span, parser: SqlParser) -> Statement:
    replacing, rest = span.cut(1).after("or", "replace")
    kind, rest = _kind(rest)
    keeping, rest = rest.after("if", "not", "exists")
    if replacing and keeping:
        raise span.error("OR REPLACE and IF NOT EXISTS exclude each other")
    name, rest = object_name(rest, kind)
    if kind == PROPERTY_GRAPH:
        return CreatePropertyGraph(span, "create", name, replacing, keeping, parse_tables(rest))
    source: Operand | None = None
    if rest.key() == "as" and kind != "semiring":
        # A trailing WITH (…) holds our options, since no query ends so.
        ends = [p for p in rest.outer() if rest.cut(p).begins("with", "(") and rest.past(p + 1) == len(rest)]
        query, rest = rest.cut(1, *ends), rest.cut(*ends or [len(rest)])
        if not query.is_query:
            raise query.error("syntax error: expected a query after AS")
        source = parser.subquery(query)
    elif rest.key() == "from" and kind != "semiring":
        rest = rest.cut(1)
        end = rest.find("with")
        if not end:
            raise rest.error("syntax error: expected a path, a table, a call or a query in brackets")
        source, rest = parser.operand(rest.cut(0, end)), rest.cut(end)
    return Create(span, "create", kind, name, replacing, keeping, source, _options(rest, parser))


def _drop(span: Span) -> Drop:
    kind, rest = _kind(span.cut(1))
    lenient, rest = rest.after("if", "exists")
    name, rest = object_name(rest, kind)
    if len(rest):
        raise _unexpected(rest)
    return Drop(span, "drop", kind, name, lenient)


def _export(passed: Passed, parser: SqlParser) -> Statement:
    span = passed.span
    to = span.find("to")
    path = parser.operand(span.cut(to + 1, to + 2)) if to + 1 < len(span) and span.key(to + 1) != "(" else None
    rest = span.cut(to + 2).after("with")[1]
    items = rest.inside().split() if rest.key() == "(" else [rest] * bool(len(rest))
    options = {item.at(0).text.lower(): item for item in items}
    return Export(span, "copy", passed, parser.operand(span.cut(1, to)), path, options) if to > 1 else passed


def _write(passed: Passed, parser: SqlParser) -> Write | None:
    span, verb = passed.span, passed.verb
    rest, conflict = span.cut(with_clause(span)[1] + 1), None
    if verb == "insert" and rest.key() == "or":
        conflict, rest = rest.key(1), rest.cut(2)
    skipped = {"insert": "into", "merge": "into", "delete": "from", "truncate": "table", "update": "only", "copy": ""}
    if verb not in skipped or span.begins("copy", "from"):
        return None
    name, rest = (rest.cut(1) if rest.key() == skipped[verb] != "" else rest).name()
    if not name:
        return None
    definitions = parser.definitions(span)[0]
    return Write(
        span, verb, passed, tuple(name), definitions, lambda: parse_write_body(parser, verb, name[-1], rest, conflict)
    )


def _alter(passed: Passed) -> Alter | None:
    span = passed.span
    replaces, rest = span.cut(1).after("or", "replace")
    if not (span.key() in ("alter", "drop") or replaces) or rest.key() not in ("table", "view", "schema", "trigger"):
        return None
    kind, rest = rest.key(), rest.cut(1).after("if", "exists")[1]
    names = [item.name()[0] for item in rest.split()] if span.key() == "drop" else [rest.name()[0]]
    return Alter(span, passed.verb, passed, kind, tuple(tuple(name) for name in names if name), rest.name()[1])
