"""A graph as patterns see it: tables of vertices and of edges, whether they are stored or the user's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from gbstore.algebra import types
from gbstore.errors import suggestion
from gbstore.query.plan.nodes import Plan, Table
from gbstore.query.plan.relations import Field
from gbstore.query.syntax.patterns import Label
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.sql import fold, text_literal


@dataclass(eq=False)
class ElementTable:
    """Each field is over the columns of `rows`."""

    alias: str
    rows: Table
    size: float
    labels: tuple[str, ...]
    # By their folded names.
    properties: dict[str, Field]
    # What tells one element from another, and what users know it by. For a vertex they are the same.
    identity: Field
    key: Field
    key_columns: tuple[str, ...]
    # For edges, the table at each end and the identity of the vertex there.
    ends: tuple[tuple[ElementTable, Field], ...] = ()
    # Whether its rows can change only by a commit.
    steady: bool = True
    # For a stored graph's edges: how many lead from each vertex to each other, from its index.
    counts: Plan | None = None
    # Whether its texts may equal others that are spelt differently.
    may_collate: bool = False

    def as_text(self, field: Field) -> Field:
        """A key that differs from those of all other tables."""
        text = f"{text_literal(self.alias + ':')} || CAST({field.sql} AS VARCHAR)"
        return Field(field.name, types.TEXT, expression=text)


@dataclass(eq=False)
class PatternGraph:
    name: str
    tables: list[ElementTable]
    stored: StoredObject | None = None
    directed: bool = True
    # Unless it is declared over tables, its edges all end at vertices and its labels are in a column.
    is_declared: bool = False

    def of_kind(self, edges: bool) -> list[ElementTable]:
        return [table for table in self.tables if bool(table.ends) == edges]

    def check(self, label: Label, edges: bool) -> None:
        for operand in label.operands:
            self.check(operand, edges)
        name, known = label.span.at(0).text, _labels(self.of_kind(edges))
        if label.operator or not self.is_declared or fold(name) in map(fold, known):
            return
        kind, other = ("edge", "vertices") if edges else ("vertex", "edges")
        misplaced = fold(name) in map(fold, _labels(self.tables))
        hint = f"; it is a label of {other}" if misplaced else suggestion(name, known)
        raise label.span.error(f"{self.name} has no {kind} label {name}{hint}")


def _labels(tables: Iterable[ElementTable]) -> list[str]:
    return [label for table in tables for label in table.labels]


def has_label(table: ElementTable, label: Label) -> bool:
    held = [has_label(table, operand) for operand in label.operands]
    if not label.operator:
        return fold(label.span.at(0).text) in map(fold, table.labels)
    return {"&": all(held), "|": any(held), "!": not any(held), "%": bool(table.labels)}[label.operator]


def label_test(table: ElementTable, label: Label) -> str:
    """SQL for whether a row of a stored graph has the label."""
    column = table.properties.get("label")
    held = {types.TEXT: "[{}]", f"{types.TEXT}[]": "{}"}.get(column.type, "") if column else ""
    labels = held.format(column.sql) if column and held else "CAST([] AS VARCHAR[])"
    if label.operator == "%":
        return f"coalesce(list_count({labels}) > 0, false)"
    if not label.operator:
        name = text_literal(label.span.at(0).text)
        return f"coalesce(list_contains(list_transform({labels}, lambda each: lower(each)), lower({name})), false)"
    tests = [label_test(table, operand) for operand in label.operands]
    return f"({'NOT ' * (label.operator == '!')}{(' AND ' if label.operator == '&' else ' OR ').join(tests)})"
