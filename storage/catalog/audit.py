"""Checks that an object's tables still hold what its stored index says.

Triggers notice any INSERT, UPDATE or DELETE, but no ALTER TABLE, and they go with a table that is replaced. So
the rows are compared with a checksum: once in each process, and again whenever plain DuckDB may have committed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import duckdb

from gbstore.errors import ProgrammingError
from gbstore.storage.catalog.objects import EDGES, GRAPH, VERTICES, DamagedObject, StoredObject, new_stamp
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import text_literal
from gbstore.storage.database.watch import Outsiders

# DuckDB's hash may change between its versions.
HASH_VERSION = duckdb.__version__


@dataclass(frozen=True)
class Audit:
    era: int
    index_base: str
    passed: bool
    # Changes when the rows, properties included, may have changed under the same stamp.
    generation: str = ""
    contents: object = None


class Audits:
    """The latest of each object, by its id."""

    def __init__(self) -> None:
        self.latest: dict[int, Audit] = {}


def digest(core: Iterable[str]) -> str:
    """SQL for a row's share of the checksum."""
    return f"hash({', '.join(core)})"


def indexed_rows(stored: StoredObject) -> str:
    """The condition on a graph's edges, or on the log, that leaves out those newer than the stored index."""
    return "true" if stored.index_edge is None else f"coalesce(edge <= {stored.index_edge}, true)"


def checksum(duck: Duck, stored: StoredObject) -> str:
    """Of the rows as they were when the index was stored: those that are there now, with the log undone."""
    sums = [
        f"SELECT sum({digest(table.core)}) FROM {stored.sql(duck, table.role)} "
        f"WHERE {indexed_rows(stored) if (stored.kind, table.role) == (GRAPH, EDGES) else 'true'}"
        for table in stored.tables
    ]
    sums.append(f"SELECT -sum(sign * CAST(digest AS HUGEINT)) FROM {stored.log(duck)} WHERE {indexed_rows(stored)}")
    query = f"SELECT coalesce(sum(part), 0) FROM ({' UNION ALL '.join(sums)}) parts(part)"
    # Unlike running it, binding it does not abort the transaction if a table has gone.
    duck.describe(query)
    found = (stored.column(duck, table.role, name).type for table in stored.tables for name in table.core)
    return f"{HASH_VERSION} {duck.value(query)} {', '.join(found)}"


def _has_triggers(duck: Duck, stored: StoredObject) -> bool:
    ours = f"database_name = {text_literal(duck.database)}"
    found = duck.run(f"SELECT trigger_name, lower(table_name) FROM duckdb_triggers() WHERE {ours}")
    # A table that is renamed takes its triggers along.
    names = {name for name, table in found if not stored.is_graph or f"_{table}_" in name}
    return stored.triggers <= names


def _newer_edges_hold(duck: Duck, stored: StoredObject) -> bool:
    if stored.index_edge is None:
        return True
    newer = f"FROM {stored.sql(duck, EDGES)} WHERE edge > {stored.index_edge}"
    count, distinct, ends = duck.run(f"SELECT count(*), count(DISTINCT edge), count(src) + count(dst) {newer}")[0]
    if not count:
        return True
    strays = (
        f"FROM (SELECT src {newer} UNION SELECT dst {newer}) EXCEPT SELECT vertex FROM {stored.sql(duck, VERTICES)}"
    )
    return (distinct, ends) == (count, 2 * count) and not duck.run(strays)


def _contents(duck: Duck, stored: StoredObject) -> list[object]:
    return [
        (
            stored.columns(duck, table.role),
            duck.value(f"SELECT sum(hash(*COLUMNS(*))) FROM {stored.sql(duck, table.role)}"),
        )
        for table in stored.tables
    ]


def audit(duck: Duck, stored: StoredObject, era: int, stamp: str, expected: str | None) -> Audit:
    """`stored.revision` is still the bare name of its stored index."""
    audits = duck.shared.part(Audits).latest
    last = audits.get(stored.id)
    last = last if last and last.index_base == stored.revision else None
    if last and last.era == era:
        return last
    try:
        passed = _has_triggers(duck, stored) and checksum(duck, stored) == expected and _newer_edges_hold(duck, stored)
        contents = (stamp, _contents(duck, stored)) if last and passed else None
    except (ProgrammingError, DamagedObject):
        passed, contents = False, None
    generation = "" if last is None else last.generation if contents and contents == last.contents else new_stamp()
    audits[stored.id] = Audit(era, stored.revision, passed, generation, contents)
    return audits[stored.id]


def note_sound(duck: Duck, stored: StoredObject, index_base: str) -> None:
    """For an object that has been given a new revision by a statement that knew its rows to be right."""
    duck.shared.part(Audits).latest[stored.id] = Audit(duck.shared.part(Outsiders).era, index_base, True)
