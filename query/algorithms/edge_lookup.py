"""Finds the edges behind pairs of vertices."""

from gbstore.algebra import types
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Table


def least_edges(g: Graph, weight: str | None, pairs: Table) -> tuple[tuple[str | Table, ...], str]:
    """For each pair (i, j), the least of the lightest edges: SQL for i, j, edge, src, dst, and the type of edge.

    A matrix has no names for its edges, so there it is NULL.
    """
    if g.edge_table is None:
        return (
            "SELECT i, j, CAST(NULL AS BIGINT) AS edge, i AS src, j AS dst FROM ",
            pairs,
            " AS pairs",
        ), types.INTEGER
    edges = g.edge_table(weight)
    ways = "SELECT src AS i, dst AS j, * FROM edges"
    if not g.directed:
        ways += " UNION ALL SELECT dst, src, * FROM edges"
    parts = (
        *("WITH edges AS (FROM ", edges, f") SELECT i, j, edge, src, dst FROM ({ways}) SEMI JOIN ", pairs),
        " AS pairs USING (i, j) QUALIFY row_number() OVER (PARTITION BY i, j ORDER BY weight, edge) = 1",
    )
    return parts, edges.columns[0].type
