import re

from gbstore.algebra import types
from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import Lookup, StoredRows, Where
from gbstore.query.rules.context import Context
from gbstore.storage.catalog.objects import ADJACENCY, EDGES, GRAPH
from gbstore.storage.catalog.tables import has_collation
from gbstore.storage.index.lookups import can_look_up, is_lookup_column

# These come back from Arrow as they went.
_HELD_TYPES = re.compile(
    r"(BOOLEAN|U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|VARCHAR|BLOB|DECIMAL\(\d+,\d+\))(\[\])*|DATE|TIMESTAMP"
)


def is_indexed(rows: StoredRows, column: str, context: Context) -> bool:
    """Whether the index in memory finds these rows by one of their columns."""
    duck, owner, by = context.duck, rows.owner, rows.sources[column]
    if not (context.may_use_index and all(_HELD_TYPES.fullmatch(field.type) for field in rows.fields)):
        return False
    if (owner.kind, rows.role) == (GRAPH, ADJACENCY):
        table = owner.table(EDGES)
        found = by in ("i", "j") and owner.column(duck, EDGES, "weight").type in (types.INTEGER, types.REAL)
    elif rows.role in owner.views:
        return False
    else:
        table = owner.table(rows.role)
        found = is_lookup_column(table, by)
    return found and can_look_up(duck, owner, table) and not has_collation(duck, owner, table.role)


def look_up_rows(node: Table, context: Context) -> Table:
    """The rows of a stored table that have given keys are found through its index, and not by a scan."""
    if not (isinstance(node, Where) and isinstance(rows := node.table, StoredRows)):
        return node
    keyed = [c for c in node.conditions if c.operator == "in" and is_indexed(rows, c.column, context)]
    used = {condition.column: condition for condition in keyed}
    if not used:
        return node
    found = Lookup(rows.owner, rows.role, rows.fields, tuple(used.values()))
    left = tuple(condition for condition in node.conditions if condition not in used.values())
    return node.changed(table=found, conditions=left) if left else found
