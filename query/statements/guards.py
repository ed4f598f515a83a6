"""ALTER TABLE on stored objects, and DuckDB's statements that would damage one."""

from collections.abc import Callable, Sequence
from functools import partial

from gbstore.errors import NotSupportedError, ProgrammingError
from gbstore.query.bind.names import Names
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.syntax.statements import Alter
from gbstore.query.syntax.tokens import Span
from gbstore.storage.catalog.audit import note_sound
from gbstore.storage.catalog.objects import E_IN, E_OUT, ENTRIES, StoredObject, StoredTable, new_stamp, update_object
from gbstore.storage.database.duck import SCHEMA, Duck
from gbstore.storage.database.sql import fold, text_literal
from gbstore.storage.database.watch import Outsiders


def refuse_internal(name: Sequence[str], span: Span) -> None:
    if SCHEMA in map(fold, name[:-1]):
        raise span.error(f"the schema {SCHEMA} is gbstore's own, and only gbstore may change it")


def writable_table(stored: StoredObject, role: str | None) -> StoredTable:
    if stored.external:
        raise NotSupportedError(f"{stored.name} is external: its Parquet files are not gbstore's to change")
    if role is None and stored.is_graph or role in stored.views:
        tables = " or ".join(stored.label(table.role) for table in reversed(stored.tables))
        what = f"{stored.label(role)} is derived" if role else f"{stored.name} is a {stored.kind}"
        raise ProgrammingError(f"{what}; write to {tables}")
    return stored.table(role or ENTRIES)


def bind_alter(names: Names, statement: Alter) -> Callable[[], Answer] | None:
    """Raises if the statement would harm a stored object, and leaves it to DuckDB if it touches none."""
    duck, span, kind = names.duck, statement.span, statement.kind
    names.bound_once_only()
    for name in statement.names:
        refuse_internal([*name, ""] if kind == "schema" else name, span)
        if kind == "trigger" and fold(name[-1]).startswith("gbstore_"):
            raise span.error(f"{name[-1]} keeps an index current, and cannot be dropped")
        here = len(name) == 1 and duck.environment.in_database or fold(name[0]) == fold(duck.database)
        stored, role = names.stored(name) or (None, None)
        if kind == "schema":
            stored = names.find(name[-1]) if here else None
            if stored is None or not stored.is_graph:
                continue
        elif kind == "trigger" or stored is None or (stored.is_graph and role is None):
            if _may_be_stored(names, name[-1]):
                duck.afterwards(partial(duck.shared.part(Outsiders).begin_era, duck))
            continue
        if span.begins("alter", "table"):
            return partial(_alter, duck, stored, role, statement.action)
        raise span.error(
            f"{'.'.join(name)} belongs to the {stored.kind} {stored.name}; "
            f"use DROP {stored.kind.upper()} or CREATE OR REPLACE {stored.kind.upper()}"
        )
    return None


def _may_be_stored(names: Names, table: str) -> bool:
    """A long search path may lead DuckDB to one of our tables by a name that we take for another's."""
    own = (t.role if stored.is_graph else stored.name for stored in names.catalog.listed() for t in stored.tables)
    return "," in names.duck.environment.search_path and fold(table) in map(fold, own)


def _alter(duck: Duck, stored: StoredObject, role: str | None, action: Span) -> Answer:
    table = writable_table(stored, role)
    label = stored.label(table.role)
    if table.role == ENTRIES:
        raise ProgrammingError(f"{label} is a {stored.kind}: its columns are fixed, and it has no properties")
    rest = action.cut(1).after("column")[1].after("if", "exists")[1].after("if", "not", "exists")[1]
    constrains = action.key() == "add" and action.key(1) in ("constraint", "primary", "unique", "check", "foreign")
    if action.key() not in ("add", "drop", "rename", "alter") or action.key(1) == "to" or constrains:
        raise action.error(f"ALTER TABLE on {label} may only add, rename, retype or drop a property column")
    if action.key() != "add" and fold(rest.at(0).text) in table.core:
        raise rest.error(f"{label} needs its column {rest.at(0).text} as it is; only property columns can be changed")
    twins = (E_OUT, E_IN) if table.role in (E_OUT, E_IN) and not stored.directed else (table.role,)
    # First, so that a concurrent write conflicts. A new revision voids what was derived from the properties.
    stamp, revision = text_literal(new_stamp()), new_stamp()
    update_object(
        duck, stored, stamp=stamp, index_base=text_literal(revision), checked=stamp if stored.verified else "NULL"
    )
    for twin in twins:
        with duck.as_user():
            duck.run(f"ALTER TABLE {stored.sql(duck, twin)} {action.sql}")
    if stored.verified:
        note_sound(duck, stored, revision)
    return NOTHING
