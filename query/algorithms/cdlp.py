"""Label propagation: every vertex takes the label that most of its neighbours have, the least of a tie."""

from gbstore.query.plan.algebra import (
    apply,
    keep,
    loop,
    moved,
    on_axes,
    output,
    product,
    reduce_rows,
    scale_rows,
    union,
)
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Indicator, Last, Output, Plan


def cdlp(g: GraphSource, *, iterations: int = 10) -> Output:
    """Each `vertex` and its `label`, after `iterations` rounds of taking the commonest label among its neighbours."""
    require(iterations >= 0, "iterations cannot be negative")
    # A neighbour in both directions votes twice.
    voters = union(g.simple(), g.simple().T, "plus") if g.directed else g.simple()

    def step(label: Plan) -> tuple[list[Plan], Plan]:
        votes = product(voters, on_axes(Indicator(label), voters.shape), "plus_first")
        winners = keep(scale_rows(reduce_rows(votes, "max"), votes, "eq"), lambda e: e.v)
        following = union(reduce_rows(apply(winners, lambda e: e.j), "min"), label)
        return [following], moved(label, following)

    return output(["vertex"], label=Last(loop({"label": apply(g.vertices, lambda e: e.i)}, step, times=iterations)))
