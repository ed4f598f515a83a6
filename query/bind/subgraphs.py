"""`subgraph`, and the other graphs that are only a table of edges and one of vertices."""

import json
from collections.abc import Callable, Mapping, Sequence

from gbstore.errors import NotSupportedError, ProgrammingError
from gbstore.query.bind import operands
from gbstore.query.bind.names import Names
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Edges, Join, pick
from gbstore.storage.catalog.objects import EDGES, GRAPH, HYPERGRAPH, VERTICES, StoredObject
from gbstore.storage.database.sql import fold, quote, text_literal

SUBGRAPH = "subgraph"
# From Python, each parameter of its conditions is an option, with this before its name.
GIVEN = "given_"
# Gives the rows of a table that meet a condition.
Filter = Callable[[Table], Table]


def tables_of(names: Names, graph: operands.Bound, label: str) -> Edges:
    if isinstance(graph, StoredObject) and graph.kind == GRAPH:
        edges, vertices = (operands.stored_rows(names.duck, graph, role) for role in (EDGES, VERTICES))
        return Edges(edges, vertices, vertices, True, graph.directed)
    if isinstance(graph, Edges) and graph.is_square:
        return graph
    raise ProgrammingError(f"{label} is not a stored graph, a subgraph, or an edge table over one table of vertices")


def subgraph(names: Names, graph: operands.Bound, label: str, filters: Mapping[str, Filter]) -> Edges:
    """The part of the graph `g` whose `edges` and `vertices` meet two SQL conditions, which may have parameters.

    It keeps the direction, the edges' numbers, the properties, and every vertex that passes.
    """
    whole = tables_of(names, graph, label)
    edges = filters[EDGES](whole.table) if EDGES in filters else whole.table
    vertices = filters[VERTICES](whole.sources) if VERTICES in filters else whole.sources
    for end in ("src", "dst") if VERTICES in filters else ():
        edges = Join(edges, pick(vertices, **{"#key": vertices.columns[0].name}), ((end, "#key"),), "semi")
    return Edges(edges, vertices, vertices, True, whole.directed)


def attached_graph(names: Names, name: Sequence[str]) -> Edges | None:
    """`other.g`, read from its tables. Its index is another file's, and is not used."""
    if (
        len(name) != 2
        or fold(name[0]) == fold(names.duck.database)
        or not names.is_table([name[0], "_gbstore", "objects"])
    ):
        return None
    database = quote(name[0])
    wanted = f"lower(name) = lower({text_literal(name[1])})"
    for kind, options in names.duck.run(f"SELECT kind, options FROM {database}._gbstore.objects WHERE {wanted}"):
        if kind == HYPERGRAPH:
            raise NotSupportedError(f"an attached hypergraph is read by its matrices, such as {'.'.join(name)}.e_out")
        if kind == GRAPH:
            edges, vertices = (
                operands.table_named(names.duck, f"{database}.{quote(name[1])}.{role}") for role in (EDGES, VERTICES)
            )
            return Edges(edges, vertices, vertices, True, json.loads(options)["directed"])
    return None
