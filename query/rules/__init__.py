"""Rewrites, one a file, and then the choice of engine."""

from collections.abc import Callable

from gbstore.errors import InternalError
from gbstore.query.plan.nodes import Node, Plan, Product, Restrict, Transpose, rewrite, shared_nodes, walk
from gbstore.query.rules.cancel_transposes import cancel_transposes
from gbstore.query.rules.context import Context
from gbstore.query.rules.count_triangles import count_triangles
from gbstore.query.rules.fuse_product import fuse_product
from gbstore.query.rules.push_mask import push_mask
from gbstore.query.rules.push_submatrix import push_submatrix
from gbstore.query.rules.push_transpose import push_transpose
from gbstore.query.rules.read_adjacency import read_adjacency
from gbstore.query.rules.reorder_products import reorder_products

Rule = Callable[[Plan, Context], Plan]

# Each pass runs until nothing changes. Later ones hide the shapes that earlier ones look for.
PASSES: tuple[tuple[Rule, ...], ...] = (
    (cancel_transposes, read_adjacency, count_triangles, push_transpose, push_mask, push_submatrix),
    (reorder_products,),
    (fuse_product,),
)
_MOST_SWEEPS = 50


def optimise(roots: list[Node], context: Context) -> list[Node]:
    found = walk(*roots)
    has_product = any(isinstance(node, Product) for node in found)
    if not has_product and not any(isinstance(node, Restrict) or _turns_twice(node) for node in found):
        return roots
    for rules in PASSES if has_product else PASSES[:1]:
        for _ in range(_MOST_SWEEPS):
            before, roots = roots, _sweep(roots, rules, context)
            if roots == before:
                break
    if any(isinstance(node, Product) for node in context.shared):
        context.fired.add("share_subexpressions")
    return roots


def _turns_twice(node: Node) -> bool:
    return isinstance(node, Transpose) and isinstance(node.a, Transpose)


def _sweep(roots: list[Node], rules: tuple[Rule, ...], context: Context) -> list[Node]:
    shared, context.shared = shared_nodes(*roots), set()

    def change(node: Node, old: Node) -> Node:
        for rule in rules:
            node = _apply(rule, node, context) if isinstance(node, Plan) else node
        if old in shared:
            context.shared.add(node)
        return node

    return rewrite(roots, change)


def _apply(rule: Rule, node: Plan, context: Context) -> Plan:
    changed = rule(node, context)
    if changed is not node:
        if changed.shape.types != node.shape.types:
            raise InternalError(f"{rule.__name__} changed a type from {node.shape.types} to {changed.shape.types}")
        context.fired.add(rule.__name__)
    return changed
