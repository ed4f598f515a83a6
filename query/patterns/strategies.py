"""The ways to a pattern's answer other than its joins, and when each pays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product as choices

from gbstore.algebra import types
from gbstore.query.patterns.cores import best_order, in_order
from gbstore.query.patterns.counting import Counter, NotASum, steps_of
from gbstore.query.patterns.elements import Elements, computed, joined, names_of, with_fields
from gbstore.query.patterns.joins import rows_of, with_conditions
from gbstore.query.patterns.model import EDGE, BoundPattern, Clause, Expression, Variable, uses_of
from gbstore.query.plan import algebra
from gbstore.query.plan.key_vectors import key_vector
from gbstore.query.plan.nodes import Output, Table
from gbstore.query.plan.relations import (
    Aggregate,
    Concat,
    Condition,
    Field,
    Matched,
    Measure,
    Tuples,
    Where,
    pick,
    project,
)
from gbstore.storage.database.sql import quote

# Below these, DuckDB's joins are over before the kernels would have begun.
_FEW_EDGES, _FEW_STEPS = 20_000, 5e6
_TIMES = "#times"


def matched(pattern: BoundPattern) -> Table:
    return Matched(rows_of(pattern, pattern.columns), _Strategies(pattern))


def _is_large(clauses: Sequence[Clause]) -> bool:
    """Whether it reads whole tables, through more than one edge."""
    edges = [sum(t.size for t in tables) for clause in clauses for v, tables in clause.tables.items() if v.kind == EDGE]
    first = clauses[0]
    anchors = (v for v in first.tables if first.is_anchored(v) and v.kind != EDGE)
    return len(edges) > 1 and sum(edges) > _FEW_EDGES and not any(_is_by_key(first, vertex) for vertex in anchors)


def _is_by_key(clause: Clause, vertex: Variable) -> bool:
    tested = (vertex.attributes[c.test.column] for c in clause.local[vertex] if c.test and c.test.operator == "in")
    fields = ((attribute.of(table), table) for attribute in tested for table in clause.tables[vertex])
    return any(field and field.source and field.source in table.key_columns for field, table in fields)


@dataclass(eq=False)
class _Strategies:
    pattern: BoundPattern

    def aggregated(self, aggregate: Aggregate, conditions: tuple[Condition, ...], engine: str) -> Table | None:
        pattern, measures = self.pattern, aggregate.measures
        names = [*aggregate.keys, *(name for m in measures for name in m.operands), *(c.column for c in conditions)]
        values = {name: pattern.columns[name] for name in names}
        if not all(value.repeatable for value in values.values()):
            return None
        if any(route.is_walked for clause in pattern.clauses for route in clause.routes):
            if not (values and all(m.distinct or m.function in ("min", "max") for m in measures)):
                return None
            rows = rows_of(pattern, values, as_set=True)
            return aggregate.changed(table=Where(rows, conditions) if conditions else rows)
        if engine == "auto" and (any(c.operator == "in" for c in conditions) or not _is_large(pattern.clauses)):
            return None
        try:
            rows = self._counted(values, engine in ("auto", "numba"))
            return _weighted(aggregate, Where(rows, conditions) if conditions else rows)
        except NotASum:
            return None

    def _counted(self, values: dict[str, Expression], has_kernels: bool) -> Table:
        """The values, and how many matches have them."""
        clause, *optional = self.pattern.clauses
        read = [v for v in clause.tables if any(v in value.variables for value in values.values())]
        steps = [step for step in steps_of(clause) if step[1].edge in read]
        kept = list(dict.fromkeys([*(v for a, _, b in steps for v in (a, b)), *(v for v in read if v.kind != EDGE)]))
        is_elsewhere = any(not value.variables <= set(read) for value in values.values())
        if len(kept) > 2 or len(steps) > 1 or is_elsewhere or not all(each.optional for each in optional):
            raise NotASum
        later = [c for c in clause.conditions if c.variables <= {*kept, *read} and c.repeatable and c.existence is None]
        earlier = [condition for condition in clause.conditions if condition not in later]
        counter, parts = Counter(clause, earlier, has_kernels, optional, steps[0][1].edge if steps else None), []
        keys = [vertex.identity.name for vertex in kept]
        for tables in choices(*(clause.tables[vertex] for vertex in kept)):
            if counts := counter.counts(kept, dict(zip(kept, tables, strict=True))):
                texts = (
                    t.as_text(Field(*v.identity, v.identity.name))
                    for v, t in zip(kept, tables, strict=True)
                    if not v.table
                )
                found = algebra.output(keys, **{_TIMES: counts})
                if not (values or later):
                    return found
                parts.append(with_fields(found, *texts))
        if not parts:
            raise NotASum
        rows = Concat(tuple(parts)) if parts[1:] else parts[0]
        elements = Elements(clause, uses_of([*values.values(), *later]))
        for step in steps:
            rows = joined(rows, elements.hop(*step), {step[0].identity.name, step[2].identity.name})
        for vertex in kept:
            if not {column.name for column in elements.columns(vertex)} <= set(names_of(rows)):
                rows = joined(rows, elements.vertices(vertex), [vertex.identity.name])
        return computed(with_conditions(rows, later), values, _TIMES)

    def intersected(self, engine: str) -> Table | None:
        pattern, clause = self.pattern, self.pattern.clauses[0]
        if engine != "numba" and not (engine == "auto" and _is_large([clause])):
            return None
        try:
            counter = Counter(clause, (), True)
            [tables] = counter.table_choices({})
        except (NotASum, ValueError):
            return None
        factors = counter.factors(tables, {v: n for n, v in enumerate(counter.vertices)}, *counter.parts(tables))
        core = factors.among(factors.core())
        if not core.domains or not all(counter.vertices[number].table for number in core.domains):
            return None
        steps, order = best_order(core, None)
        if engine == "auto" and steps < _FEW_STEPS:
            return None
        matrices, links = in_order(core, order)
        names = tuple(counter.vertices[number].identity.name for number in order)
        return rows_of(pattern, pattern.columns, Tuples(names, tuple(map(core.weight, order)), tuple(matrices), links))


def _weighted(aggregate: Aggregate, rows: Table) -> Table:
    """The aggregate of rows that each stand for as many as their column of times says."""
    if isinstance(rows, Output) and all(m.function == "count" and not m.operands for m in aggregate.measures):
        # A bare count is the scalar itself, or 0 if that has no entry, and leaves DuckDB nothing to do.
        zero = algebra.total(algebra.apply(key_vector([0], types.INTEGER, "count"), lambda e: 0), "any")
        counted = algebra.output([], total=algebra.union(rows.values[0], zero))
        return pick(counted, **{measure.name: "total" for measure in aggregate.measures})
    fields, measures, results = [], [], [Field.of(column) for column in aggregate.columns[: len(aggregate.keys)]]
    for measure in aggregate.measures:
        name, times = f"{measure.name} term", quote(_TIMES)
        if measure.distinct or measure.function in ("min", "max"):
            measures.append(measure)
            results.append(Field(measure.name, measure.type, measure.name))
            continue
        if measure.operator or measure.type == "BIGNUM":
            raise NotASum
        value = quote(measure.operands[0]) if measure.operands else times
        if measure.function == "count":
            term, total = f"CASE WHEN {value} IS NOT NULL THEN {times} END", f"coalesce({quote(measure.name)}, 0)"
        else:
            term, total = f"CAST({value} AS {measure.type}) * {times}", quote(measure.name)
        fields.append(Field(name, types.INTEGER if measure.function == "count" else measure.type, expression=term))
        measures.append(
            Measure(measure.name, "HUGEINT" if measure.function == "count" else measure.type, "sum", (name,))
        )
        results.append(Field(measure.name, measure.type, expression=f"CAST({total} AS {measure.type})"))
    return project(Aggregate(with_fields(rows, *fields), aggregate.keys, tuple(measures)), results)
