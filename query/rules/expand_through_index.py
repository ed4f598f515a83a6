from gbstore.query.plan.nodes import Table
from gbstore.query.plan.relations import (
    EitherWay,
    Expand,
    Field,
    Join,
    Lookup,
    Project,
    StoredRows,
    Where,
    pick,
    runs_on_index,
)
from gbstore.query.rules.context import Context
from gbstore.query.rules.look_up_rows import is_indexed
from gbstore.storage.catalog.objects import ADJACENCY, EDGES, GRAPH, VERTICES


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
            found = _shortened(Expand(few, own, rows.owner, rows.role, rows.sources[by], fields, bool(turning)))
            found = Where(found, tuple(c.on(names[c.column]) for c in conditions)) if conditions else found
            return pick(found, *(column.name for column in node.columns))
    return node


def _shortened(step: Expand) -> Table:
    """Every edge's ends are vertices, so vertices that give nothing but their keys need not be looked up first."""
    few = step.table
    if not (isinstance(few, Lookup) and few.owner == step.owner and len(few.conditions) == 1) or step.either_way:
        return step
    if (step.owner.kind, few.role, step.role) != (GRAPH, VERTICES, EDGES) or any(
        f.source != "vertex" for f in few.fields
    ):
        return step
    ends = (field._replace(source=step.by) for field in few.fields)
    return Lookup(step.owner, EDGES, (*ends, *step.fields), few.conditions)
