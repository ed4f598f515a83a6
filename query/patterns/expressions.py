"""Rewrites the expressions of a pattern into DuckDB's SQL over the columns of its variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

from gbstore.algebra import types
from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.patterns.graphs import ElementTable, PatternGraph, has_label, label_test
from gbstore.query.patterns.model import EDGE, LISTED, PATH, Clause, Expression, Repeated, Variable, common_table
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Condition, Field
from gbstore.query.syntax import patterns as syntax
from gbstore.query.syntax.clauses import parse_tests
from gbstore.query.syntax.tokens import QUOTED, WORD, Span
from gbstore.query.syntax.tree import Sql, Test
from gbstore.query.syntax.values import parse_value
from gbstore.storage.database.sql import Column, fold, quote

Parts = tuple[str | Table, ...]
_PATH_FUNCTIONS = {"path_length": "#length", "vertices": "#vertices", "nodes": "#vertices", "edges": "#edges"}
_AGGREGATES = ("sum", "min", "max", "avg", "count", "list", "array_agg", "string_agg")
_BEFORE_AN_OPERAND = ("select", "where", "and", "or", "not", "on", "when", "then", "else", "by", "having")
_POSITION = '"#position"'


class SqlServices(Protocol):
    """What the binder does for a pattern."""

    def text(self, sql: Sql, changes: Mapping[int, str]) -> Parts: ...

    def type_of(self, parts: Parts, columns: Sequence[Column], span: Span, is_condition: bool = False) -> str: ...

    def condition(self, column: Column, test: Test) -> Condition | None: ...

    def is_repeatable(self, span: Span) -> bool: ...

    def is_steady(self, span: Span) -> bool: ...


@dataclass
class Scope:
    graph: PatternGraph
    sql: SqlServices
    # By their folded names.
    variables: dict[str, Variable]
    numbers: Iterator[int]
    resolve_exists: Callable[[syntax.Match, Scope], Clause]

    def expression(self, sql: syntax.PatternSql, group: Repeated | None, may_nest: bool = False) -> Expression:
        return _Reader(self, sql, group, may_nest).expression()

    def condition(self, sql: syntax.PatternSql, group: Repeated | None, may_nest: bool = False) -> Expression:
        return _Reader(self, sql, group, may_nest).condition()

    def conditions_of(self, variable: Variable, element: syntax.Element) -> Iterator[Expression]:
        if element.label and not self.graph.is_declared:
            yield _of_column(element.span, variable, self.labelled(variable, element.label))
        for name, value in element.properties:
            yield _Reader(self, value, variable.group).condition((variable, self.property(variable, name)))
        for sql in element.conditions:
            yield self.condition(sql, variable.group)

    def labelled(self, variable: Variable, label: syntax.Label) -> Column:
        def test(table: ElementTable) -> Field:
            held = str(has_label(table, label)) if self.graph.is_declared else label_test(table, label)
            return Field("", types.BOOLEAN, expression=held)

        self.graph.check(label, variable.kind == EDGE)
        return variable.column(f"#is {next(self.numbers)}", types.BOOLEAN, test)

    def property(self, variable: Variable, span: Span, name: str | None = None) -> Column:
        name = span.at(0).text if name is None else name
        fields = [table.properties[fold(name)] for table in variable.labelled if fold(name) in table.properties]
        if not fields:
            hint = (
                suggestion(name, _property_names(variable))
                or f"; it has {', '.join(_property_names(variable)) or 'none'}"
            )
            raise span.error(f"{variable.name or 'the ' + variable.kind} has no property {name}{hint}")
        type, *others = dict.fromkeys(field.type for field in fields)
        if others:
            try:
                values = ", ".join(f"CAST(NULL AS {each})" for each in (type, *others))
                type = self.sql.type_of((f"coalesce({values})",), (), span)
            except ProgrammingError:
                type = types.TEXT
        # The number keeps a property whose name ends like a list's apart from that list.
        number = list(map(fold, _property_names(variable))).index(fold(name))
        return variable.column(f".{fields[0].name}#{number}", type, lambda table: table.properties.get(fold(name)))

    def properties(self, variable: Variable | None, span: Span) -> list[tuple[str, Expression]]:
        """For `a.*`, or with no variable for `*`."""
        if variable is None:
            return [found for each in self.variables.values() for found in self.properties(each, span)]
        columns = ((name, self.property(variable, span, name)) for name in _property_names(variable))
        return [(name, _of_column(span, variable, _listed(c) if variable.group else c)) for name, c in columns]

    def output(self, column: syntax.OutputColumn) -> list[tuple[str, Expression]]:
        span = column.value.span
        if span.key() == "*" and len(span) == 1:
            return self.properties(None, span)
        if len(span) == 3 and span.cut(1).begins(".", "*"):
            if fold(span.at(0).text) not in self.variables:
                raise self.unknown(span)
            return self.properties(self.variables[fold(span.at(0).text)], span)
        name, rest = span.name()
        return [
            (column.alias or (name[-1] if name and not len(rest) else span.sql), self.expression(column.value, None))
        ]

    def unknown(self, span: Span) -> ProgrammingError:
        hint = suggestion(span.at(0).text, (str(variable.name) for variable in self.variables.values()))
        return span.error(f"the pattern has no variable {span.at(0).text}{hint}")


def _property_names(variable: Variable) -> list[str]:
    return list({fold(f.name): f.name for table in variable.labelled for f in table.properties.values()}.values())


def _listed(column: Column) -> Column:
    return Column(column.name + LISTED, f"{column.type}[]")


def _of_column(span: Span, variable: Variable, column: Column) -> Expression:
    return Expression(span, (column.sql,), column.type, {column.name: variable}, column=column.name)


def _is_within(inner: Repeated | None, outer: Repeated | None) -> bool:
    return inner is outer or (inner is not None and _is_within(inner.within, outer))


class _Reader:
    """Reads one expression, as it is seen from inside a quantifier or from outside all."""

    def __init__(self, scope: Scope, sql: syntax.PatternSql, group: Repeated | None, may_nest: bool = False) -> None:
        self._scope, self._sql, self._group, self._may_nest = scope, sql, group, may_nest
        self._changes: dict[int, str] = {}
        self._columns: dict[Column, Variable] = {}
        self._exists: dict[str, Clause] = {}
        self._strangers: list[Span] = []
        # While one step of a path is being read, the lists that are indexed by its position.
        self._indexed: list[tuple[Column, Variable]] | None = None

    def expression(self, before: str = "", after: str = "") -> Expression:
        span, services = self._sql.span, self._scope.sql
        if not self._changes:
            self._read(span, frozenset())
        parts = (before, *services.text(self._sql.sql, self._changes), after)
        uses = {column.name: variable for column, variable in self._columns.items()}
        whole = "".join(map(str, parts)).strip()
        if column := next((column for column in self._columns if column.sql == whole), None):
            return _of_column(span, uses[column.name], column)
        columns = [*self._columns, *(Column(mark, types.BOOLEAN) for mark in self._exists)]
        try:
            type = services.type_of(parts, columns, span, is_condition=bool(before))
        except ProgrammingError as error:
            stranger = next((each for each in self._strangers if f'"{each.at(0).text}"' in str(error)), None)
            raise self._scope.unknown(stranger) if stranger else error from None
        for clause in self._exists.values():
            uses |= clause.outer_uses
        return Expression(span, parts, type, uses, services.is_repeatable(span), services.is_steady(span), self._exists)

    def condition(self, equal_to: tuple[Variable, Column] | None = None) -> Expression:
        span = self._sql.span
        found = self._tested(equal_to)
        if self._group and not found.variables <= set(self._group.chain.variables):
            # It looks outside its quantifier, so it is tried on each step once the path is whole.
            outside = _Reader(self._scope, self._sql, None)
            outside._indexed = []
            return outside._tested(equal_to, self._group)
        if self._exists and span.cut(span.key() == "not") == self._sql.exists[0].span:
            found.existence = span.key() != "not"
        if (
            len(span) == 3
            and span.key(1) in ("<>", "!=")
            and (a := self._element(span))
            and (b := self._element(span.cut(2)))
        ):
            found.differing = a, b
        tests, whole = parse_tests(span)
        if equal_to:
            tests, whole = (Test((), "in", (value,)),) if (value := parse_value(span)) else (), True
        if len(tests) == len(self._columns) == 1 and whole:
            [column] = self._columns
            is_property = equal_to or (len(tests[0].column) == 2 and not found.reads_lists)
            found.test = self._scope.sql.condition(column, tests[0]) if is_property else None
        return found

    def _tested(self, equal_to: tuple[Variable, Column] | None, each_of: Repeated | None = None) -> Expression:
        self._read(self._sql.span, frozenset())
        before = f"{self._use(*equal_to)} = (" if equal_to else "("
        if each_of is None:
            return self.expression(before, ")")
        edge = next((hop.edge for hop in each_of.chain.hops if hop.edge.group is each_of), None)
        if edge and not self._indexed:
            self._use(edge, edge.identity)
        steps = self._positions(self._sql.span, each_of)
        return self.expression(f"len(list_filter({steps}, lambda {_POSITION}: ({before}", ")) IS NOT true)) = 0")

    def _positions(self, span: Span, group: Repeated | None = None) -> str:
        groups = {variable.group for _, variable in self._indexed or ()}
        if not self._indexed or len(groups) > 1 or (group and groups != {group}):
            raise span.error("this must use the variables of one quantifier, whose steps it goes through")
        return f"range(1, len({self._indexed[0][0].sql}) + 1)"

    def _use(self, variable: Variable, column: Column) -> str:
        is_list = not _is_within(self._group, variable.group)
        column = _listed(column) if is_list else column
        self._columns[column] = variable
        if is_list and self._indexed is not None:
            self._indexed.append((column, variable))
            return f"{column.sql}[{_POSITION}]"
        return column.sql

    def _put(self, span: Span, text: str) -> int:
        self._changes |= dict.fromkeys(range(span.start, span.stop), "") | {span.start: text}
        return len(span)

    def _variable(self, span: Span) -> Variable | None:
        return self._scope.variables.get(fold(span.at(0).text)) if span.at(0).kind in (WORD, QUOTED) else None

    def _element(self, span: Span) -> Variable | None:
        """The vertex or edge that the span starts with, if it is not followed by a property."""
        found = self._variable(span)
        return found if found and found.kind != PATH and span.key(1) not in (".", "(") else None

    def _read(self, span: Span, hidden: frozenset[str]) -> None:
        position = 0
        while position < len(span):
            here = span.cut(position)
            if span.key(position - 1) in (".", "::", "as") or (fold(here.at(0).text) in hidden and here.key(1) != "("):
                position += 1
            elif here.key() == "lambda":
                hidden |= {fold(token.text) for token in here.cut(0, here.find(":"))}
                position += 1
            elif here.key() == "(":
                inside = here.inside()
                self._read(inside, hidden | _aliases(inside) if inside.is_query else hidden)
                position += here.past(0)
            else:
                position += self._form(here, hidden) or 1

    def _form(self, span: Span, hidden: frozenset[str]) -> int:
        """Rewrites what the span starts with, and gives the number of its tokens."""
        if span.begins("exists", "{"):
            return self._nested(span)
        if span.key(1) == "(":
            return self._function(span.cut(0, span.past(1)), hidden)
        variable = self._variable(span)
        if variable is None or span.key(1) in (":=", "=>", ":"):
            self._strangers += [span] * (span.at(0).kind in (WORD, QUOTED) and span.key(1) == ".")
            return 0
        if variable.kind == PATH:
            raise span.error(f"{variable.name} is a path; use path_length, vertices or edges on it")
        if span.key(1) == ".":
            return self._put(span.cut(0, 3), self._use(variable, self._scope.property(variable, span.cut(2, 3))))
        negated = span.key(2) == "not"
        if label := next((label for label in self._sql.labels if label.span.start == span.start + 3 + negated), None):
            test = self._use(variable, self._scope.labelled(variable, label))
            return self._put(span.cut(0, label.span.stop - span.start), f"({'NOT ' * negated}{test})")
        if span.key(1) in ("=", "==", "<>", "!=") and (other := self._element(span.cut(2))):
            return self._put(span.cut(0, 3), self._compared(span, variable, span.key(1), other))
        return self._put(span.cut(0, 1), self._use(variable, variable.key))

    def _compared(self, span: Span, a: Variable, operator: str, b: Variable) -> str:
        if a.kind != b.kind:
            raise span.error(f"a vertex cannot be compared with an edge, as {a.name} is with {b.name}")
        left, right = (self._use(each, each.identity if common_table((a, b)) else each.text) for each in (a, b))
        return f"({left} {operator} {right})"

    def _nested(self, span: Span) -> int:
        if not self._may_nest:
            raise span.error("EXISTS { … } can stand only in the closing WHERE of a MATCH")
        exists, scope = next(each for each in self._sql.exists if each.span.start == span.start), self._scope
        mark = f"#exists {next(scope.numbers)}"
        self._exists[mark] = scope.resolve_exists(exists.match, replace(scope, variables=dict(scope.variables)))
        return self._put(exists.span, quote(mark))

    def _function(self, span: Span, hidden: frozenset[str]) -> int:
        name, arguments = span.key(), span.inside(1).split()
        given = [self._variable(argument) if len(argument) == 1 else None for argument in arguments]
        if name in _PATH_FUNCTIONS and len(given) == 1 and (path := given[0]) and path.kind == PATH:
            return self._put(span, self._use(path, path.column(_PATH_FUNCTIONS[name], "")))
        if name in _AGGREGATES and self._indexed is None:
            return self._aggregate(span, hidden)
        if name not in ("element_id", "same", "all_different", "path_length"):
            return 0
        elements = [variable for variable in given if variable and variable.kind != PATH]
        if (
            name == "path_length"
            or len(elements) < len(given)
            or not elements
            or (len(given) == 1) != (name == "element_id")
        ):
            wanted = {"element_id": "one vertex or edge", "path_length": "a path, as in p = (a)->(b)"}
            raise span.error(f"{name} takes {wanted.get(name, 'two or more vertices or edges')}")
        if name == "element_id":
            return self._put(span, self._use(elements[0], elements[0].key))
        tests = (self._compared(span, a, "=" if name == "same" else "<>", b) for a, b in combinations(elements, 2))
        return self._put(span, f"({' AND '.join(tests)})")

    def _aggregate(self, span: Span, hidden: frozenset[str]) -> int:
        """Over a variable under a quantifier, it goes along the path. Otherwise it is DuckDB's own."""
        distinct, inside = span.inside(1).after("distinct")
        value, self._indexed = inside.cut(0, inside.find(",", "order")), []
        self._read(value, hidden)
        steps = self._indexed and self._positions(span)
        self._indexed = None
        if not steps:
            return value.stop - span.start
        if inside.find("order") < len(inside):
            raise span.error("an aggregate along a path takes its values in the path's order, and has no ORDER BY")
        values = f"list_transform({steps}, lambda {_POSITION}: ("
        opening, closing = (f"list_sort(list_distinct({values}", "))))") if distinct else (values, "))")
        if span.key() not in ("list", "array_agg"):
            opening, closing = f"list_aggregate({opening}", f"{closing}, '{span.key()}'"
        else:
            opening = f"({opening}"
        self._put(span.cut(0, value.start - span.start), opening)
        self._changes[value.stop] = closing + span.at(value.stop - span.start).text
        return value.stop - span.start


def _aliases(query: Span) -> frozenset[str]:
    """The names that a subquery gives its own tables, which hide the pattern's."""
    tables = query.cut(query.find("from"))
    tables = tables.cut(0, tables.find("where", "group", "order", "select"))
    named = (
        p for p in tables.outer() if tables.key(p + 1) != "." and tables.key(p - 1) not in (".", *_BEFORE_AN_OPERAND)
    )
    return frozenset(fold(tables.at(position).text) for position in named)
