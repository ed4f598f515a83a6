"""ALTER TABLE on stored objects, and DuckDB's statements that would damage one."""

from gbstore.errors import ProgrammingError
from gbstore.query.bind.binder import Binder
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.statements.writes import writable_table
from gbstore.query.syntax.tokens import Span
from gbstore.storage.catalog.objects import E_IN, E_OUT, ENTRIES, StoredObject, update_object
from gbstore.storage.database.session import SCHEMA
from gbstore.storage.database.sql import fold


def refuse_internal(name: list[str], span: Span) -> None:
    if SCHEMA in map(fold, name[:-1]):
        raise span.error(f"the schema {SCHEMA} is gbstore's own, and only gbstore may change it")


def changed_object(span: Span) -> tuple[str, list[list[str]], Span] | None:
    """For ALTER, DROP and CREATE OR REPLACE: the kind of thing, its names, and the rest."""
    replaces, rest = span.cut(1).after("or", "replace")
    if not (span.key() in ("alter", "drop") or replaces) or rest.key() not in ("table", "view", "schema", "trigger"):
        return None
    kind, rest = rest.key(), rest.cut(1).after("if", "exists")[1]
    names = [item.name()[0] for item in rest.split()] if span.key() == "drop" else [rest.name()[0]]
    return kind, [name for name in names if name], rest.name()[1]


def guard(binder: Binder, span: Span, kind: str, names: list[list[str]], rest: Span) -> Answer | None:
    """Runs the statement if it alters a stored object, and raises if it would harm one. Otherwise it is DuckDB's."""
    for name in names:
        refuse_internal([*name, ""] if kind == "schema" else name, span)
        if kind == "trigger" and fold(name[-1]).startswith("gbstore_"):
            raise span.error(f"{name[-1]} keeps an index current, and cannot be dropped")
        here = (
            len(name) == 1 and binder.session.environment.in_database or fold(name[0]) == fold(binder.session.database)
        )
        stored, role = binder.stored(name) or (None, None)
        if kind == "schema":
            stored = binder.catalog.find(name[-1]) if here else None
            if stored is None or not stored.is_graph:
                continue
        elif kind == "trigger" or stored is None or (stored.is_graph and role is None):
            continue
        if span.begins("alter", "table"):
            return _alter(binder, stored, role, rest)
        raise span.error(
            f"{'.'.join(name)} belongs to the {stored.kind} {stored.name}; "
            f"use DROP {stored.kind.upper()} or CREATE OR REPLACE {stored.kind.upper()}"
        )
    return None


def _alter(binder: Binder, stored: StoredObject, role: str | None, action: Span) -> Answer:
    session, table = binder.session, writable_table(stored, role)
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
    # First, so that a concurrent write conflicts. No trigger fires for ALTER, and what was derived from a
    # property is now stale.
    update_object(session, stored, stamp="CAST(uuid() AS VARCHAR)")
    for twin in twins:
        session.run(f"ALTER TABLE {stored.sql(session, twin)} {action.sql}")
    if stored.verified:
        update_object(session, stored, checked="stamp")
    return NOTHING
