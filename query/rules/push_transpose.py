from gbstore.query.plan.nodes import Plan, Product, Reduce, Transpose
from gbstore.query.rules.context import Context


def transposed(a: Plan) -> Plan:
    return a.a if isinstance(a, Transpose) else a.T


def turned(product: Product) -> Product:
    """(AB)ᵀ = BᵀAᵀ, in the semiring whose ⊗ takes its operands and keys the other way round."""
    mask = product.mask and transposed(product.mask)
    return product.changed(
        a=transposed(product.b), b=transposed(product.a), semiring=product.semiring.transposed(), mask=mask
    )


def push_transpose(node: Plan, context: Context) -> Plan:
    """Transposes a product's operands in place of its result, where one of them then cancels or a reduction
    can fuse.
    """
    match node:
        case Transpose(Product(a, b) as product) if product not in context.shared and product.shape.kind == "matrix":
            if isinstance(a, Transpose) or isinstance(b, Transpose):
                return turned(product)
        case Reduce(Transpose(Product() as product), whole=False) if product not in context.shared:
            return node.changed(a=turned(product))
    return node
