"""IMPORT DATABASE. An export holds our schema as it holds any other, but not the triggers."""

import os
from collections.abc import Callable

from gbstore.errors import ProgrammingError
from gbstore.query.bind.sql import SqlBinder
from gbstore.query.execute.answer import NOTHING, Answer
from gbstore.query.statements.passing import pass_on
from gbstore.query.syntax.statements import Import
from gbstore.storage.database.duck import SCHEMA
from gbstore.storage.write.repair import restore


def _has_our_schema(folder: str) -> bool:
    try:
        with open(os.path.join(os.path.expanduser(folder), "schema.sql"), encoding="utf-8", errors="replace") as file:
            return any(line.startswith("CREATE SCHEMA") and SCHEMA in line for line in file)
    except OSError:
        return False


def bind_import(sql: SqlBinder, statement: Import) -> Callable[[], Answer] | None:
    duck, catalog, folder = sql.duck, sql.names.catalog, sql.constant(statement.folder)
    sql.names.bound_once_only()
    if not (duck.environment.in_database and _has_our_schema(str(folder))):
        return None
    if catalog.entries or sql.names.semirings or sql.names.property_graphs:
        raise ProgrammingError(f"{folder} holds graphs of its own, so it must be imported into a database with none")

    def run() -> Answer:
        catalog.require_triggers()
        catalog.create()
        catalog.drop()
        pass_on(catalog, statement, statement.span.sql)
        duck.names_changed()
        restore(catalog)
        return NOTHING

    return run
