"""What a name means where a table may stand."""

from collections.abc import Sequence

from gbstore.algebra import types
from gbstore.errors import ProgrammingError, suggestion
from gbstore.query.bind import operands
from gbstore.query.bind.binder import UnknownName
from gbstore.query.bind.error_locations import relocated
from gbstore.query.bind.graph_sources import matrix_of
from gbstore.query.bind.names import Names
from gbstore.query.bind.operands import Bound
from gbstore.query.bind.pattern_graphs import edge_table
from gbstore.query.bind.subgraphs import attached_graph
from gbstore.query.plan.nodes import Query
from gbstore.query.plan.relations import StoredRows
from gbstore.query.syntax.tree import Name, TableUse
from gbstore.storage.catalog.objects import E_IN, E_OUT, ENTRIES, VERTICES, DamagedObject
from gbstore.storage.catalog.views import view_is_sound
from gbstore.storage.database.sql import fold, quote

SYSTEM_DATABASES = ("temp", "system")
_KEY_COLUMNS = ("src", "dst", "vertex", "i", "j", "edge")


def named(names: Names, name: Name, others: Sequence[str], graph_first: bool) -> Bound:
    """As an operand. `others` are further names to suggest."""
    duck, span = names.duck, name.span
    stored, role = names.stored(name.parts) or (None, None)
    if stored and stored.is_graph and role is None and graph_first:
        return stored
    if len(name.parts) == 1 and (dataset := names.registry.find(name.parts[0])):
        source = dataset.source(duck)
        names.bound_once_only() if source.vertices or source.edges else names.describe(f"FROM {source.rows}")
        return source  # type: ignore[no-any-return]
    if stored and (not stored.is_graph or role in (E_OUT, E_IN, *stored.views)):
        return matrix_of(duck, stored, role)
    if stored and role:
        return operands.table_named(duck, stored.sql(duck, role))
    if (
        len(name.parts) < 3
        and (graph := names.property_graphs.get(fold(name.parts[0])))
        and not names.is_table(name.parts)
    ):
        return edge_table(names, graph, name.parts[1] if name.parts[1:] else None)
    if attached := attached_graph(names, name.parts):
        return attached
    try:
        # A view may sample or draw random numbers, and so give other rows when it is read again.
        if fold(name.parts[-1]) in duck.environment.views or "." in name.parts[-1]:
            return Query((f"FROM {span.sql}",), names.describe(f"FROM {span.sql}"))
        return operands.table_named(duck, span.sql)
    except ProgrammingError as error:
        if stored:
            return stored
        if "does not exist" not in str(error):
            raise relocated(error, span) from None
        known = [*(entry.name for entry in names.catalog.entries.values()), *others]
        own = (line for line in str(error).splitlines() if line.startswith("Did you") and "pg_" not in line)
        hint = suggestion(name.parts[-1], known) or "".join(f"; {line[0].lower()}{line[1:]}" for line in own)
        raise UnknownName(f"there is no graph, matrix or table named {span.label}{hint}{span.place()}") from None


def rows_of(names: Names, name: Name) -> StoredRows | None:
    stored, role = names.stored(name.parts) or (None, None)
    if stored is None or stored.external or (stored.is_graph and role is None):
        return None
    try:
        return operands.stored_rows(names.duck, stored, role or ENTRIES)
    except (DamagedObject, ProgrammingError):
        return None


def in_place_of(names: Names, use: TableUse, name: Name) -> StoredRows | None:
    """A stored table or view in the user's SQL, if an index may serve it better, or DuckDB would misread it."""
    duck = names.duck
    stored, role = names.stored(name.parts) or (None, None)
    if stored is None or role is None:
        return None
    # A view groups by its keys, which a collation would merge.
    collated = stored.is_graph and "default_collation" in duck.environment.changed
    collated = collated and stored.column(duck, VERTICES, "vertex").type != types.INTEGER
    if role in stored.views and (collated or not view_is_sound(duck, stored)):
        return rows_of(names, name)
    if duck.environment.changes_meaning or not any(test.column[-1] in _KEY_COLUMNS for test in use.tests):
        return None
    # A subquery in the table's place has no rowid, and no schema for a column's name to start with.
    words = [fold(token.text) for token in use.span.script.tokens]
    spelt_out = any(words[n : n + 4] == [fold(stored.name), ".", role, "."] for n in range(len(words)))
    return None if spelt_out or "rowid" in words else rows_of(names, name)


def unambiguous(names: Names, name: Sequence[str], stored_as: str | None) -> str | None:
    """What must stand for the first word of a name. To DuckDB, flights.edges is ambiguous in flights.db."""
    duck = names.duck
    clashes = fold(name[0]) in (fold(duck.database), *SYSTEM_DATABASES) or not duck.environment.in_database
    stored, role = (names.stored(name) if clashes and len(name) == 2 else None) or (None, None)
    if not (stored and role):
        return None
    # DuckDB strips the database's name once from a view that it stores in that database.
    return f"{quote(duck.database)}." * (stored_as == "view") + duck.qualified(stored.schema)
