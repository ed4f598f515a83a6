"""Each node as one SELECT for i, j, v over its children's: a product is a join, then a group by ⊕.

The text is in DuckDB's syntax, with Spark's functions in the few places where they differ. A unit axis has the key 0.
"""

from gbstore.algebra import types
from gbstore.algebra.expressions import Expression
from gbstore.algebra.render import aggregate_sql, to_sql
from gbstore.query.plan import nodes
from gbstore.query.plan.nodes import Axis, Output, Plan
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.catalog.triples import keys_sql, mirror
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, as_value, fail, least_repeat, quote, required
from gbstore.storage.ingest.create import axis_keys
from gbstore.storage.ingest.key_types import changed_by_cast

ZERO, ONE = "CAST(0 AS BIGINT)", "CAST(1 AS BIGINT)"
# Nodes that only tell the kernels something.
TRANSPARENT = (nodes.Reshape, nodes.Square, nodes.Derived)
LEAVES = (nodes.Stored, nodes.Scan, nodes.StoredKeys, nodes.RangeKeys, nodes.TableKeys)


def read_leaf(duck: Duck, node: Plan, table: str | None = None) -> str:
    """What every engine asks of DuckDB, in whose file and SQL the leaves lie."""
    match node:
        case nodes.Stored():
            return node.triples.sql(duck)
        case nodes.Scan():
            return scan(node, str(table))
        case nodes.StoredKeys() if node.which in (VERTICES, EDGES):
            keys = keys_sql(duck, node.owner, node.which)
        case nodes.StoredKeys():
            keys = f"SELECT DISTINCT key FROM ({axis_keys(duck, node.owner, node.which)})"
        case nodes.RangeKeys():
            keys = f"SELECT generate_series AS key FROM generate_series({node.low}, {node.high})"
        case _:
            assert isinstance(node, nodes.TableKeys)
            each = (f"SELECT {as_key(column.sql, node.key_type)} AS key FROM ({table})" for column in node.among)
            keys = f"SELECT DISTINCT key FROM ({' UNION ALL '.join(each)})"
    return f"SELECT {as_key('key', node.key_type)} AS i, {ZERO} AS j, {ONE} AS v FROM ({keys}) WHERE key IS NOT NULL"


def scan(node: nodes.Scan, table: str) -> str:
    def key(column: Column | None, axis: Axis) -> str:
        if column is None:
            return ZERO
        given, type, own = f"t.{column.sql}", str(axis.type), types.key_type(column.type)
        value = required(as_key(given, type), f"{node.label}: a key in column {column.sql} is NULL")
        if type in (own, types.TEXT):
            return value
        rounded = fail(f"{node.label}: {type} cannot hold the key {{}} exactly; cast the keys to one type", given)
        return f"CASE WHEN {changed_by_cast(given, own, type)} THEN {rounded} ELSE {value} END"

    v = ONE
    if node.v:
        place = [f"t.{column.sql}" for column in (node.i, node.j) if column]
        message = f"{node.label}: the value in column {node.v.sql} at {'({}, {})' if node.j else '{}'} is NULL"
        v = required(as_value(f"t.{node.v.sql}", node.shape.value), message, *place)
    return (
        f"SELECT {key(node.i, node.shape.rows)} AS i, "
        f"{key(node.j, node.shape.columns)} AS j, {v} AS v FROM ({table}) AS t"
    )


def _same_place(shape: nodes.Shape, i: str, j: str, other: str) -> str:
    tests = [
        f"{mine} = {other}.{key}" for mine, key, axis in ((i, "i", shape.rows), (j, "j", shape.columns)) if axis.type
    ]
    return " AND ".join(tests) or f"{i} = {other}.i"


def _scalar(spark: bool, expression: Expression, j: str = "a.j", k: str = "") -> str:
    return to_sql(expression, {"x": "a.v", "y": "b.v", "i": "a.i", "j": j, "k": k}, spark)


def _joining(complement: bool) -> str:
    return "ANTI JOIN" if complement else "SEMI JOIN"


def lower(spark: bool, node: Plan, a: str, b: str = "", mask: str = "") -> str:
    match node:
        case nodes.Transpose():
            return f"SELECT a.j AS i, a.i AS j, a.v FROM ({a}) AS a"
        case nodes.Mirror():
            return mirror(f"SELECT i, j, v FROM ({a}) AS a")
        case nodes.Combine(add=add) if add:
            return f"SELECT i, j, {aggregate_sql(add, 'v', spark)} AS v FROM ({a}) AS a GROUP BY i, j"
        case nodes.Product():
            return _product(spark, node, a, b, mask)
        case nodes.Union():
            i, j = "coalesce(a.i, b.i)", "coalesce(a.j, b.j)"
            v = f"CASE WHEN a.i IS NULL THEN b.v WHEN b.i IS NULL THEN a.v ELSE {_scalar(spark, node.operator)} END"
            on = _same_place(node.shape, "a.i", "a.j", "b")
            return f"SELECT {i} AS i, {j} AS j, {v} AS v FROM ({a}) AS a FULL JOIN ({b}) AS b ON {on}"
        case nodes.Intersect():
            on = _same_place(node.shape, "a.i", "a.j", "b")
            return f"SELECT a.i, a.j, {_scalar(spark, node.operator)} AS v FROM ({a}) AS a JOIN ({b}) AS b ON {on}"
        case nodes.Mask():
            on = _same_place(node.shape, "a.i", "a.j", "b")
            return f"SELECT a.i, a.j, a.v FROM ({a}) AS a {_joining(node.complement)} ({b}) AS b ON {on}"
        case nodes.Restrict():
            return f"SELECT a.i, a.j, a.v FROM ({a}) AS a SEMI JOIN ({b}) AS b ON a.i = b.i"
        case nodes.Map():
            return f"SELECT a.i, a.j, {_scalar(spark, node.expression)} AS v FROM ({a}) AS a"
        case nodes.Filter():
            return f"SELECT a.i, a.j, a.v FROM ({a}) AS a WHERE {_scalar(spark, node.expression)}"
        case nodes.Reduce(whole=True):
            total = aggregate_sql(node.add, "v", spark)
            return f"SELECT {ZERO} AS i, {ZERO} AS j, {total} AS v FROM ({a}) AS a HAVING count(*) > 0"
        case nodes.Reduce():
            return f"SELECT i, {ZERO} AS j, {aggregate_sql(node.add, 'v', spark)} AS v FROM ({a}) AS a GROUP BY i"
        case nodes.Kronecker():
            i, j = map(_block_key, "ij", node.blocks)
            return (
                f"SELECT {i} AS i, {j} AS j, {_scalar(spark, node.operator)} AS v FROM ({a}) AS a CROSS JOIN ({b}) AS b"
            )
        case nodes.Diagonal():
            return f"SELECT a.i, a.i AS j, a.v FROM ({a}) AS a"
        case nodes.Indicator():
            return f"SELECT a.i, a.v AS j, {ONE} AS v FROM ({a}) AS a"
    assert isinstance(node, TRANSPARENT), node
    return a


def _product(spark: bool, node: nodes.Product, a: str, b: str, mask: str) -> str:
    joined = f"({a}) AS a JOIN ({b}) AS b ON a.j = b.i"
    if node.mask:
        joined += f" {_joining(node.complement)} ({mask}) AS m ON {_same_place(node.shape, 'a.i', 'b.j', 'm')}"
    terms = f"SELECT a.i, b.j, {_scalar(spark, node.semiring.multiply, j='b.j', k='a.j')} AS v FROM {joined}"
    if isinstance(node.a, nodes.Diagonal) or isinstance(node.b, nodes.Diagonal):
        return terms
    return f"SELECT i, j, {aggregate_sql(node.semiring.add, 'v', spark)} AS v FROM ({terms}) AS terms GROUP BY i, j"


def _block_key(key: str, axis: nodes.Blocking | None) -> str:
    return f"({axis.low} + (a.{key} - {axis.low}) * {axis.size} + (b.{key} - {axis.inner_low}))" if axis else ZERO


def lower_output(node: Output, values: list[str]) -> str:
    shape = node.values[0].shape
    keys = [key for key, axis in (("i", shape.rows), ("j", shape.columns)) if axis.type]
    fields = [f"t0.{key} AS {quote(name)}" for key, name in zip(keys, node.keys, strict=True)]
    fields += [f"t{n}.v AS {quote(name)}" for n, name in enumerate(node.names)]
    joins = (
        f" LEFT JOIN ({sql}) AS t{n} ON {_same_place(shape, 't0.i', 't0.j', f't{n}')}"
        for n, sql in enumerate(values)
        if n
    )
    return f"SELECT {', '.join(fields)} FROM ({values[0]}) AS t0{''.join(joins)}"


def first_repeat(triples: str) -> str:
    return least_repeat(f"({triples}) AS a", ("i", "j"))


def first_entry(triples: str) -> str:
    return f"SELECT i, j, v FROM ({triples}) AS a ORDER BY i, j LIMIT 1"


def from_output(rows: str, shape: nodes.Shape) -> str:
    """The i, j, v of what `Layout.outward` or an engine's plain output gave."""
    i, j = ("i" if shape.rows.type else ZERO), ("j" if shape.columns.type else ZERO)
    return f"SELECT {i} AS i, {j} AS j, CAST(v AS {shape.value}) AS v FROM ({rows}) AS a"
