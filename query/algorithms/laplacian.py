"""The Laplacian EᵀWE, where a row of E is +1 at an edge's head and -1 at its tail.

Multiplied out it is D - S, with S the undirected weights less the self-loops, whose rows of E are zero.
"""

from gbstore.query.plan.algebra import apply, off_diagonal, reduce_rows, union
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Diagonal, Plan


def laplacian(g: GraphSource, *, weight: str | None = None) -> Plan:
    """The Laplacian matrix D - A of the undirected graph, as `i, j, v`. `weight` names another column of weights."""
    weights = off_diagonal(g.undirected().weights(weight, "plus"))
    return union(Diagonal(reduce_rows(weights, "plus")), apply(weights, lambda e: -e.v))
