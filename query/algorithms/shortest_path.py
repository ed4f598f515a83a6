"""One shortest path: the search tree of sssp, followed back from the target."""

from gbstore.algebra import types
from gbstore.query.algorithms.bfs import least_parents, levels
from gbstore.query.algorithms.edge_lookup import least_edges
from gbstore.query.algorithms.sssp import distances, tight_edges
from gbstore.query.plan.algebra import masked, on_axes, output
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Indicator, Query, Square
from gbstore.storage.database.sql import Column


def shortest_path(g: Graph, source: Keys, target: Keys, *, weight: str | None = None) -> Query:
    require(target.count() == 1, "target takes one vertex")
    lengths = g.weights(weight, "min", combined=False)
    start, end = g.among_vertices(source, "source").T, g.among_vertices(target, "target").T
    distance = distances(lengths, start, g.vertices)
    tight = tight_edges(lengths, distance, g.vertices)
    level = levels(tight, start)
    parent = least_parents(tight, level)
    back = Square(on_axes(Indicator(parent.T), tight.shape), g.vertices, False)
    path = levels(back, masked(end, level))
    steps = output(["vertex"], step=masked(level, path).T, distance=distance.T)
    edges, edge_type = least_edges(
        g, weight, output(["i", "j"], v=on_axes(Indicator(masked(parent, path).T), tight.shape).T)
    )
    parts = (
        "SELECT step, vertex, edge, distance FROM ",
        steps,
        " AS steps LEFT JOIN (",
        *edges,
        ") ON vertex = j ORDER BY step",
    )
    found = (types.INTEGER, g.key_type, edge_type, lengths.shape.value)
    return Query(parts, tuple(map(Column, ("step", "vertex", "edge", "distance"), found)))
