"""The k-truss: drop the edges in fewer than k - 2 triangles, (S·S)⟨S⟩, until none is left to drop."""

from gbstore.query.algorithms.fusing import Operations
from gbstore.query.plan.algebra import combine, fused, keep, loop, off_diagonal, ones, output, product, without
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Last, Plan, Square, Table
from gbstore.query.plan.relations import pick
from gbstore.storage.index.building import Index


def k_truss(g: GraphSource, k: int) -> Table:
    """The pairs `src, dst` of the largest subgraph in which every edge is in `k` - 2 triangles or more."""
    require(k >= 2, f"k is at least 2, not {k}")
    links, kernel = g.undirected().links(), Kernel(_kernel, "truss")
    truss = (
        fused("k_truss", [links, g.vertices], links.shape, kernel, _rounds, k=k) if k > 2 else g.undirected().simple()
    )
    return pick(output(["src", "dst"], v=keep(truss, lambda e: e.i < e.j)), "src", "dst")


def _kernel(ops: Operations, graph: Index, vertices: Index, k: int) -> Index:
    from gbstore.kernels.cpu.algorithms.truss import truss

    kept = truss(ops.backend, graph.matrix.either, min(k - 2, 2**30))
    return graph.holding(ops.backend.mirror(kept))


def _rounds(links: Plan, vertices: Plan, k: int) -> Plan:
    def step(truss: Plan) -> tuple[list[Plan], Plan]:
        support = product(truss, truss, "plus_pair", mask=truss)
        kept = Square(ones(keep(support, lambda e: e.v >= k - 2)), vertices, True)
        return [kept], without(truss, kept)

    return Last(loop({"truss": Square(combine(off_diagonal(links), "any"), vertices, True)}, step))
