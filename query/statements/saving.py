"""Makes what a query binds to into a source that an object or a file can be made from."""

from collections.abc import Mapping
from typing import Any

from gbstore.errors import ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.operands import Bound
from gbstore.query.execute.planner import Planner
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Output, Plan, Query, Table
from gbstore.query.plan.relations import Edges
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.catalog.objects import EDGES, GRAPH, VERTICES, Bounds, StoredObject
from gbstore.storage.catalog.property_graphs import read_property_graphs
from gbstore.storage.database.sql import find, fold
from gbstore.storage.formats.stored import graph_source, tables_source
from gbstore.storage.ingest.create import create
from gbstore.storage.ingest.sources import Source, query_source


def require_free(old: StoredObject | None, kind: str, replacing: bool, how: str = "CREATE OR REPLACE") -> None:
    if old and old.kind != kind:
        raise ProgrammingError(f"{old.name} is already the name of a {old.kind}")
    if old and not replacing:
        raise ProgrammingError(f"the {kind} {old.name} already exists; use {how} to overwrite it")


def store(
    catalog: Catalog, name: str, kind: str, source: Source | None, options: Mapping[str, Any], old: StoredObject | None
) -> str:
    """Gives a query that describes the new object."""
    if fold(name) in read_property_graphs(catalog):
        raise ProgrammingError(f"{name} is already the name of a property graph")
    if not options.get("external"):
        catalog.require_triggers()
    catalog.create()
    return create(catalog.duck, name, kind, source, options, old)


def save(planner: Planner, bound: Bound, name: str, kind: str, replacing: bool) -> None:
    old = planner.catalog.find(name)
    require_free(old, kind, replacing, "replace=True")
    planner.duck.reach_own_schema()
    store(planner.catalog, name, kind, as_source(planner, bound, name, kind), {}, old)


def as_source(planner: Planner, bound: Bound, label: str, kind: str) -> Source:
    """A matrix keeps its axes, so that empty rows and isolated vertices survive."""
    duck, bound = planner.duck, operands.planned(bound)
    if isinstance(bound, Source):
        return bound
    if isinstance(bound, StoredObject):
        if bound.kind != kind and not (bound.is_graph and kind == "hypergraph"):
            operands.operand(bound, None, label)
        return graph_source(duck, bound, kind)
    if isinstance(bound, Edges) and bound.is_square and kind == GRAPH:
        tables = dict(zip((EDGES, VERTICES), planner.stage([bound.table, bound.sources]), strict=True))
        return tables_source(
            duck,
            label,
            tables,
            GRAPH,
            {"directed": bound.directed, "weight": "weight" if find(bound.columns, "weight") else None},
        )
    if isinstance(bound, Query) and bound.bare:
        return query_source(duck, label, f"({bound.parts[0]})")
    table = operands.as_table(bound)
    axes: dict[str, Bounds | str] = {}
    listed: dict[str, Table] = {}
    if isinstance(table, Output):
        shape = table.values[0].shape
        for name, axis in zip(table.keys, (axis for axis in (shape.rows, shape.columns) if axis.type), strict=True):
            if axis.bounds:
                axes[name] = axis.bounds
            elif axis.members:
                listed[name] = algebra.output(["key"], v=algebra.axis_keys(axis))

    rows, *keys = planner.stage([table, *listed.values()])
    axes |= {name: f"SELECT key FROM {held}" for name, held in zip(listed, keys, strict=True)}
    return query_source(duck, label, rows, axes=axes, computed=isinstance(bound, Plan | Output))
