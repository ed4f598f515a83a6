"""The tree of a GRAPH_TABLE, and its parser."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.syntax.tokens import NUMBER, QUOTED, WORD, Span
from gbstore.query.syntax.tree import Call, Operand, Sql, Syntax, tree

GRAPH_TABLE = "graph_table"
WALK, TRAIL, ACYCLIC, SIMPLE = MODES = "walk", "trail", "acyclic", "simple"
MOST_ELEMENTS, MOST_REPEATS, MOST_NESTED = 100, 100_000, 8
Nested = TypeVar("Nested")
_NOT_ALIASES = ("end", "isnull", "notnull", "day", "days")
_WORDS = ("MATCH", "OPTIONAL", "COLUMNS", "WHERE", "ANY", "ALL", "SHORTEST", "CHEAPEST", *map(str.upper, MODES))


@tree
class Label(Syntax):
    """The operator is &, |, ! or %; for a label's name it is empty."""

    operator: str
    operands: tuple[Label, ...] = ()


@tree
class Exists(Syntax):
    match: Match


@tree
class PatternSql(Syntax):
    """DuckDB's own expression, with the forms that patterns add."""

    sql: Sql
    exists: tuple[Exists, ...] = ()
    # The labels after IS LABELED.
    labels: tuple[Label, ...] = ()


@tree
class Element(Syntax):
    """A vertex, or with a direction an edge: out, in or both."""

    direction: str | None = None
    variable: Span | None = None
    label: Label | None = None
    properties: tuple[tuple[Span, PatternSql], ...] = ()
    conditions: tuple[PatternSql, ...] = ()
    cost: PatternSql | None = None


@tree
class Group(Syntax):
    terms: tuple[Element | Group, ...]
    conditions: tuple[PatternSql, ...] = ()
    # The fewest and the most repeats, if it has a quantifier.
    repeats: tuple[int, int | None] | None = None


class Selector(NamedTuple):
    """How many paths to keep between two ends; with None, all that tie for the best."""

    paths: int | None
    by_cost: bool = False


@tree
class Path(Syntax):
    variable: Span | None
    selector: Selector | None
    mode: str
    terms: tuple[Element | Group, ...]


@tree
class Match(Syntax):
    optional: bool
    paths: tuple[Path, ...]
    conditions: tuple[PatternSql, ...]


class OutputColumn(NamedTuple):
    value: PatternSql
    alias: str | None


@tree
class Pattern(Syntax):
    graph: Operand
    matches: tuple[Match, ...]
    # None where there is no COLUMNS.
    columns: tuple[OutputColumn, ...] | None


@tree
class GraphTable(Call):
    pattern: Pattern | None = None


def _is_name(span: Span, position: int = 0) -> bool:
    return span.at(position).kind in (WORD, QUOTED) and position < len(span)


def _expected(span: Span, what: str) -> ProgrammingError:
    near = f' at or near "{span.at(0).text}"' if len(span) else ""
    hint = suggestion(span.at(0).text, _WORDS) if span.at(0).kind == WORD and span.key().upper() not in _WORDS else ""
    return span.error(f"syntax error{near}: expected {what}{hint}")


class PatternParser:
    def __init__(self, sql: Callable[[Span], Sql], operand: Callable[[Span], Operand]) -> None:
        self._sql, self._operand = sql, operand
        self._elements = self._depth = 0

    def graph_table(self, span: Span) -> GraphTable:
        try:
            return GraphTable(span, GRAPH_TABLE, (), {}, None, self._pattern(span.inside(1)))
        except ProgrammingError as fault:
            return GraphTable(span, GRAPH_TABLE, (), {}, fault)

    def _pattern(self, span: Span) -> Pattern:
        start, last = span.find("match", "optional"), [p for p in span.outer() if span.key(p) == "columns"][-1:]
        if not start or start == len(span):
            raise _expected(span.cut(span.past(0) if start else 0), "a graph's name, and then MATCH")
        end = next((p for p in last if span.key(p + 1) == "(" and span.key(p - 1) != "."), len(span))
        if end < len(span) and span.past(end + 1) < len(span):
            raise _expected(span.cut(span.past(end + 1)), "the closing bracket of GRAPH_TABLE")
        body = span.cut(start, end)
        starts = [p for p in body.outer() if body.key(p) == "match" and body.key(p - 1) != "."]
        starts = [p - (body.key(p - 1) == "optional") for p in starts]
        if starts[:1] != [0] or body.key() == "optional":
            raise _expected(body, "MATCH")
        matches = (self._match(body.cut(a, b)) for a, b in zip(starts, [*starts[1:], len(body)], strict=True))
        columns = tuple(map(self._column, span.inside(end + 1).split())) if end < len(span) else None
        if columns == ():
            raise _expected(span.inside(end + 1), "a column")
        graph = self._operand(span.cut(0, start - (span.key(start - 1) == ",")))
        return Pattern(span, graph, tuple(matches), columns)

    def _column(self, span: Span) -> OutputColumn:
        last = len(span) - 1
        if span.key(1) == ":" and _is_name(span):
            return OutputColumn(self._expression(span.cut(2)), span.at(0).text)
        follows_value = span.key(last - 1) == ")" or (last == 3 and span.key(1) == "." and _is_name(span, 2))
        if _is_name(span, last) and (
            span.key(last - 1) == "as" or (follows_value and span.key(last) not in _NOT_ALIASES)
        ):
            return OutputColumn(self._expression(span.cut(0, last - (span.key(last - 1) == "as"))), span.at(last).text)
        return OutputColumn(self._expression(span), None)

    def _match(self, span: Span) -> Match:
        optional, rest = span.after("optional")
        paths, conditions = self._conditioned(rest.after("match")[1])
        if not len(paths) or paths.key(len(paths) - 1) == ",":
            raise _expected(paths.cut(len(paths)), "a path, such as (a)-[e]->(b)")
        return Match(span, optional, tuple(map(self._path, paths.split())), conditions)

    def _conditioned(self, span: Span) -> tuple[Span, tuple[PatternSql, ...]]:
        """What comes before WHERE, and each of the conditions that AND joins after it."""
        at = span.find("where")
        where = span.cut(at + 1)
        splits = where.find("or", "case", "between", "lambda") == len(where) and where.key(len(where) - 1) != "and"
        pieces = where.split("and") if splits and len(where) else [where] * (at < len(span))
        return span.cut(0, at), tuple(map(self._expression, pieces))

    def _expression(self, span: Span) -> PatternSql:
        if not len(span):
            raise _expected(span, "an expression")
        exists, labels, position = [], [], 0
        while position < len(span):
            here = span.cut(position)
            if here.begins("exists", "{"):
                exists.append(Exists(here.cut(0, here.past(1)), self._nested(lambda: self._match(here.inside(1)))))  # noqa: B023
            elif here.key() in ("labeled", "labelled") and span.key(position - 1) in ("is", "not"):
                labels.append(self._label(here.cut(1))[0])
            position += here.past(1) if here.begins("exists", "{") or here.begins(GRAPH_TABLE, "(") else 1
        sql = self._sql(span)
        own = (p for p in sql.parts if not any(e.span.start <= p.span.start < e.span.stop for e in exists))
        return PatternSql(span, Sql(span, tuple(own)), tuple(exists), tuple(labels))

    def _nested(self, parse: Callable[[], Nested]) -> Nested:
        self._depth += 1
        if self._depth > MOST_NESTED:
            raise ProgrammingError(f"groups and EXISTS may be nested at most {MOST_NESTED} deep in a pattern")
        found = parse()
        self._depth -= 1
        return found

    def _path(self, span: Span) -> Path:
        variable, rest = (span.cut(0, 1), span.cut(2)) if span.key(1) == "=" and _is_name(span) else (None, span)
        selector, rest = _selector(rest)
        mode, rest = (rest.key(), rest.cut(1)) if rest.key() in MODES else (WALK, rest)
        return Path(span, variable, selector, mode, self._terms(rest.cut(rest.key() in ("path", "paths"))))

    def _terms(self, span: Span) -> tuple[Element | Group, ...]:
        terms: list[Element | Group] = []
        while len(span) or not terms:
            term, span = self._bracketed(span) if span.key() == "(" else self._edge(span)
            repeats, rest = _quantifier(span)
            if repeats and isinstance(term, Element) and not term.direction:
                raise span.error("a quantifier follows an edge or a group, and not a vertex")
            if repeats:
                whole = Span(span.script, term.span.start, rest.start)
                term = (
                    Group(whole, term.terms, term.conditions, repeats)
                    if isinstance(term, Group)
                    else Group(whole, (term,), (), repeats)
                )
            terms.append(term)
            span = rest
        return tuple(terms)

    def _bracketed(self, span: Span) -> tuple[Element | Group, Span]:
        whole, inside, rest = span.cut(0, span.past(0)), span.inside(), span.cut(span.past(0))
        if inside.key() not in ("(", "-", "<"):
            return self._element(whole, inside, None), rest
        terms, conditions = self._conditioned(inside)
        return Group(whole, self._nested(lambda: self._terms(terms)), conditions), rest

    def _edge(self, span: Span) -> tuple[Element, Span]:
        left, rest = span.after("<")
        if rest.key() != "-":
            raise _expected(rest, "a vertex such as (a), or an edge such as -[e]->")
        rest, filler = rest.cut(1), rest.cut(0, 0)
        if rest.key() == "[":
            filler, rest = rest.inside(), rest.cut(rest.past(0))
            if rest.key() != "-":
                raise _expected(rest, "- or -> after the edge")
            rest = rest.cut(1)
        right, rest = rest.after(">")
        direction = "both" if left == right else "out" if right else "in"
        return self._element(span.cut(0, len(span) - len(rest)), filler, direction), rest

    def _element(self, whole: Span, span: Span, direction: str | None) -> Element:
        self._elements += 1
        if self._elements > MOST_ELEMENTS:
            raise whole.error(f"a pattern may have at most {MOST_ELEMENTS} vertices and edges")
        at = next(
            (p for p in span.outer() if span.key(p) == "cost" and span.key(p - 1) not in (".", ":", "is")), len(span)
        )
        cost = self._expression(span.cut(at + 1)) if at < len(span) else None
        rest, conditions = self._conditioned(span.cut(0, at))
        variable = rest.cut(0, 1) if _is_name(rest) and rest.key() != "is" else None
        rest, label = rest.cut(bool(variable)), None
        if rest.key() in (":", "is"):
            label, rest = self._label(rest.cut(1))
        properties = tuple(map(self._property, rest.inside().split())) if rest.key() == "{" else ()
        rest = rest.cut(rest.past(0) if rest.key() == "{" else 0)
        if rest.key() == "*":
            raise rest.error("the quantifier goes after the edge, as in -[e]->{1,3} or -[e]->*")
        if len(rest):
            raise _expected(rest, "[variable] [IS label] [{property: value}] [WHERE condition]")
        return Element(whole, direction, variable, label, properties, conditions, cost)

    def _property(self, span: Span) -> tuple[Span, PatternSql]:
        if not _is_name(span) or span.key(1) != ":":
            raise _expected(span, "property: value")
        return span.cut(0, 1), self._expression(span.cut(2))

    def _label(self, span: Span, operators: str = "|&") -> tuple[Label, Span]:
        if not operators:
            return self._primary_label(span)
        first, rest = self._label(span, operators[1:])
        operands = [first]
        while rest.key() == operators[0]:
            operand, rest = self._label(rest.cut(1), operators[1:])
            operands.append(operand)
        return Label(span.cut(0, len(span) - len(rest)), operators[0], tuple(operands)) if operands[1:] else first, rest

    def _primary_label(self, span: Span) -> tuple[Label, Span]:
        if span.key() == "!":
            operand, rest = self._primary_label(span.cut(1))
            return Label(span.cut(0, len(span) - len(rest)), "!", (operand,)), rest
        if span.key() == "(":
            inner, rest = self._label(span.inside())
            if len(rest):
                raise _expected(rest, "& or |")
            return Label(span.cut(0, span.past(0)), "|", (inner,)), span.cut(span.past(0))
        if span.key() != "%" and not _is_name(span):
            raise _expected(span, "a label")
        return Label(span.cut(0, 1), "%" * (span.key() == "%")), span.cut(1)


def _count(span: Span) -> int:
    if len(span) != 1 or span.at(0).kind != NUMBER or not span.raw.isdigit():
        raise _expected(span, "a whole number")
    if int(span.raw) > MOST_REPEATS:
        raise span.error(f"a number in a pattern may be at most {MOST_REPEATS:,}")
    return int(span.raw)


def _selector(span: Span) -> tuple[Selector | None, Span]:
    if span.key() in ("any", "all") and span.key(1) == "shortest":
        return Selector(1 if span.key() == "any" else None), span.cut(2)
    if span.begins("any", "cheapest"):
        return Selector(1, by_cost=True), span.cut(2)
    if span.key() == "shortest":
        if not _count(span.cut(1, 2)):
            raise span.error("SHORTEST takes a number from 1 up", 1)
        return Selector(_count(span.cut(1, 2))), span.cut(2)
    return Selector(1) if span.key() == "any" else None, span.cut(span.key() in ("any", "all"))


def _quantifier(span: Span) -> tuple[tuple[int, int | None] | None, Span]:
    if span.key() != "{":
        repeats = {"*": (0, None), "+": (1, None), "?": (0, 1)}.get(span.key())
        return repeats, span.cut(bool(repeats))
    inside = span.inside()
    low, high = inside.cut(0, inside.find(",")), inside.cut(inside.find(",") + 1)
    if len(low) == len(inside):
        return (_count(low), _count(low)), span.cut(span.past(0))
    least, most = _count(low) if len(low) else 0, _count(high) if len(high) else None
    if most is not None and most < least:
        raise span.error(f"the quantifier's upper bound, {most}, is below its lower one")
    return (least, most), span.cut(span.past(0))
