"""CREATE, DROP and SHOW for every kind of object."""

from collections.abc import Mapping
from typing import Any

from gbstore.errors import ProgrammingError, suggestion
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.objects import (
    EDGES,
    ENTRIES,
    GRAPH,
    HYPERGRAPH,
    MATRIX,
    VECTOR,
    VERTICES,
    StoredObject,
    update_object,
)
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import text_literal
from gbstore.storage.index import index_file
from gbstore.storage.index.cache import IndexCache
from gbstore.storage.ingest import create_graph, create_hypergraph, create_matrix
from gbstore.storage.ingest.sources import Source

FILE_OPTIONS = ("format", "header", "delimiter", "encoding", "decimal", "comment", "skip", "sheet")
_KINDS = {
    MATRIX: (create_matrix.create_matrix, create_matrix.OPTIONS),
    VECTOR: (create_matrix.create_matrix, ("i", "v", "dup", "shape")),
    GRAPH: (create_graph.create_graph, create_graph.OPTIONS),
    HYPERGRAPH: (create_hypergraph.create_hypergraph, create_hypergraph.OPTIONS),
}


def check_options(kind: str, names: list[str]) -> None:
    known = (*_KINDS[kind][1], *FILE_OPTIONS)
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f"; it takes {', '.join(known)}"
            raise ProgrammingError(f"CREATE {kind.upper()} has no option {name}{hint}")


def create(
    duck: Duck, name: str, kind: str, source: Source | None, options: Mapping[str, Any], old: StoredObject | None
) -> str:
    """Makes the object, in place of `old` if that is given, and returns a query that describes it."""
    make, known = _KINDS[kind]
    if source is not None:
        implied = {option: value for option, value in source.implied.items() if option in known}
        listed = {"vertices": source.vertices} if source.vertices and "vertices" in known else {}
        options = {**implied, **listed, **options}
    if old is not None:
        source = source and source.frozen(duck)
        options = {name: value.frozen(duck) if isinstance(value, Source) else value for name, value in options.items()}
        drop(duck, old)
    stored, chosen = make(duck, name, kind, source, options)
    if source and type(last_edge := source.implied.get("last_edge")) is int:
        update_object(duck, stored, last_edge=str(last_edge))
    columns = ", ".join(
        f"{role} = {column.name}" for role, column in sorted(chosen.items(), key=lambda pair: _rank(known, pair[0]))
    )
    return f"SELECT *, {text_literal(columns)} AS columns FROM ({summary(duck, stored)})"


def drop(duck: Duck, stored: StoredObject) -> None:
    tables.drop_tables(duck, stored)
    index_file.erase(duck, stored)
    duck.shared.part(IndexCache).forget(stored.id)


def _rank(known: tuple[str, ...], role: str) -> int:
    return known.index(role) if role in known else -1


def axis_keys(duck: Duck, stored: StoredObject, key: str) -> str:
    """The keys of a matrix's axis that has no declared range, perhaps with repeats."""
    occurring = f"SELECT {key} AS key FROM {stored.sql(duck, ENTRIES)}"
    listed = f" UNION ALL SELECT key FROM {stored.internal(duck, f'axis_{key}')}"
    return occurring + listed if stored.lists_keys(key) else occurring


def summary(duck: Duck, stored: StoredObject) -> str:
    def count(role: str) -> str:
        # An external matrix may be far too large to scan for a listing.
        if stored.external and stored.options.get("dup"):
            return "CAST(NULL AS BIGINT)"
        return f"(SELECT count(*) FROM {stored.sql(duck, role)})"

    def length(key: str) -> str:
        if (key == "j" and stored.kind == VECTOR) or (stored.external and not stored.bounds(key)):
            return "CAST(NULL AS BIGINT)"
        if bounds := stored.bounds(key):
            return f"CAST({bounds[1] - bounds[0] + 1} AS BIGINT)"
        return f"(SELECT count(DISTINCT key) FROM ({axis_keys(duck, stored, key)}))"

    what = f"SELECT {text_literal(stored.name)} AS name, {text_literal(stored.kind)} AS kind"
    if stored.is_graph:
        return f"{what}, {stored.directed} AS directed, {count(VERTICES)} AS vertices, {count(EDGES)} AS edges"
    return f"{what}, {length('i')} AS rows, {length('j')} AS cols, {count(ENTRIES)} AS entries"


def listing(duck: Duck, found: list[StoredObject], graphs: bool) -> str:
    sizes = (
        "false AS directed, 0::BIGINT AS vertices, 0::BIGINT AS edges"
        if graphs
        else ("0::BIGINT AS rows, 0::BIGINT AS cols, 0::BIGINT AS entries")
    )
    rows = [summary(duck, stored) for stored in found if stored.is_graph == graphs]
    return " UNION ALL ".join([f"SELECT '' AS name, '' AS kind, {sizes} WHERE false", *rows]) + " ORDER BY name"
