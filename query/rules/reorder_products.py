from gbstore.algebra.semirings import Definition
from gbstore.errors import ProgrammingError
from gbstore.query.physical.estimates import Size, multiply
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Product, Transpose
from gbstore.query.rules.context import Context
from gbstore.query.rules.push_transpose import turned

_LONGEST_CHAIN = 12
# Estimates are rough, so the user's order stands unless another is clearly cheaper.
_CLEAR_GAIN = 0.7


def reorder_products(node: Plan, context: Context) -> Plan:
    """(AB)C = A(BC), in one semiring whose ⊗ associates, distributes over ⊕ on both sides and reads no keys."""
    if not (isinstance(node, Product) and _lawful(node) and node.semiring.definition):
        return node
    definition = node.semiring.definition
    (left, left_cost), (right, right_cost) = (_factors(side, definition, context) for side in (node.a, node.b))
    factors = left + right
    if not 2 < len(factors) <= _LONGEST_CHAIN:
        return node
    cost, order = _cheapest([context.estimate(factor) for factor in factors])
    if cost > _CLEAR_GAIN * (left_cost + right_cost + multiply(context.estimate(node.a), context.estimate(node.b))[1]):
        return node

    def build(first: int, last: int) -> Plan:
        if first == last:
            return factors[first]
        return algebra.product(build(first, order[first, last]), build(order[first, last] + 1, last), definition)

    try:
        reordered = build(0, len(factors) - 1).changed(mask=node.mask, complement=node.complement)
    except ProgrammingError:
        return node
    return reordered if reordered.shape.types == node.shape.types else node


def _lawful(product: Product) -> bool:
    return product.semiring.distributes and not product.semiring.reads_keys


def _factors(side: Plan, definition: Definition, context: Context) -> tuple[list[Plan], float]:
    """The factors of a chain, and the cost of multiplying them as written."""
    product = side
    if isinstance(side, Transpose) and isinstance(side.a, Product) and side.a not in context.shared:
        product = turned(side.a)
    if side in context.shared or not isinstance(product, Product):
        return [side], 0
    if product.mask or not _lawful(product) or product.semiring.definition != definition:
        return [side], 0
    (left, left_cost), (right, right_cost) = (_factors(part, definition, context) for part in (product.a, product.b))
    return left + right, left_cost + right_cost + multiply(context.estimate(product.a), context.estimate(product.b))[1]


def _cheapest(sizes: list[Size]) -> tuple[float, dict[tuple[int, int], int]]:
    """The matrix-chain recurrence: the least cost, and after which factor each span splits."""
    best = {(n, n): (0.0, size) for n, size in enumerate(sizes)}
    splits = {}
    for length in range(1, len(sizes)):
        for first in range(len(sizes) - length):
            last = first + length
            for split in range(first, last):
                (left_cost, left), (right_cost, right) = best[first, split], best[split + 1, last]
                size, flops = multiply(left, right)
                if split == first or left_cost + right_cost + flops < best[first, last][0]:
                    best[first, last], splits[first, last] = (left_cost + right_cost + flops, size), split
    return best[0, len(sizes) - 1][0], splits
