from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Matched
from gbstore.query.rules.context import Context


def intersect_cycles(node: Table, context: Context) -> Table:
    """A vertex that closes a cycle is in the neighbour lists of both its ends, so no open path need be listed."""
    if isinstance(node, Matched) and (found := node.strategies.intersected(context.engine)):
        return node if found is node.table else node.changed(table=found)
    return node
