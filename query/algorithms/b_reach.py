"""B-reachability: an edge fires once E_out · reached counts all of its out-vertices."""

from gbstore.query.plan.algebra import (
    apply,
    intersect,
    keep,
    loop,
    masked,
    output,
    product,
    reduce_rows,
    semiring,
    union,
    without,
)
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Last, Output, Plan


def b_reach(h: GraphSource, source: Keys) -> Output:
    """Each `vertex` that `source` reaches and its `level`, where a hyperedge needs all of its out-vertices."""
    tails, heads = h.incidences()
    needed = reduce_rows(tails, "plus")
    # An edge with no out-vertex waits for nothing.
    free = apply(without(reduce_rows(heads, "any"), needed), lambda e: 0)

    def step(level: Plan) -> tuple[list[Plan], Plan]:
        ready = keep(intersect(product(tails, level, "plus_pair"), needed, "eq"), lambda e: e.v)
        fired = union(masked(product(tails, level, "max_second"), ready), free)
        reached = product(heads.T, fired, semiring("min", lambda e: e.y + 1), mask=level, complement=True)
        return [union(level, reached)], reached

    start = apply(h.among_vertices(source, "source"), lambda e: 0)
    return output(["vertex"], level=Last(loop({"level": start}, step)))
