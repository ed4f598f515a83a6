from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import EitherWay, Expand, Field, Join, Project, StoredRows, Where, pick, runs_on_index
from gbstore.query.rules.context import Context
from gbstore.query.rules.look_up_rows import is_indexed
from gbstore.storage.catalog.objects import ADJACENCY


def expand_through_index(node: Table, context: Context) -> Table:
    """To join a few rows with a stored table by its key is to look each of them up."""
    if not (isinstance(node, Join) and node.kind == "inner" and len(node.on) == 1):
        return node
    for few, many, (own, other) in ((node.left, node.right, node.on[0]), (node.right, node.left, node.on[0][::-1])):
        names = {column.name: column.name for column in many.columns}
        if isinstance(many, Project) and many.only_picks:
            names, many = {str(field.source): field.name for field in many.fields}, many.table
        turning = many if isinstance(many, EitherWay) else None
        many = turning.table if turning else many
        rows, conditions = (many.table, many.conditions) if isinstance(many, Where) else (many, ())
        if not (isinstance(rows, StoredRows) and rows.role != ADJACENCY and runs_on_index(few)):
            continue
        by = next(inner for inner, outer in names.items() if outer == other)
        if len(names) == len(node.columns) - len(few.columns) and is_indexed(rows, by, context):
            names = {field.name: names.get(field.name, f"{other} {field.name}") for field in rows.fields}
            fields = tuple(Field(names[field.name], field.type, field.source) for field in rows.fields)
            found: Table = Expand(few, own, rows.owner, rows.role, rows.source_of(by), fields, bool(turning))
            found = Where(found, tuple(c.on(names[c.column]) for c in conditions)) if conditions else found
            return pick(found, *(column.name for column in node.columns))
    return node
