"""A minimum spanning forest: a kernel finds its pairs of vertices, and DuckDB the edges between them."""

from gbstore.algebra import types
from gbstore.query.algorithms.fusing import Operations
from gbstore.query.plan.algebra import combine, fused, keep, masked, output
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Plan, Table
from gbstore.query.plan.relations import Aggregate, Concat, Field, Join, Measure, pick, project
from gbstore.storage.database.sql import as_value
from gbstore.storage.index.building import Index

_COLUMNS = ("edge", "src", "dst", "weight")


def msf(g: GraphSource, *, weight: str | None = None) -> Table:
    """The edges of a minimum spanning forest, as `edge, src, dst, weight`.

    Direction is ignored. `weight` names a column to use in place of the graph's own weights.
    """
    g = g.undirected()
    lengths, edges = g.weights(weight, "min", combined=False), g.weighted_edges(weight)
    forest = fused("msf", [lengths], lengths.shape.holding(types.BOOLEAN), Kernel(_kernel, "forests"))
    if edges is None:
        found = output(["src", "dst"], weight=masked(combine(lengths, "min"), forest))
        return project(found, [Field.null("edge", types.INTEGER), *map(Field.of, found.columns)])
    # Most pairs have one edge, and so need no grouping.
    single, parallel = (_between(edges, keep(forest, test)) for test in ("NOT v", "v"))
    least = (Measure(c.name, c.type, "arg_min", (c.name, "weight", "edge", "src")) for c in edges.columns)
    rows = Concat((pick(single, *_COLUMNS), pick(Aggregate(parallel, ("low", "high"), tuple(least)), *_COLUMNS)))
    length = Field("weight", lengths.shape.value, expression=as_value("weight", lengths.shape.value))
    return project(rows, [*map(Field.of, rows.columns[:3]), length])


def _between(edges: Table, pairs: Plan) -> Table:
    """The edges that join those pairs in either direction, with their `low` and `high` ends."""
    ends = (("low", "least(src, dst)"), ("high", "greatest(src, dst)"))
    fields = (Field(name, edges.columns[1].type, expression=sql) for name, sql in ends)
    ordered = project(edges, [*map(Field.of, edges.columns), *fields])
    return Join(ordered, pick(output(["i", "j"], v=pairs), "i", "j"), (("low", "i"), ("high", "j")), "semi")


def _kernel(ops: Operations, graph: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.forests import spanning_forest

    return graph.holding(spanning_forest(ops.backend, graph.matrix.either))
