"""The copy of an index that the file holds, and the log of the small writes since it was made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, table, to_numpy
from gbstore.kernels.csr import Csr, offsets_of, shrink_uniform
from gbstore.kernels.matrix import Sparse
from gbstore.storage.catalog.audit import digest, indexed_rows
from gbstore.storage.catalog.objects import ADJACENCY, EDGES, GRAPH, VERTICES, StoredObject, StoredTable
from gbstore.storage.catalog.triples import Triples, indexed_parts
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index, Layout
from gbstore.storage.index.keys import UNIT, Space

STORED_VALUE_TYPES = (types.BOOLEAN, types.INTEGER, types.REAL)
_PIECES = ("rows", "columns", "entries")


def piece_table(duck: Duck, stored: StoredObject, part: str, piece: str) -> str:
    return stored.internal(duck, f"index_{part}_{piece}")


def erase(duck: Duck, stored: StoredObject) -> None:
    names = [piece_table(duck, stored, part, piece) for part in indexed_parts(stored) for piece in _PIECES]
    duck.run(";".join(f"DROP TABLE IF EXISTS {name}" for name in [*names, stored.log(duck)]))


def create_log(duck: Duck, triples: Triples) -> None:
    value = triples.value_type if triples.value_type in STORED_VALUE_TYPES else types.INTEGER
    duck.run(f"""
        CREATE TABLE {triples.owner.log(duck)} (
            part VARCHAR, sign TINYINT, digest UBIGINT, edge BIGINT,
            i {triples.row_type}, j {triples.column_type or types.INTEGER}, v {value})""")


def entry_columns(stored: StoredObject, table: StoredTable) -> tuple[str, tuple[str | None, str | None, str | None]]:
    """The part of the index that a table's rows belong to, and their columns for i, j and v."""
    if stored.kind == GRAPH:
        return (VERTICES, ("vertex", None, None)) if table.role == VERTICES else (ADJACENCY, ("src", "dst", "weight"))
    return table.role, ("i", "j" if "j" in table.keys else None, "v") if table.value else (None, None, None)


def _logged(duck: Duck, stored: StoredObject, table: StoredTable, cells: Mapping[str, str], sign: int) -> str:
    """A row of the log, from the SQL for each core column of the table's row."""
    part, (i, j, v) = entry_columns(stored, table)
    v = v if v and stored.column(duck, table.role, v).type in STORED_VALUE_TYPES else None
    edge = "edge" if part == ADJACENCY and stored.index_edge is not None else None
    fields = (cells[name] if name else "NULL" for name in (edge, i, j, v))
    return f"'{part}', {sign}, {digest(cells.values())}, {', '.join(fields)}"


def logging(duck: Duck, stored: StoredObject, table: StoredTable, rows: str, sign: int) -> str:
    """The statement that logs rows. A graph's new edges need none, since they are the end of their table."""
    where = indexed_rows(stored) if (stored.kind, table.role, sign) == (GRAPH, EDGES, 1) else "true"
    fields = _logged(duck, stored, table, {name: name for name in table.core}, sign)
    return f"INSERT INTO {stored.log(duck)} SELECT {fields} FROM ({rows}) WHERE {where}"


def logging_values(duck: Duck, stored: StoredObject, table: StoredTable, rows: list[list[str]], sign: int) -> str:
    logged = (_logged(duck, stored, table, dict(zip(table.core, row, strict=True)), sign) for row in rows)
    return f"INSERT INTO {stored.log(duck)} VALUES {', '.join(f'({fields})' for fields in logged)}"


def backlog(duck: Duck, stored: StoredObject) -> int:
    """How many rows a reader of the stored index must patch it with."""
    newer = f" + (SELECT count(*) FROM {stored.sql(duck, EDGES)} WHERE edge > {stored.index_edge})"
    return int(duck.value(f"SELECT (SELECT count(*) FROM {stored.log(duck)}){newer * (stored.index_edge is not None)}"))


def write(duck: Duck, triples: Triples, index: Index, with_values: bool) -> None:
    """Scanned in order, the three tables are the CSR arrays. A vector is stored as one row."""
    index = index if triples.j else index.T
    csr = index.matrix.either

    def store(piece: str, fields: str, **columns: Any) -> None:
        name = piece_table(duck, triples.owner, triples.part, piece)
        duck.run(f"CREATE TABLE {name} AS SELECT {fields} FROM {duck.attach(table(**columns))}")

    store("rows", f"{keys.inward('k', index.rows.type)} AS key, degree", k=index.rows.arrow, degree=csr.degrees())
    if not triples.is_adjacency:
        store("columns", f"{keys.inward('k', index.columns.type)} AS key", k=index.columns.arrow)
    if with_values and not csr.uniform:
        store("entries", "j, v", j=csr.columns, v=csr.values)
    elif with_values:
        store(
            "entries",
            f"j, CAST({text_literal(repr(csr.values[0].item()))} AS {triples.value_type}) AS v",
            j=csr.columns,
        )
    else:
        store("entries", "j", j=csr.columns)


def read(duck: Duck, triples: Triples) -> Index | None:
    """None if the file holds no such index, or one that is not sound: kernels check no bounds."""
    row_type, column_type = (triples.row_type, triples.column_type) if triples.j else (UNIT.type, triples.row_type)
    names = {piece: piece_table(duck, triples.owner, triples.part, piece) for piece in _PIECES}
    wanted = [("j", "UINTEGER"), *([("v", triples.value_type)] if triples.v else [])]
    if duck.describe(f"FROM {names['entries']}")[: len(wanted)] != wanted:
        return None
    if duck.describe(f"FROM {names['rows']}") != [("key", row_type), ("degree", types.INTEGER)]:
        return None
    by_row = duck.arrow(f"SELECT {keys.outward('key', row_type)}, degree FROM {names['rows']}")
    rows = columns = keys.stored_space(row_type, by_row[0])
    if not triples.is_adjacency:
        assert column_type
        if duck.describe(f"FROM {names['columns']}") != [("key", column_type)]:
            return None
        listed = duck.arrow(f"SELECT {keys.outward('key', column_type)} FROM {names['columns']}")
        columns = keys.stored_space(column_type, listed[0])
    ids, degrees = to_numpy(duck.arrow(f"SELECT j FROM {names['entries']}")[0]), to_numpy(by_row[1])
    if not _sound(rows, columns, degrees, ids):
        return None
    values = _read_values(duck, names["entries"], len(ids)) if triples.v else np.ones(1, np.int64)
    csr = Csr(len(columns), offsets_of(degrees), ids, values)
    if triples.j is None:
        return Index(Sparse.of(csr).T, columns, UNIT) if csr.height == 1 else None
    return Index(Sparse.of(csr, csr if triples.mirrored else None), rows, columns)


def read_values(duck: Duck, triples: Triples, pattern: Index) -> Index | None:
    """For an adjacency whose structure is at hand, and is the stored one."""
    entries, csr = piece_table(duck, triples.owner, triples.part, "entries"), pattern.matrix.ready
    if csr is None or duck.describe(f"FROM {entries}")[1:2] != [("v", triples.value_type)]:
        return None
    values = _read_values(duck, entries, csr.size)
    if len(values) not in (1, csr.size):
        return None
    csr = csr.with_values(values)
    return Index(Sparse.of(csr, csr if triples.mirrored else None), pattern.rows, pattern.columns)


def _sound(rows: Space, columns: Space, degrees: Array, ids: Array) -> bool:
    ordered = all((space.keys[1:] > space.keys[:-1]).all() for space in (rows, columns) if space.numeric)
    counted = 0 <= degrees.min(initial=0) <= degrees.max(initial=0) <= len(ids) == degrees.sum()
    return bool(ordered and counted and (not len(ids) or ids.max() < len(columns)))


def _read_values(duck: Duck, entries: str, size: int) -> Array:
    # The first rows mostly show that the values differ, which spares a scan.
    samples = f"(FROM {entries} LIMIT 1024)", entries
    uniform = size and all(duck.value(f"SELECT min(v) = max(v) FROM {rows}") for rows in samples)
    return shrink_uniform(to_numpy(duck.arrow(f"SELECT v FROM {entries}{' LIMIT 1' if uniform else ''}")[0]))


def logged_changes(duck: Duck, triples: Triples, layout: Layout) -> tuple[Any, Any | None]:
    """The net changes to the entries and, for a graph, to the vertices, since the index was stored."""
    stored = triples.owner

    def net(part: str, layout: Layout, fields: str) -> Any:
        rows = f"SELECT sign, i, j, v FROM {stored.log(duck)} WHERE part = '{part}' AND {indexed_rows(stored)}"
        if part == ADJACENCY and stored.index_edge is not None:
            weight = "weight" if triples.v else "NULL"
            newer = f"{stored.sql(duck, EDGES)} WHERE edge > {stored.index_edge}"
            rows += f" UNION ALL SELECT 1, src, dst, {weight} FROM {newer}"
        summed = f"SELECT {fields}, CAST(sum(sign) AS BIGINT) AS n FROM ({rows}) GROUP BY ALL HAVING n <> 0"
        return duck.arrow(layout.outward(summed, also="n"))

    pair = "least(i, j) AS i, greatest(i, j) AS j" if triples.mirrored else "i, j"
    entries = net(triples.part, layout, f"{pair}, v" if triples.v else pair)
    return entries, net(VERTICES, Layout(layout.rows, None, None), "i") if triples.is_adjacency else None
