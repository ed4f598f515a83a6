from gbstore.algebra import types
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Searchable, Searched, Where
from gbstore.query.rules.context import Context
from gbstore.storage.catalog.objects import EDGES
from gbstore.storage.index.lookups import can_look_up


def search_locally(node: Table, context: Context) -> Table:
    """A search with a target or a bound walks the index from its sources, and so costs what it visits."""
    if not (isinstance(node, Searchable) and node.search.is_bounded and context.may_use_index):
        return node
    owner, weight = node.search.owner, node.search.weight
    if weight and weight.type not in (types.INTEGER, "INTEGER", types.REAL):
        return node
    if not can_look_up(context.duck, owner, owner.table(EDGES)):
        return node
    found = Searched(node.search, node.columns)
    return Where(found, node.conditions) if node.conditions else found
