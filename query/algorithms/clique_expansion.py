"""The clique expansion: Eᵀ·E counts the hyperedges that two vertices share."""

from gbstore.query.plan.algebra import off_diagonal, product, union
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Plan


def clique_expansion(h: GraphSource) -> Plan:
    """The vertices `i` and `j` that share a hyperedge, and how many, `v`, they share."""
    members = union(*h.incidences())
    return off_diagonal(product(members.T, members, "plus_pair"))
