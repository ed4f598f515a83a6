"""A maximum flow between pairs of vertices, shared out among their parallel edges."""

from gbstore.algebra import types
from gbstore.algebra.expressions import call
from gbstore.query.algorithms.fusing import Operations, on_vertices
from gbstore.query.plan.algebra import apply, fused, masked, output, union
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Kernel, Square, Table
from gbstore.query.plan.relations import Field, Join, project
from gbstore.storage.index.building import Index


def max_flow(g: GraphSource, source: Keys, target: Keys, *, weight: str | None = None) -> Table:
    """Every edge as `edge, src, dst`, and its `flow` in a greatest flow from `source` to `target`.

    The weights, or the column `weight`, are the capacities. An undirected edge's flow may be negative.
    """
    capacity = g.weights(weight, "plus", negative=False)
    both_ways = union(capacity, apply(capacity.T, lambda e: 0))
    inputs = [
        Square(both_ways, g.vertices, False),
        g.among_vertices(source, "source"),
        g.among_vertices(target, "target"),
    ]
    flow, type = fused("max_flow", inputs, capacity.shape, Kernel(_kernel, "flows")), capacity.shape.value
    edges = g.weighted_edges(weight)
    if edges is None:
        pairs = output(["src", "dst"], flow=apply(masked(flow, capacity), lambda e: call("greatest", e.v, 0)))
        return project(pairs, [Field.null("edge", types.INTEGER), *map(Field.of, pairs.columns)])
    # Parallel edges fill up in order.
    ends = "src, dst" if g.directed else "least(src, dst), greatest(src, dst)"
    room, net = f"CAST(weight AS {type})", "greatest(net, 0)" if g.directed else "net"
    earlier = "ORDER BY edge, weight, src ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
    before = f"sum({room}) OVER (PARTITION BY {ends} {earlier})"
    share = f"CAST(sign({net}) * least({room}, greatest(abs({net}) - coalesce({before}, 0), 0)) AS {type})"
    joined = Join(edges, output(["i", "j"], net=flow), (("src", "i"), ("dst", "j")))
    return project(joined, [*map(Field.of, edges.columns[:3]), Field("flow", type, expression=share)])


def _kernel(ops: Operations, graph: Index, source: Index, target: Index) -> Index:
    from gbstore.kernels.cpu.algorithms.flows import net_flow

    ends = [on_vertices(ops, graph, end.T).columns.tolist() for end in (source, target)]
    require(len(ends[0]) == len(ends[1]) == 1 and ends[0] != ends[1], "max_flow takes one source, and one other target")
    capacity = ops.backend.rows(graph.matrix)
    if capacity.values.dtype.kind == "i" and capacity.values.max(initial=0) >= 2**62:
        raise OverflowError
    return graph.holding(net_flow(ops.backend, capacity, ends[0][0], ends[1][0]))
