"""The k-truss: drop the edges in fewer than k - 2 triangles, (S·S)⟨S⟩, until none is left to drop."""

from gbstore.query.plan.algebra import keep, loop, ones, output, product, without
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Last, Plan, Square, Table
from gbstore.query.plan.relations import pick


def k_truss(g: GraphSource, k: int) -> Table:
    """The pairs `src, dst` of the largest subgraph in which every edge is in `k` - 2 triangles or more."""
    require(k >= 2, f"k is at least 2, not {k}")

    def step(truss: Plan) -> tuple[list[Plan], Plan]:
        support = product(truss, truss, "plus_pair", mask=truss)
        kept = Square(ones(keep(support, lambda e: e.v >= k - 2)), g.vertices, True)
        return [kept], without(truss, kept)

    simple = g.undirected().simple()
    truss = Last(loop({"truss": simple}, step)) if k > 2 else simple
    return pick(output(["src", "dst"], v=keep(truss, lambda e: e.i < e.j)), "src", "dst")
