"""The s-line graph: E·Eᵀ counts the vertices that two hyperedges share."""

from gbstore.query.plan.algebra import keep, product, union
from gbstore.query.plan.calls import require
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Plan


def line_graph(h: GraphSource, *, s: int = 1) -> Plan:
    """The edges `i` and `j` that share at least `s` vertices, and how many, `v`, they share."""
    require(s >= 1, f"s is at least 1, not {s}")
    members = union(*h.incidences())
    return keep(product(members, members.T, "plus_pair"), lambda e: e.i.differs(e.j) & (e.v >= s))
