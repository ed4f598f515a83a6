from gbstore.algebra import types
from gbstore.errors import ProgrammingError
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Plan, Stored, Table
from gbstore.query.plan.relations import Aggregate, Join, Project, StoredRows, pick
from gbstore.query.rules.context import Context
from gbstore.storage.catalog.objects import ENTRIES
from gbstore.storage.catalog.triples import triples_of

_OPERATORS = {"sum": "plus", "min": "min", "max": "max", "+": "plus", "*": "times", "least": "min", "greatest": "max"}


def recognise_product(node: Table, context: Context) -> Table:
    """A join on k, grouped by the other keys, with ⊕ over x ⊗ y, is a matrix times a matrix or a vector."""
    if not (isinstance(node, Aggregate) and isinstance(join := node.table, Join) and context.engine != "duckdb"):
        return node
    measure = node.measures[0] if len(node.measures) == 1 else None
    sides = _side(join.left), _side(join.right)
    if not (measure and measure.operator and measure.function in _OPERATORS and sides[0] and sides[1]):
        return node
    if measure.distinct or join.kind != "inner" or len(join.on) != 1:
        return node
    factors: list[Plan] = []
    outer: list[str] = []
    for (rows, names), inner in zip((sides[0], sides[1]), join.on[0], strict=True):
        keys = [names.get(key) for key in rows.owner.table(ENTRIES).keys]
        if inner not in keys or None in keys or names.get("v") not in measure.operands:
            return node
        # Each factor has k as its rows.
        matrix: Plan = Stored(triples_of(context.duck, rows.owner, ENTRIES))
        factors.append(matrix if keys[0] == inner else matrix.T)
        outer += [str(key) for key in keys if key != inner]
    if not outer or set(outer) != set(node.keys):
        return node
    left, right = factors[::-1] if factors[0].shape.kind == "vector" else factors
    try:
        product = algebra.product(left.T, right, f"{_OPERATORS[measure.function]}_{_OPERATORS[measure.operator]}")
    except ProgrammingError:
        return node
    found = pick(algebra.output(outer, **{measure.name: product}), *node.keys, measure.name)
    # SQL sums integers in 128 bits, and skips a NULL where a product refuses it.
    if found.columns != node.columns:
        return node
    context.read_rows = True
    holds_null = (
        triples_of(context.duck, rows.owner, ENTRIES).holds_null(context.duck) for rows, _ in (sides[0], sides[1])
    )
    return node if any(holds_null) else found


def _side(table: Table) -> tuple[StoredRows, dict[str, str]] | None:
    """A stored matrix or vector of numbers, and the names that its columns go by."""
    rows = table.table if isinstance(table, Project) and table.only_picks else table
    if not (isinstance(rows, StoredRows) and rows.role == ENTRIES and rows.owner.verified):
        return None
    if not any(field.source == "v" and field.type in (types.INTEGER, types.REAL) for field in rows.fields):
        return None
    fields = table.fields if isinstance(table, Project) else rows.fields
    return rows, {rows.sources[str(field.source)]: field.name for field in fields}
