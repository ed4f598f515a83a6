"""The copy of an index that the file holds, and the log of the small writes since it was made."""

from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, table, to_numpy
from gbstore.kernels.csr import Csr, offsets_of, shrink_uniform
from gbstore.kernels.matrix import Sparse
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.catalog.triples import Triples, indexed_parts
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import keys
from gbstore.storage.index.building import Index, Layout
from gbstore.storage.index.keys import UNIT, Space

STORED_VALUE_TYPES = (types.BOOLEAN, types.INTEGER, types.REAL)
_PIECES = ("rows", "columns", "entries")


def _name(session: Session, stored: StoredObject, part: str, piece: str) -> str:
    return stored.internal(session, f"index_{part}_{piece}")


def log_table(session: Session, stored: StoredObject) -> str:
    return stored.internal(session, "index_log")


def erase(session: Session, stored: StoredObject) -> None:
    names = [_name(session, stored, part, piece) for part in indexed_parts(stored) for piece in _PIECES]
    session.run(";".join(f"DROP TABLE IF EXISTS {name}" for name in [*names, log_table(session, stored)]))


def create_log(session: Session, triples: Triples) -> None:
    value = triples.value_type if triples.value_type in STORED_VALUE_TYPES else types.INTEGER
    session.run(f"""
        CREATE TABLE {log_table(session, triples.owner)} (
            step BIGINT, version VARCHAR, part VARCHAR, sign TINYINT,
            i {triples.row_type}, j {triples.column_type or types.INTEGER}, v {value})""")


def write(session: Session, triples: Triples, index: Index, with_values: bool) -> None:
    """Scanned in order, the three tables are the CSR arrays. A vector is stored as one row."""
    index = index if triples.j else index.T
    csr = index.matrix.either

    def store(piece: str, fields: str, **columns: Any) -> None:
        name = _name(session, triples.owner, triples.part, piece)
        session.run(f"CREATE TABLE {name} AS SELECT {fields} FROM {session.attach(table(**columns))}")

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


def read(session: Session, triples: Triples) -> Index | None:
    """None if the file holds no such index, or one that is not sound: kernels check no bounds."""
    row_type, column_type = (triples.row_type, triples.column_type) if triples.j else (UNIT.type, triples.row_type)
    names = {piece: _name(session, triples.owner, triples.part, piece) for piece in _PIECES}
    wanted = [("j", "UINTEGER"), *([("v", triples.value_type)] if triples.v else [])]
    if session.describe(f"FROM {names['entries']}")[: len(wanted)] != wanted:
        return None
    if session.describe(f"FROM {names['rows']}") != [("key", row_type), ("degree", types.INTEGER)]:
        return None
    by_row = session.arrow(f"SELECT {keys.outward('key', row_type)}, degree FROM {names['rows']}")
    rows = columns = keys.stored_space(row_type, by_row[0])
    if not triples.is_adjacency:
        assert column_type
        if session.describe(f"FROM {names['columns']}") != [("key", column_type)]:
            return None
        listed = session.arrow(f"SELECT {keys.outward('key', column_type)} FROM {names['columns']}")
        columns = keys.stored_space(column_type, listed[0])
    ids, degrees = to_numpy(session.arrow(f"SELECT j FROM {names['entries']}")[0]), to_numpy(by_row[1])
    if not _sound(rows, columns, degrees, ids):
        return None
    values = _read_values(session, names["entries"], len(ids)) if triples.v else np.ones(1, np.int64)
    csr = Csr(len(columns), offsets_of(degrees), ids, values)
    if triples.j is None:
        return Index(Sparse.of(csr).T, columns, UNIT) if csr.height == 1 else None
    return Index(Sparse.of(csr, csr if triples.mirrored else None), rows, columns)


def _sound(rows: Space, columns: Space, degrees: Array, ids: Array) -> bool:
    ordered = all((space.keys[1:] > space.keys[:-1]).all() for space in (rows, columns) if space.numeric)
    counted = 0 <= degrees.min(initial=0) <= degrees.max(initial=0) <= len(ids) == degrees.sum()
    return bool(ordered and counted and (not len(ids) or ids.max() < len(columns)))


def _read_values(session: Session, entries: str, size: int) -> Array:
    uniform = size and session.value(f"SELECT min(v) = max(v) FROM {entries}")
    return shrink_uniform(to_numpy(session.arrow(f"SELECT v FROM {entries}{' LIMIT 1' if uniform else ''}")[0]))


def is_ancestor(session: Session, stored: StoredObject, version: str, step: int) -> bool:
    """False for a version that was rolled back, or that came before the last rebuild."""
    if step == 0:
        return version == stored.index_base
    where = f"version = {text_literal(version)}"
    return bool(session.run(f"SELECT 1 FROM {log_table(session, stored)} WHERE {where} LIMIT 1"))


def changes_since(session: Session, triples: Triples, layout: Layout, step: int) -> tuple[Any, Any | None]:
    """The net changes to the entries and, for a graph, to the vertices."""

    def net(part: str, layout: Layout, fields: str) -> Any:
        where = f"step > {step} AND part = {text_literal(part)}"
        rows = f"""SELECT {fields}, CAST(sum(sign) AS BIGINT) AS n FROM {log_table(session, triples.owner)}
            WHERE {where} GROUP BY ALL HAVING n <> 0"""
        return session.arrow(layout.outward(rows).replace("SELECT ", "SELECT n, ", 1))

    pair = "least(i, j) AS i, greatest(i, j) AS j" if triples.mirrored else "i, j"
    entries = net(triples.part, layout, f"{pair}, v" if triples.v else pair)
    return entries, net("vertices", Layout(layout.rows, None, None), "i") if triples.is_adjacency else None
