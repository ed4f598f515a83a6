"""Finds where, in the user's SQL, one of our calls or a graph's table stands."""

from gbstore.errors import ProgrammingError
from gbstore.query.syntax import clauses
from gbstore.query.syntax.clauses import CLAUSES
from gbstore.query.syntax.patterns import GRAPH_TABLE, PatternParser
from gbstore.query.syntax.tokens import NUMBER, QUOTED, WORD, Span
from gbstore.query.syntax.tree import (
    Call,
    Definition,
    Expression,
    Item,
    Name,
    Operand,
    Ordering,
    Qualified,
    Reference,
    Select,
    Sql,
    Subquery,
    Syntax,
    TableUse,
    Vocabulary,
    With,
)
from gbstore.query.syntax.values import parse_value
from gbstore.storage.database.sql import fold

_JOIN_WORDS = ("join", "inner", "left", "right", "full", "cross", "natural", "semi", "anti", "asof", "positional")
_NO_ALIAS = {*CLAUSES, *_JOIN_WORDS, "on", "using", "tablesample", "pivot", "unpivot", "with", "to", "from"}
MAX_NESTING = 50


def with_clause(span: Span) -> tuple[list[tuple[Span, Span]], int]:
    """The CTEs that the span starts with, each whole and its body, and the position after them."""
    if span.key() != "with":
        return [], 0
    found: list[tuple[Span, Span]] = []
    position = 1 + (span.key(1) == "recursive" and span.key(2) not in ("as", "("))
    while span.at(position).kind in (WORD, QUOTED):
        rest = span.cut(position)
        opening = rest.find("as") + 1
        opening += rest.cut(opening).find("(")
        if opening >= len(rest):
            break
        found.append((rest.cut(0, rest.past(opening)), rest.inside(opening)))
        position += rest.past(opening)
        if span.key(position) != ",":
            break
        position += 1
    return found, position if found else 0


class SqlParser:
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._words = vocabulary
        self._depth = 0

    def statement(self, span: Span) -> Sql:
        """Most statements have nothing of ours in them, which one glance shows."""
        tokens, words = list(span), self._words
        for token, following in zip(tokens, tokens[1:], strict=False):
            if (
                (following.key == "(" and token.text.lower() in words.calls)
                or (token.key == "." and following.text.lower() in words.members)
                or (following.key == "." and fold(token.text) in words.databases)
            ):
                return self.sql(span)
        return self.sql(span) if {"join", "group"} <= {token.key for token in tokens} else Sql(span)

    def sql(self, span: Span, tables_first: bool = False, is_statement: bool = True) -> Sql:
        """With `tables_first`, the span continues a FROM."""
        definitions, position = self.definitions(span)
        if definitions:
            return Sql(span, (With(span, definitions, self.sql(span.cut(position))),))
        parts, uses = self._level(span, tables_first, is_statement)
        plain = Sql(span, tuple(parts))
        select = _select(plain, uses) if span.key() in ("select", "from") else None
        return Sql(span, (select,)) if select else plain

    def definitions(self, span: Span) -> tuple[tuple[Definition, ...], int]:
        found, position = with_clause(span)
        definitions = []
        for whole, body in found:
            name = whole.at(0).text
            recursive = whole.start > span.start + 1 and span.key(1) == "recursive"
            recursive = recursive and any(fold(token.text) == fold(name) for token in body)
            query = self.subquery(body) if body.is_query else None
            sql = query.sql if query and query.sql.span == body else self.sql(body)
            definitions.append(Definition(whole, name, sql, query, recursive, whole.key(1) == "("))
        return tuple(definitions), position

    def _level(self, span: Span, wants_table: bool, in_query: bool) -> tuple[list[Syntax], list[TableUse]]:
        """Walks the tokens outside all brackets. A call is ours only where a table may stand."""
        parts: list[Syntax] = []
        uses: list[TableUse] = []
        in_from, from_at, position = wants_table, None, 0
        in_query = in_query or span.key() == "from"
        while position < len(span):
            token, key, following = span.at(position), span.key(position), span.past(position)
            is_name = token.kind in (WORD, QUOTED) and span.key(position - 1) != "."
            aliased = wants_table and (key == "lateral" or ":" in (key, span.key(position + 1)))
            if wants_table and is_name and not aliased and (use := self._table(span, position, from_at)):
                uses.append(use)
                parts += [use] if isinstance(use.table, Call) or len(use.span) > 1 else []
                position, wants_table = use.span.stop - span.start, False
                continue
            if key in ("(", "[", "{"):
                inside = span.inside(position)
                parts += self.sql(inside, wants_table and not inside.is_query, inside.is_query).parts
            elif is_name and key == "with" and with_clause(span.cut(position))[0]:
                return [*parts, *self.sql(span.cut(position)).parts], []
            elif is_name and span.key(position + 1) == "." and fold(token.text) in self._words.databases:
                parts.append(Qualified(span.cut(position, position + 1), tuple(span.cut(position).name()[0])))
            word = key if is_name else ""
            compares = span.key(position - 1) == "distinct" and span.key(position - 2) in ("is", "not")
            if word == "from" and in_query and not compares:
                in_from, from_at, wants_table = True, position, True
            elif word in CLAUSES:
                in_query, in_from, wants_table = in_query or word == "select", False, False
            else:
                opens = word in ("pivot", "unpivot", "describe", "summarize") and not in_from
                joins = word == "join" or key == "," or (word == "using" and span.key(position + 1) != "(")
                wants_table = opens or (in_from and joins) or aliased
            position = following
        return parts, uses

    def _table(self, span: Span, position: int, from_at: int | None) -> TableUse | None:
        here = span.cut(position)
        if is_call := self.is_call(here):
            name, rest = [here.at(0).text], here.cut(here.past(1))
        else:
            name, rest = here.name()
            is_written = span.key() in ("delete", "update", "copy") and position < 3
            if rest.key() == "(" or is_written or here.is_query or here.key() in CLAUSES:
                return None
        own, aliased = here.cut(0, len(here) - len(rest)), rest.after("as")[1]
        has_alias = aliased.at(0).kind in (WORD, QUOTED) and aliased.key() not in _NO_ALIAS
        prefixed = span.key(position - 1) == ":"
        alias = aliased.at(0).text if has_alias else span.at(position - 2).text if prefixed else name[-1]
        narrows = from_at is not None and not (has_alias and aliased.key(1) == "(") and len(own) > 1
        return TableUse(
            own,
            self.call(own) if is_call else Name(own, tuple(name)),
            alias,
            not (has_alias or prefixed or span.key(position - 1) in ("describe", "summarize")),
            clauses.tests_on(span, from_at or 0, alias) if narrows else (),
        )

    def is_call(self, span: Span) -> bool:
        token = span.at(0)
        return token.kind in (WORD, QUOTED) and token.text.lower() in self._words.calls and span.key(1) == "("

    def call(self, span: Span) -> Call:
        if span.at(0).text.lower() == GRAPH_TABLE:
            return PatternParser(lambda piece: self.sql(piece, is_statement=False), self.operand).graph_table(span)
        positional: list[Operand] = []
        named: dict[str, Operand] = {}
        faults: list[ProgrammingError] = []
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ProgrammingError(f"calls may be nested at most {MAX_NESTING} deep")
        for piece in span.inside(1).split():
            is_named = piece.key(1) in (":=", "=>") and piece.at(0).kind in (WORD, QUOTED)
            value, name = piece.cut(2 * is_named), piece.at(0).text.lower()
            if not len(value):
                faults.append(value.error("syntax error: an argument is missing"))
            elif piece.key(1) == "=" and piece.at(0).kind == WORD:
                faults.append(piece.error(f"options are named with :=, as in {name} := {piece.cut(2).label}", 1))
            elif is_named and name in named:
                faults.append(piece.error(f"{name} is given twice"))
            elif named and not is_named:
                faults.append(piece.error("a positional argument cannot follow a named one"))
            if is_named:
                named[name] = self.operand(value)
            else:
                positional.append(self.operand(value))
        self._depth -= 1
        return Call(span, span.at(0).text.lower(), tuple(positional), named, next(iter(faults), None))

    def operand(self, span: Span) -> Operand:
        name, rest = span.name()
        if value := parse_value(span):
            return value
        if name and not len(rest):
            return Name(span, tuple(name))
        if self.is_call(span) and span.past(1) == len(span):
            return self.call(span)
        aliased = span.key() == "(" and span.past(0) < len(span) and span.key(span.past(0)) not in CLAUSES
        if span.is_query and not aliased:
            return self.subquery(span)
        joins = span.key() == "(" and span.inside().find("join") < len(span.inside())
        return Expression(span, self.sql(span, self.is_call(span) or joins, is_statement=False))

    def subquery(self, whole: Span) -> Subquery:
        span = whole
        while span.key() == "(" and span.past(0) == len(span):
            span = span.inside()
        sql = self.sql(span)
        inner = sql.parts[0] if len(sql.parts) == 1 and sql.parts[0].span == span else None
        definitions = inner.definitions if isinstance(inner, With) else ()
        body = inner.body if isinstance(inner, With) else sql
        rest = body.span.after("select", "*")[1].after("from")[1]
        select = body.parts[0] if len(body.parts) == 1 else None
        call = select.sources[0].table if isinstance(select, Select) and select.sources[0].span == rest else None
        return Subquery(whole, sql, call if isinstance(call, Call) else None, definitions)


def _select(plain: Sql, uses: list[TableUse]) -> Select | None:
    """None unless every word of the query is accounted for."""
    span = plain.span
    # Two plain names may be stored matrices, and their join a product.
    may_be_product = len(uses) == 2 and span.find("group") < len(span)
    if not (may_be_product or 0 < len(uses) < 3 and any(len(use.span) > 1 for use in uses)):
        return None
    from_at = span.find("from")
    distinct, listed = span.cut(1, from_at).after("distinct")
    items = [clauses.parse_item(item) for item in listed.split()] if from_at else [Item(span, (("*",),))]
    pieces: dict[str, Span] = {}
    rest = span.cut(from_at + 1)
    for word in ("limit", "order", "group", "where"):
        if (at := rest.find(word)) < len(rest):
            has_by, piece = rest.cut(at + 1).after("by")
            if has_by != (word in ("order", "group")) or not len(piece):
                return None
            pieces[word], rest = piece, rest.cut(0, at)
    on = _joined_on(rest, uses)
    tests, whole = clauses.parse_tests(pieces["where"]) if "where" in pieces else ((), True)
    by_all = "group" in pieces and pieces["group"].raw.lower() == "all"
    groups = (
        [clauses.item_or_position(key) for key in pieces["group"].split()] if "group" in pieces and not by_all else []
    )
    order = [clauses.parse_ordering(key) for key in pieces["order"].split()] if "order" in pieces else []
    if "order" in pieces and pieces["order"].raw.lower() == "all" and not any(i and i.is_star for i in items):
        order = [Ordering(position, "") for position in range(len(items))]
    limit = pieces.get("limit")
    if limit and not (len(limit) == 1 and limit.at(0).kind == NUMBER and limit.raw.isdigit()):
        return None
    if on is None or not (whole and items and all(items) and all(order)) or None in groups:
        return None
    return Select(
        span,
        plain,
        tuple(filter(None, items)),
        distinct,
        tuple(uses),
        on,
        tests,
        None if by_all else tuple(group for group in groups if group is not None),
        tuple(filter(None, order)),
        int(limit.raw) if limit else None,
    )


def _joined_on(tables: Span, uses: list[TableUse]) -> tuple[Reference, ...] | None:
    """Reads a FROM clause of one table, or of an inner join on one pair of columns."""

    def after(use: TableUse, rest: Span) -> Span | None:
        if rest.start != use.span.start:
            return None
        rest = rest.cut(len(use.span))
        return rest if use.needs_alias else rest.after("as")[1].cut(1)

    rest = after(uses[0], tables)
    if rest is None or len(uses) == 1:
        return () if rest is not None and not len(rest) else None
    joins, rest = rest.after("inner")[1].after("join")
    rest = after(uses[1], rest) if joins else None
    if rest is None:
        return None
    if rest.begins("using", "(") and rest.past(1) == len(rest):
        name = clauses.reference(rest.inside(1))
        return (name,) if name and len(name) == 1 else None
    sides = [clauses.reference(side) for side in rest.cut(1).split("=")]
    return tuple(filter(None, sides)) if rest.key() == "on" and len(sides) == 2 and all(sides) else None
