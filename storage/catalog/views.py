"""The views of a graph: its adjacency, its incidence matrices, and a hypergraph's classes.

A stored view names its tables without a schema, so that it holds whatever the file is called. DuckDB
would then read a temporary table or a registered object of the same name in their place. So the view
names the schema in its columns, which makes that an error, and gbstore reads around the view.
"""

from functools import partial

from gbstore.algebra import types
from gbstore.algebra.expressions import Variable, cast
from gbstore.algebra.operators import monoid
from gbstore.algebra.render import aggregate_sql, to_sql
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, GRAPH, StoredObject
from gbstore.storage.catalog.triples import mirror
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import fail, text_literal


def create_views(duck: Duck, stored: StoredObject) -> None:
    for role in stored.views if stored.is_graph else ():
        options = "WITH (DEFER_BINDING) " * is_shadowed(duck, stored)
        query = _query(duck, stored, role, portable=True)
        duck.run(f"CREATE OR REPLACE VIEW {stored.sql(duck, role)} {options}AS {query}")


def is_shadowed(duck: Duck, stored: StoredObject) -> bool:
    read = [EDGES] if stored.kind == GRAPH else [E_OUT, E_IN]
    return stored.is_graph and not duck.environment.temporary.isdisjoint(read)


def view_is_sound(duck: Duck, stored: StoredObject) -> bool:
    """A view has its tables' types written into it, so after a change by plain DuckDB it may round their values."""
    return not stored.is_graph or (stored.verified and not is_shadowed(duck, stored))


def view_sql(duck: Duck, stored: StoredObject, role: str) -> str:
    """The name of a table or view, or the query in brackets of a view that cannot be read."""
    if role in stored.views and not view_is_sound(duck, stored):
        return f"({_query(duck, stored, role, portable=False)})"
    return stored.sql(duck, role)


def exported_adjacency(duck: Duck, stored: StoredObject) -> str:
    """A sum over a NULL weight is NULL here, where in the view it is an error."""
    return _adjacency(duck, stored, portable=False, missing="NULL")


def _rows(duck: Duck, stored: StoredObject, role: str, portable: bool) -> str:
    # As it stores a view, DuckDB drops the database's name from these columns.
    table = stored.sql(duck, role)
    columns = ", ".join(f"{table}.{column}" for column in stored.table(role).core)
    return f"(SELECT {columns} FROM {role if portable else table})"


def _query(duck: Duck, stored: StoredObject, role: str, portable: bool) -> str:
    if role == ADJACENCY:
        missing = fail(f"{stored.label(ADJACENCY)}: a weight at ({{}}, {{}}) is NULL", "i", "j")
        return _adjacency(duck, stored, portable, missing)
    if stored.kind == GRAPH:
        fields = "src AS j, CAST(1 AS BIGINT) AS v" if role == E_OUT else "dst AS j, weight AS v"
        return f"SELECT edge AS i, {fields} FROM {_rows(duck, stored, EDGES, portable)}"
    # The type is text from the file, so DuckDB's type parser reads it before it enters a statement.
    type = duck.guard(partial(duck.connection.sqltype, stored.options["part_types"][role]))
    name, side = stored.parts[role], E_OUT if role == next(iter(stored.parts)) else E_IN
    mine = f"starts_with(j, {text_literal(name + ':')})"
    key = f"CASE WHEN {mine} THEN CAST(j[{len(name) + 2}:] AS {type}) END"
    return f"SELECT i, {key} AS j, v FROM {_rows(duck, stored, side, portable)} WHERE {mine}"


def _adjacency(duck: Duck, stored: StoredObject, portable: bool, missing: str) -> str:
    """E_outᵀ +.× E_in"""
    holder = stored.tables[-1]
    type = types.value_type(duck.describe(f"SELECT {holder.value} FROM {stored.sql(duck, holder.role)}")[0].type)
    if stored.kind == GRAPH:
        terms = f"SELECT src AS i, dst AS j, weight AS v FROM {_rows(duck, stored, EDGES, portable)}"
        terms = terms if stored.directed else mirror(terms)
    else:
        term = Variable(type, "x") * Variable(type, "y")
        tails, heads = (_rows(duck, stored, role, portable) for role in (E_OUT, E_IN))
        product = to_sql(term, {"x": "tails.v", "y": "heads.v"})
        joined = f"{tails} tails JOIN {heads} heads ON tails.i = heads.i"
        terms = f"SELECT tails.j AS i, heads.j AS j, {product} AS v FROM {joined}"
        type = term.type
    plus = monoid("plus", type)
    total = aggregate_sql(plus, to_sql(cast(Variable(type, "v"), plus.type), {"v": "v"}))
    return (
        f"SELECT i, j, CASE WHEN count(v) < count(*) THEN {missing} ELSE {total} END AS v FROM ({terms}) GROUP BY i, j"
    )
