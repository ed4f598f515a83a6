"""Binds a GRAPH_TABLE: finds its graph, and has DuckDB check and type its expressions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.bind.ctes import is_volatile
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.names import Names
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.pattern_graphs import graph_of_tables, pattern_graph
from gbstore.query.bind.selects import condition_of
from gbstore.query.bind.subgraphs import attached_graph, tables_of
from gbstore.query.patterns.expressions import Parts
from gbstore.query.patterns.graphs import PatternGraph
from gbstore.query.patterns.resolving import resolve
from gbstore.query.patterns.strategies import matched
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Condition
from gbstore.query.syntax.patterns import Pattern
from gbstore.query.syntax.tokens import PARAMETER, Span
from gbstore.query.syntax.tree import Call, Name, Operand, Sql, Test
from gbstore.storage.database.sql import Column


@dataclass(frozen=True)
class PatternBinder:
    names: Names
    # The user's SQL with other text for some of its tokens, and the columns of a query.
    text: Callable[[Sql, Mapping[int, str]], Parts]
    describe: Callable[[Parts, bool], tuple[Column, ...]]
    operand: Callable[[Operand], Bound]

    def table(self, pattern: Pattern) -> Table:
        self.names.duck.require_own_settings()
        return matched(resolve(self._graph(pattern.graph), pattern, self))

    def _graph(self, operand: Operand) -> PatternGraph:
        names, span = self.names, operand.span
        if isinstance(operand, Name) and (graph := pattern_graph(names, operand.parts)):
            return graph
        bound = self.operand(operand) if isinstance(operand, Call) else attached_graph(names, span.name()[0])
        if bound:
            return graph_of_tables(span.label, tables_of(names, bound, span.label))
        known = [*(g.name for g in names.property_graphs.values()), *(e.name for e in names.catalog.entries.values())]
        hint = suggestion(span.label, set(known) - {span.label}) or "; tables become one by CREATE PROPERTY GRAPH"
        raise span.error(f"there is no graph, hypergraph or property graph named {span.label}{hint}")

    def type_of(self, parts: Parts, columns: Sequence[Column], span: Span, is_condition: bool = False) -> str:
        values = ", ".join(f"CAST(NULL AS {column.type}) AS {column.sql}" for column in columns) or "1"
        try:
            # An aggregate that is not along a path is refused in a WHERE, and would change the rows of a SELECT.
            [found] = self.describe(
                ("SELECT (", *parts, f") FROM (SELECT {values}) WHERE (", *parts, ") IS NULL"),
                not (is_condition or _is_plain(span)),
            )
        except ProgrammingError as error:
            if "cannot contain aggregates" in str(error) or "cannot contain window" in str(error):
                advice = "put it in the SELECT around GRAPH_TABLE"
                raise span.error(
                    f"inside a pattern, an aggregate needs a variable under a quantifier; {advice}"
                ) from None
            raise relocated(error, span) from None
        return found.type

    def condition(self, column: Column, test: Test) -> Condition | None:
        return None if self.names.duck.environment.changes_meaning else condition_of(self.names, column, test)

    def is_repeatable(self, span: Span) -> bool:
        return not is_volatile(span)

    def is_steady(self, span: Span) -> bool:
        return (
            _is_plain(span)
            and not self.names.duck.environment.changed
            and self.names.plain_tables.is_steady_sql(span.sql)
        )


def _is_plain(span: Span) -> bool:
    """Whether it has no parameter and no subquery."""
    return all(token.kind != PARAMETER and token.key not in ("select", "from") for token in span)
