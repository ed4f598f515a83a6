"""Chooses between the two forms that a SELECT or a search is bound in, once the rules have had both."""

from typing import Any

from gbstore.query.plan.nodes import Node, Table, rewrite
from gbstore.query.plan.relations import (
    Edges,
    Matched,
    Ordered,
    Project,
    Relation,
    Searchable,
    Understood,
    Where,
    runs_on_index,
)


def one_form(roots: list[Node]) -> list[Node]:
    def choose(node: Node, old: Node) -> Node:
        match node:
            case Searchable() | Matched() | Edges() | Where(advisory=True):
                return node.table
            case Understood():
                return node.table if _gains(node.table) or _lists_no_match(old) else node.typed
        return node

    return rewrite(roots, choose)


def _gains(table: Table) -> bool:
    """Whether the nodes leave DuckDB nothing to do but to pick columns and to sort."""
    while isinstance(table, Project | Ordered):
        table = table.table
    return runs_on_index(table) or not isinstance(table, Relation)


def _lists_no_match(select: Any) -> bool:
    return any(isinstance(node, Matched) for node in set(select.typed.descendants) - set(select.table.descendants))
