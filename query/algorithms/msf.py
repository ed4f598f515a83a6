"""A minimum spanning forest, by a kernel for Kruskal's algorithm."""

from gbstore.query.algorithms.edge_lookup import least_edges
from gbstore.query.algorithms.fusing import Operations
from gbstore.query.plan.algebra import fused, keep, output
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Table
from gbstore.query.plan.relations import Join, pick
from gbstore.storage.index.building import Index


def msf(g: GraphSource, *, weight: str | None = None) -> Table:
    """The edges of a minimum spanning forest, as `edge, src, dst, weight`.

    Direction is ignored. `weight` names a column to use in place of the graph's own weights.
    """
    g = g.undirected()
    upper = keep(g.weights(weight, "min"), lambda e: e.i < e.j)
    forest = output(["i", "j"], weight=fused("msf", [upper], upper.shape, Kernel(_kernel, "components")))
    found = Join(
        pick(forest, "weight", start="i", end="j"), least_edges(g, weight, forest), (("start", "i"), ("end", "j"))
    )
    return pick(found, "edge", "src", "dst", "weight")


def _kernel(ops: Operations, upper: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.components import spanning_forest

    return upper.holding(spanning_forest(ops.backend, ops.backend.rows(upper.matrix)))
