"""Chooses between the two forms that a SELECT or a search is bound in, once the rules have had both."""

from gbstore.query.plan.nodes import Node, Table, rewrite
from gbstore.query.plan.relations import Ordered, Project, Relation, Searchable, Understood, Where, runs_on_index


def one_form(roots: list[Node]) -> list[Node]:
    def choose(node: Node, old: Node) -> Node:
        match node:
            case Searchable() | Where(advisory=True):
                return node.table
            case Understood():
                return node.table if _gains(node.table) else node.typed
        return node

    return rewrite(roots, choose)


def _gains(table: Table) -> bool:
    """Whether the nodes leave DuckDB nothing to do but to pick columns and to sort."""
    while isinstance(table, Project | Ordered):
        table = table.table
    return runs_on_index(table) or not isinstance(table, Relation)
