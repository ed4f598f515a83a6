"""Property graphs, stored graphs and hypergraphs, as the tables that a pattern is matched against."""

from collections.abc import Sequence

from gbstore.algebra import types
from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.bind import operands
from gbstore.query.bind.graph_sources import graph_of
from gbstore.query.bind.names import Names
from gbstore.query.patterns.graphs import ElementTable, PatternGraph
from gbstore.query.plan import algebra
from gbstore.query.plan.nodes import Derived, Query, Table
from gbstore.query.plan.relations import Edges, Field, Having, Join, Keyed, StoredRows, pick, project
from gbstore.storage.catalog.objects import E_IN, E_OUT, EDGES, GRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.plain_tables import KEY_PREFIX
from gbstore.storage.catalog.property_graphs import EdgeEnd, ElementSource, PropertyGraph
from gbstore.storage.database.sql import Column, find, fold, quote, uncollated

_ROW = "#row"
# For a view, whose size DuckDB's catalog does not have.
_USUAL_ROWS = 10_000


def pattern_graph(names: Names, name: Sequence[str]) -> PatternGraph | None:
    stored, role = names.stored(name) or (None, None)
    if stored and stored.is_graph and role is None:
        return _stored_graph(names, stored)
    declared = names.property_graphs.get(fold(name[0])) if len(name) == 1 else None
    return property_graph(names, declared) if declared else None


def _unlabelled(role: str, rows: Table, key: str, size: float) -> ElementTable:
    properties = {fold(column.name): Field.of(column) for column in rows.columns}
    steady = isinstance(rows, StoredRows)
    return ElementTable(role, rows, size, (), properties, properties[key], properties[key], (key,), steady=steady)


def graph_of_tables(label: str, tables: Edges) -> PatternGraph:
    vertices = _unlabelled(VERTICES, tables.sources, fold(tables.sources.columns[0].name), _USUAL_ROWS)
    edges = _unlabelled(EDGES, tables.table, "edge", _USUAL_ROWS)
    edges.ends = (vertices, edges.properties["src"]), (vertices, edges.properties["dst"])
    return PatternGraph(label, [vertices, edges], directed=tables.directed)


def _stored_graph(names: Names, stored: StoredObject) -> PatternGraph:
    duck, entries = names.duck, (stored.index_size or 0) / (1 if stored.directed else 2)
    vertices = _unlabelled(VERTICES, operands.stored_rows(duck, stored, VERTICES), "vertex", entries / 16 + 1)
    edges = _unlabelled(EDGES, operands.stored_rows(duck, stored, EDGES), "edge", entries)
    if stored.kind == GRAPH:
        edges.ends = (vertices, edges.properties["src"]), (vertices, edges.properties["dst"])
        edges.counts = Derived(algebra.combine(graph_of(duck, stored, stored.name, None).links(), "plus"), stored)
        return PatternGraph(stored.name, [vertices, edges], stored, stored.directed)
    for role, end in ((E_OUT, "#src"), (E_IN if stored.directed else E_OUT, "#dst")):
        members = pick(operands.stored_rows(duck, stored, role), **{f"{end} of": "i", end: "j"})
        edges.rows = Join(edges.rows, members, (("edge", f"{end} of"),))
        edges.ends += ((vertices, Field.of(members.columns[1])),)
    # A pattern takes an undirected edge both ways, so each pair of members is listed once.
    edges.rows = edges.rows if stored.directed else Having(edges.rows, '"#src" < "#dst"')
    return PatternGraph(stored.name, [vertices, edges], stored, stored.directed)


def property_graph(names: Names, graph: PropertyGraph) -> PatternGraph:
    tables = {source.alias: _element_table(names, graph, source) for source in graph.tables}
    sources = {source.alias: source for source in graph.tables}
    for source in graph.tables:
        for end in source.ends:
            _attach(tables[source.alias], end, tables[end.vertices], sources[end.vertices])
    return PatternGraph(graph.name, list(tables.values()), is_declared=True)


def edge_table(names: Names, graph: PropertyGraph, alias: str | None) -> Table:
    """`graph.alias` as an operand."""
    tables = property_graph(names, graph).of_kind(edges=True)
    if alias is None:
        example = f"{graph.name}.{tables[0].alias if tables else 'edges'}"
        raise ProgrammingError(f"{graph.name} is a property graph; name one of its edge tables, as in {example}")
    edges = next((table for table in tables if fold(table.alias) == fold(alias)), None)
    if edges is None:
        raise ProgrammingError(f"{graph.name} has no edge table {alias}{suggestion(alias, (t.alias for t in tables))}")
    own = [field for name, field in edges.properties.items() if name not in ("edge", "src", "dst", "i", "j")]
    ends = [field._replace(name=name) for name, (_, field) in zip(("src", "dst"), edges.ends, strict=True)]
    rows = project(edges.rows, [*ends, edges.key._replace(name="edge"), *own])
    keys = [project(vertices.rows, [vertices.identity._replace(name="vertex")]) for vertices, _ in edges.ends]
    for end, vertices in zip(ends, keys, strict=True):
        rows = Join(rows, pick(vertices, **{"#key": "vertex"}), ((end.name, "#key"),), "semi")
    return Edges(rows, keys[0], keys[1], edges.ends[0][0] is edges.ends[1][0])


def _element_table(names: Names, graph: PropertyGraph, source: ElementSource) -> ElementTable:
    """Its rows have each property under its number, and the columns that keys are made of."""
    catalog, label = names.plain_tables, f"{graph.name}.{source.alias}"
    database, schema, name = source.table
    table = catalog.find([database or names.duck.database, str(schema), str(name)])
    if table is None:
        raise ProgrammingError(
            f"the property graph {graph.name} needs the table {'.'.join(filter(None, source.table))}, which is gone"
        )
    referenced = (end.referenced for other in graph.tables for end in other.ends if end.vertices == source.alias)
    keys = dict.fromkeys(n for some in (source.key, *(end.columns for end in source.ends), *referenced) for n in some)
    values = {f"#{n}": sql for n, sql in enumerate(source.properties.values())} | {
        KEY_PREFIX + key: quote(key) for key in keys
    }
    has_rowid = table.view_sql is None and not find(names.duck.describe(f"FROM {table.sql}"), "rowid")
    if source.ends or not source.key:
        values[_ROW] = (
            "rowid" if has_rowid else f"row_number() OVER (ORDER BY {', '.join(values.values()) or 'true'}) - 1"
        )
    sql = f"SELECT {', '.join(f'{value} AS {quote(name)}' for name, value in values.items())} FROM {table.sql}"
    try:
        columns = {column.name: column for column in names.describe(sql, not catalog.is_steady(table))}
    except ProgrammingError as error:
        raise ProgrammingError(f"{label} no longer fits its table {table.name}: {str(error).splitlines()[0]}") from None
    steady = catalog.is_steady(table) and catalog.is_steady_sql(" ".join(["SELECT", *source.properties.values()]))
    rows: Table = Query((sql,), tuple(columns.values()), bare=steady or table.view_sql is None)
    key_columns = [columns[KEY_PREFIX + key] for key in source.key]
    if not source.ends and source.key and catalog.primary_key(table) != source.key:
        rows = Keyed(rows, tuple(column.name for column in key_columns), label, steady)
    may_collate = catalog.may_collate(table)
    key = _key(source.key, key_columns, may_collate) if source.key else Field.of(columns[_ROW])
    properties = {fold(name): Field.of(columns[f"#{n}"], name) for n, name in enumerate(source.properties)}
    is_key = tuple(f"#{n}" for n, sql in enumerate(source.properties.values()) if sql in map(quote, source.key))
    identity = Field.of(columns[_ROW]) if source.ends else key
    size = _USUAL_ROWS if table.rows is None else table.rows
    return ElementTable(
        source.alias,
        rows,
        size,
        tuple(source.labels),
        properties,
        identity,
        key,
        is_key,
        steady=steady,
        may_collate=may_collate,
    )


def _key(names: list[str], columns: list[Column], may_collate: bool = False) -> Field:
    typed = [
        (name, uncollated(c.sql, type) if may_collate else f"CAST({c.sql} AS {type})", type)
        for name, c in zip(names, columns, strict=True)
        if (type := types.key_type(c.type))
    ]
    if len(typed) == 1:
        return Field("#key", typed[0][2], expression=typed[0][1])
    type = f"STRUCT({', '.join(f'{quote(name)} {type}' for name, _, type in typed)})"
    return Field("#key", type, expression=f"CAST(row({', '.join(value for _, value, _ in typed)}) AS {type})")


def _attach(edges: ElementTable, end: EdgeEnd, vertices: ElementTable, source: ElementSource) -> None:
    def columns(table: ElementTable, names: list[str]) -> list[Column]:
        return [column for name in names for column in table.rows.columns if column.name == KEY_PREFIX + name]

    own, theirs = columns(edges, end.columns), columns(vertices, end.referenced)
    collated = (edges.may_collate or vertices.may_collate) and any(c.type == types.TEXT for c in (*own, *theirs))
    same_types = all(types.key_type(a.type) == types.key_type(b.type) for a, b in zip(own, theirs, strict=True))
    if end.referenced == source.key and same_types and not collated:
        edges.ends += ((vertices, _key(source.key, own)),)
        return
    # It refers to other columns than the key, or in another type or spelling, so the vertex is looked up.
    prefix = f"#end {len(edges.ends)}"
    rows = vertices.rows
    if end.referenced != source.key or collated:
        known = Having(rows, " AND ".join(f"{column.sql} IS NOT NULL" for column in theirs))
        rows = Keyed(known, tuple(column.name for column in theirs), source.alias, vertices.steady)
    found = project(rows, [vertices.identity._replace(name=prefix), *(Field.of(c, prefix + c.name) for c in theirs)])
    edges.rows = Join(edges.rows, found, tuple((a.name, prefix + b.name) for a, b in zip(own, theirs, strict=True)))
    edges.ends += ((vertices, Field.of(found.columns[0])),)
    edges.steady &= vertices.steady
