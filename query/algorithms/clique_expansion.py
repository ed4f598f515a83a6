"""The clique expansion: Eᵀ·E counts the hyperedges that two vertices share."""

from gbstore.query.plan.algebra import off_diagonal, product, union
from gbstore.query.plan.graph import Graph
from gbstore.query.plan.nodes import Plan


def clique_expansion(h: Graph) -> Plan:
    members = union(*h.incidences())
    return off_diagonal(product(members.T, members, "plus_pair"))
