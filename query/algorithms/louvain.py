"""Louvain and Leiden communities, by a kernel that moves one vertex at a time."""

from math import inf

from gbstore.query.algorithms.fusing import Operations, named_by_vertex
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Output
from gbstore.storage.index.building import Index


def louvain(g: GraphSource, *, weight: str | None = None, resolution: float = 1, seed: int = 0) -> Output:
    """Each `vertex` and its `community`, named by its least vertex, by the Louvain method.

    Direction is ignored, and edges count by their weights, or by the column `weight`. A higher `resolution` gives
    smaller communities. One `seed` always gives the same answer.
    """
    return _communities("louvain", g, weight, resolution, seed)


def leiden(g: GraphSource, *, weight: str | None = None, resolution: float = 1, seed: int = 0) -> Output:
    """Each `vertex` and its `community`, as for `louvain`, by the Leiden method. Each one is connected."""
    return _communities("leiden", g, weight, resolution, seed)


def _communities(method: str, g: GraphSource, weight: str | None, resolution: float, seed: int) -> Output:
    require(0 <= resolution < inf, f"resolution is a number from 0 up, not {resolution}")
    require(seed >= 0, "seed cannot be negative")
    weights = g.undirected().weights(weight, "plus", negative=False)
    shape, kernel = vector_of(g.vertices, g.key_type), Kernel(_kernel, "louvain")
    community = fused(method, [weights], shape, kernel, resolution=resolution, seed=seed, connected=method == "leiden")
    return output(["vertex"], community=community)


def _kernel(ops: Operations, graph: Index, resolution: float, seed: int, connected: bool) -> Index:
    from gbstore.kernels.cpu.algorithms.louvain import communities

    return named_by_vertex(
        ops, graph, communities(ops.backend, graph.matrix.either, float(resolution), seed, connected)
    )
