from dataclasses import replace

from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Product, Stored, Transpose
from gbstore.query.rules.context import Context
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, GRAPH


def read_adjacency(node: Plan, context: Context) -> Plan:
    """E_outᵀ +.× E_in is a directed graph's adjacency, whose index is stored."""
    match node:
        case Product(Transpose(Stored(tails)), Stored(heads), semiring, None) if semiring.name == "plus_times":
            graph = tails.owner
            if (graph.kind, graph.directed, heads.owner, tails.part, heads.part) == (GRAPH, True, graph, E_OUT, E_IN):
                assert tails.j
                return algebra.combine(Stored(replace(heads, part=ADJACENCY, i=tails.j)), "plus")
    return node
