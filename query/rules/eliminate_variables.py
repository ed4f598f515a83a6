from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Aggregate, Matched, Where
from gbstore.query.rules.context import Context


def eliminate_variables(node: Table, context: Context) -> Table:
    """An aggregate over a pattern is a sum of products, so its variables are summed out and no match is listed."""
    match node:
        case Aggregate(Matched(_, strategies)):
            return strategies.aggregated(node, (), context.engine) or node
        case Aggregate(Where(Matched(_, strategies), conditions)):
            return strategies.aggregated(node, conditions, context.engine) or node
    return node
