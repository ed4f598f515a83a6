"""What the searches share. A search is a row of a matrix: the only row, or one for each source."""

from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Diagonal, Output, Plan


def starting_rows(g: GraphSource, source: Keys, each: bool) -> Plan:
    sources = g.among_vertices(source, "source")
    return Diagonal(sources) if each else sources.T


def search_output(each: bool, **values: Plan) -> Output:
    if each:
        return algebra.output(["source", "vertex"], **values)
    return algebra.output(["vertex"], **{name: plan.T for name, plan in values.items()})
