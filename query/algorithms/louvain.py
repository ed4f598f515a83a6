"""Louvain communities, by a kernel that moves one vertex at a time."""

from math import inf

from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Output


def louvain(g: Graph, *, weight: str | None = None, resolution: float = 1, seed: int = 0) -> Output:
    require(0 <= resolution < inf, f"resolution is a number from 0 up, not {resolution}")
    require(seed >= 0, "seed cannot be negative")
    weights = g.undirected().weights(weight, "plus", negative=False)
    community = fused("louvain", [weights], vector_of(g.vertices, g.key_type), resolution=resolution, seed=seed)
    return output(["vertex"], community=community)
