"""Label propagation: every vertex takes the label that most of its neighbours have, the least of a tie."""

from gbstore.query.algorithms.fusing import Operations, named_by_vertex
from gbstore.query.plan.algebra import (
    apply,
    combine,
    fused,
    keep,
    loop,
    moved,
    off_diagonal,
    on_axes,
    output,
    product,
    reduce_rows,
    scale_rows,
    union,
    vector_of,
)
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Indicator, Kernel, Last, Output, Plan
from gbstore.storage.index.building import Index


def cdlp(g: GraphSource, *, iterations: int = 10) -> Output:
    """Each `vertex` and its `label`, after `iterations` rounds of taking the commonest label among its neighbours."""
    require(iterations >= 0, "iterations cannot be negative")
    shape, kernel = vector_of(g.vertices, g.key_type), Kernel(_kernel, "labels")
    label = fused("cdlp", [g.links(), g.vertices], shape, kernel, _rounds, directed=g.directed, iterations=iterations)
    return output(["vertex"], label=label)


def _kernel(ops: Operations, graph: Index, vertices: Index, directed: bool, iterations: int) -> Index:
    from gbstore.kernels.cpu.algorithms.labels import propagated

    return named_by_vertex(ops, graph, propagated(ops.backend, graph.matrix.either, directed, iterations), vertices)


def _rounds(links: Plan, vertices: Plan, directed: bool, iterations: int) -> Plan:
    simple = combine(off_diagonal(links), "any")
    # A neighbour in both directions votes twice.
    voters = union(simple, simple.T, "plus") if directed else simple

    def step(label: Plan) -> tuple[list[Plan], Plan]:
        votes = product(voters, on_axes(Indicator(label), voters.shape), "plus_first")
        winners = keep(scale_rows(reduce_rows(votes, "max"), votes, "eq"), lambda e: e.v)
        following = union(reduce_rows(apply(winners, lambda e: e.j), "min"), label)
        return [following], moved(label, following)

    return Last(loop({"label": apply(vertices, lambda e: e.i)}, step, times=iterations))
