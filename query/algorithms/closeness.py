"""Centralities of distance, from a kernel that searches from every vertex."""

import numpy as np

from gbstore.algebra import types
from gbstore.query.algorithms.fusing import Operations, per_vertex
from gbstore.query.plan.algebra import fused, output, vector_of
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Output
from gbstore.storage.index.building import Index


def closeness(g: GraphSource) -> Output:
    """Each `vertex` and its `centrality`: one over its mean hops from those that reach it, times their share."""
    return _centrality("closeness", g)


def harmonic(g: GraphSource) -> Output:
    """Each `vertex` and its `centrality`: the sum of one over its hops from each other vertex."""
    return _centrality("harmonic", g)


def _centrality(name: str, g: GraphSource) -> Output:
    shape, kernel = vector_of(g.vertices, types.REAL), Kernel(_kernel, "closeness")
    return output(["vertex"], centrality=fused(name, [g.links()], shape, kernel, is_harmonic=name == "harmonic"))


def _kernel(ops: Operations, graph: Index, is_harmonic: bool) -> Index:
    from gbstore.kernels.cpu.algorithms.closeness import distance_sums

    reached, distances, reciprocals = distance_sums(ops.backend, ops.backend.rows(graph.matrix))
    return per_vertex(graph, reciprocals if is_harmonic else reached**2 / np.maximum(distances * (len(reached) - 1), 1))
