"""The body of CREATE PROPERTY GRAPH."""

from typing import NamedTuple

from gbstore.errors import ProgrammingError
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.query.syntax.tree import Syntax, tree

Names = tuple[Span, ...]


class Properties(NamedTuple):
    """Each expression with its name, or else all columns but some."""

    listed: tuple[tuple[Span, str], ...] | None = None
    excepted: Names = ()


@tree
class End(Syntax):
    """The span is the vertex table's alias."""

    columns: Names
    referenced: Names


@tree
class ElementDefinition(Syntax):
    """The span is the table's name."""

    name: tuple[str, ...]
    alias: str
    key: Names
    ends: tuple[End, ...]
    labels: tuple[str, ...]
    properties: tuple[Properties, ...]


def _expected(span: Span, what: str) -> ProgrammingError:
    near = f' at or near "{span.at(0).text}"' if len(span) else ""
    return span.error(f"syntax error{near}: expected {what}")


def _word(span: Span, what: str) -> tuple[Span, Span]:
    if not len(span) or span.at(0).kind not in (WORD, QUOTED):
        raise _expected(span, what)
    return span.cut(0, 1), span.cut(1)


def _bracketed(span: Span, what: str) -> tuple[list[Span], Span]:
    if span.key() != "(" or not len(span.inside()):
        raise _expected(span, f"{what} in brackets")
    return span.inside().split(), span.cut(span.past(0))


def _columns(span: Span) -> tuple[Names, Span]:
    items, rest = _bracketed(span, "columns")
    for item in items:
        if len(extra := _word(item, "a column")[1]):
            raise _expected(extra, "a comma")
    return tuple(items), rest


def parse_tables(span: Span) -> tuple[ElementDefinition, ...]:
    """The vertex tables, and then the edge tables."""
    found: list[ElementDefinition] = []
    for words, is_edge in ((("vertex", "node"), False), (("edge", "relationship"), True)):
        if span.key() in words and span.key(1) == "tables":
            items, span = _bracketed(span.cut(2), "tables")
            found += (_element(item, is_edge) for item in items)
        elif not is_edge or len(span):
            raise _expected(span, f"{words[0].upper()} TABLES (…)")
    if len(span):
        raise _expected(span, "the end of the statement")
    return tuple(found)


def _element(span: Span, is_edge: bool) -> ElementDefinition:
    name, rest = span.name()
    if not name:
        raise _expected(span, "a table's name")
    own, alias = span.cut(0, len(span) - len(rest)), name[-1]
    if rest.key() == "as":
        word, rest = _word(rest.cut(1), "an alias")
        alias = word.at(0).text
    key, rest = _columns(rest.cut(1)) if rest.key() == "key" else ((), rest)
    ends = []
    for role in ("source", "destination") * is_edge:
        end, rest = _end(rest, role)
        ends.append(end)
    labels, properties = [], []
    while len(rest):
        if rest.key() == "label":
            word, rest = _word(rest.cut(1), "a label")
            labels.append(word.at(0).text)
        elif rest.begins("default", "label"):
            labels.append(alias)
            rest = rest.cut(2)
        else:
            listed, rest = _properties(rest)
            properties.append(listed)
    return ElementDefinition(
        own, tuple(name), alias, key, tuple(ends), tuple(labels or [alias]), tuple(properties or [Properties()])
    )


def _end(span: Span, role: str) -> tuple[End, Span]:
    if span.key() != role:
        raise _expected(span, f"{role.upper()} KEY (…) REFERENCES a vertex table")
    columns: tuple[Span, ...] = ()
    rest = span.cut(1)
    if rest.begins("key", "("):
        columns, rest = _columns(rest.cut(1))
        if rest.key() != "references":
            raise _expected(rest, "REFERENCES")
        rest = rest.cut(1)
    # A table may be given with its schema, though only its alias counts.
    while rest.key(1) == ".":
        rest = rest.cut(2)
    alias, rest = _word(rest, "a vertex table")
    referenced, rest = _columns(rest) if rest.key() == "(" else ((), rest)
    return End(alias, columns, referenced), rest


def _properties(span: Span) -> tuple[Properties, Span]:
    if span.begins("no", "properties"):
        return Properties(()), span.cut(2)
    if span.key() != "properties":
        raise _expected(span, "LABEL, PROPERTIES or a comma")
    every, rest = span.cut(1).after("are")[1].after("all", "columns")
    if every:
        excepted, rest = _columns(rest.cut(1)) if rest.key() == "except" else ((), rest)
        return Properties(None, excepted), rest
    items, rest = _bracketed(rest, "properties")
    listed = []
    for item in items:
        if len(item) > 1 and item.key(len(item) - 2) != "as":
            raise item.error("a property that is an expression needs a name: add AS name")
        listed.append((item.cut(0, len(item) - 2) if len(item) > 1 else item, item.at(len(item) - 1).text))
    return Properties(tuple(listed)), rest
