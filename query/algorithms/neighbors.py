"""The vertices one edge away: the pattern of source · A."""

from gbstore.query.plan.algebra import combine, output, product
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.graph import GraphSource
from gbstore.query.plan.nodes import Restrict, Table
from gbstore.query.plan.relations import pick, searchable


def neighbors(g: GraphSource, source: Keys, *, direction: str = "out") -> Table:
    """Each distinct `vertex` that an edge joins `source` to.

    `source` is a key or several. `direction` is 'out', 'in' or 'both'. An unknown source is a ProgrammingError.
    """
    links = g.towards(direction).links()
    sources = g.among_vertices(source, "source")
    leaving = combine(Restrict(links.T if direction == "in" else links, sources), "any")
    reached = output(["vertex"], v=product(sources.T, leaving, "any_pair").T)
    return searchable(pick(reached, "vertex"), g.search("neighbors", direction, source))
