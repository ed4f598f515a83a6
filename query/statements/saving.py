"""Makes what a query binds to into a source that an object or a file can be made from."""

from gbstore.errors import ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.binder import Binder
from gbstore.query.bind.operands import Bound
from gbstore.query.execute.executor import Executor
from gbstore.query.execute.runner import Runner
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Output, Plan, Query, Table
from gbstore.storage.catalog.objects import Bounds, StoredObject
from gbstore.storage.formats.stored import graph_source
from gbstore.storage.ingest.create import create
from gbstore.storage.ingest.sources import Source, query_source


def require_free(old: StoredObject | None, kind: str, replacing: bool, how: str = "CREATE OR REPLACE") -> None:
    if old and old.kind != kind:
        raise ProgrammingError(f"{old.name} is already the name of a {old.kind}")
    if old and not replacing:
        raise ProgrammingError(f"the {kind} {old.name} already exists; use {how} to overwrite it")


def save(runner: Runner, binder: Binder, bound: Bound, name: str, kind: str, replacing: bool) -> None:
    old = binder.catalog.find(name)
    require_free(old, kind, replacing, "replace=True")
    create(runner.session, name, kind, as_source(runner, bound, name, kind), {}, old)


def as_source(runner: Runner, bound: Bound, label: str, kind: str) -> Source:
    """A matrix keeps its axes, so that empty rows and isolated vertices survive."""
    session = runner.session
    if isinstance(bound, Source):
        return bound
    if isinstance(bound, StoredObject):
        if bound.kind != kind and not (bound.is_graph and kind == "hypergraph"):
            operands.operand(bound, None, label)
        return graph_source(session, bound, kind)
    if isinstance(bound, Query) and bound.bare:
        return query_source(session, label, f"({bound.parts[0]})")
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

    def store(executor: Executor, tables: list[Table]) -> list[str]:
        results = [executor.rows(table) for table in tables]
        # Rows that are already in memory need no copy.
        return [
            f"({sql})" if rows.in_memory else session.scratch(sql) for rows in results for sql in [executor.sql(rows)]
        ]

    rows, *keys = runner.run([table, *listed.values()], store)
    axes |= {name: f"SELECT key FROM {held}" for name, held in zip(listed, keys, strict=True)}
    return query_source(session, label, rows, axes=axes, computed=isinstance(bound, Plan | Output))
