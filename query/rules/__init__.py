"""Rewrites, one a file. Every rule is offered every node of its kind."""

from collections.abc import Callable
from typing import Any

from gbstore.errors import InternalError
from gbstore.query.plan.forms import one_form
from gbstore.query.plan.nodes import Node, Plan, Product, Table, rewrite, shared_nodes
from gbstore.query.rules.cancel_transposes import cancel_transposes
from gbstore.query.rules.context import Context
from gbstore.query.rules.count_triangles import count_triangles
from gbstore.query.rules.eliminate_variables import eliminate_variables
from gbstore.query.rules.expand_through_index import expand_through_index
from gbstore.query.rules.fuse_product import fuse_product
from gbstore.query.rules.intersect_cycles import intersect_cycles
from gbstore.query.rules.look_up_rows import look_up_rows
from gbstore.query.rules.push_mask import push_mask
from gbstore.query.rules.push_submatrix import push_submatrix
from gbstore.query.rules.push_transpose import push_transpose
from gbstore.query.rules.push_where import push_where
from gbstore.query.rules.read_adjacency import read_adjacency
from gbstore.query.rules.recognise_product import recognise_product
from gbstore.query.rules.reorder_products import reorder_products
from gbstore.query.rules.search_locally import search_locally

Rule = Callable[[Any, Context], Node]
# Each pass runs until nothing changes. Later ones hide the shapes that earlier ones look for.
ON_TABLES: tuple[tuple[Rule, ...], ...] = (
    (push_where, eliminate_variables),
    (intersect_cycles,),
    (look_up_rows, search_locally, expand_through_index, recognise_product),
)
ON_MATRICES: tuple[tuple[Rule, ...], ...] = (
    (cancel_transposes, read_adjacency, count_triangles, push_transpose, push_mask, push_submatrix),
    (reorder_products,),
    (fuse_product,),
)
_MOST_SWEEPS = 50


def optimise(roots: list[Node], context: Context) -> list[Node]:
    for rules in ON_TABLES:
        roots = _settle(roots, Table, rules, context)
    roots = one_form(roots)
    for rules in ON_MATRICES:
        roots = _settle(roots, Plan, rules, context)
    if any(isinstance(node, Product) for node in context.shared):
        context.fired.add("share_subexpressions")
    return roots


def _settle(roots: list[Node], kind: type, rules: tuple[Rule, ...], context: Context) -> list[Node]:
    def change(node: Node, old: Node) -> Node:
        for rule in rules if isinstance(node, kind) else ():
            node = _apply(rule, node, context)
        if old in shared:
            context.shared.add(node)
        return node

    for _ in range(_MOST_SWEEPS):
        shared, context.shared = shared_nodes(*roots), set()
        before, roots = roots, rewrite(roots, change)
        if roots == before:
            break
    return roots


def _types(node: Node) -> object:
    return node.shape.types if isinstance(node, Plan) else getattr(node, "columns", None)


def _apply(rule: Rule, node: Node, context: Context) -> Node:
    changed = rule(node, context)
    if changed is not node:
        if _types(changed) != _types(node):
            raise InternalError(f"{rule.__name__} changed a type from {_types(node)} to {_types(changed)}")
        context.fired.add(rule.__name__)
    return changed
