"""The file format's versions. Step n turns version n - 1 into version n; a plain DuckDB file is version 0."""

from collections.abc import Callable
from typing import Any

from gbstore.errors import OperationalError
from gbstore.migrations import v001_catalog, v002_checksums

RunSql = Callable[[str], list[tuple[Any, ...]]]

# A released step never changes. A step gets a way to run SQL and the qualified name of our schema.
STEPS: list[Callable[[RunSql, str], None]] = [v001_catalog.apply, v002_checksums.apply]


def version_of(run: RunSql, schema: str) -> int:
    """Refuses a file that this release cannot read."""
    found = run("SELECT database_name FROM duckdb_tables() WHERE schema_name = '_gbstore' AND table_name = 'format'")
    if not any(schema.startswith('"' + database.replace('"', '""') + '".') for (database,) in found):
        return 0
    rows = run(f"SELECT version FROM {schema}.format")
    if len(rows) != 1 or not isinstance(rows[0][0], int) or rows[0][0] < 1:
        raise OperationalError("the record of the file's format version is damaged")
    version: int = rows[0][0]
    if version > len(STEPS):
        raise OperationalError(
            f"the file has format version {version}, newer than the {len(STEPS)} that this gbstore reads; "
            "upgrade gbstore"
        )
    return version


def migrate(run: RunSql, schema: str) -> None:
    """Brings the file up to date. The caller holds the transaction."""
    version = version_of(run, schema)
    for step in STEPS[version:]:
        step(run, schema)
    if version < len(STEPS):
        run(f"UPDATE {schema}.format SET version = {len(STEPS)}")
