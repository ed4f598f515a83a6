"""What DuckDB's catalog says of the user's own tables and views."""

import re
from collections import defaultdict
from collections.abc import Sequence, Set
from functools import cached_property
from typing import NamedTuple

from gbstore.errors import DataError, show
from gbstore.storage.catalog.catalog import Catalog
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import fold, quote

_LISTING = """
    SELECT database_name, schema_name, table_name, NULL, estimated_size, sql ILIKE '%collate%'
    FROM duckdb_tables() UNION ALL
    SELECT database_name, schema_name, view_name, coalesce(sql, ''), NULL, sql ILIKE '%collate%'
    FROM duckdb_views() WHERE NOT internal"""
_KEYS = """
    SELECT database_name, schema_name, table_name, constraint_column_names, referenced_table, referenced_column_names
    FROM duckdb_constraints() WHERE constraint_type IN ('PRIMARY KEY', 'FOREIGN KEY')"""
_CHANGING = """
    SELECT function_name FROM duckdb_functions() GROUP BY ALL
    HAVING bool_or(stability IS DISTINCT FROM 'CONSISTENT' AND function_type <> 'aggregate')"""
# A clock, a sample, a file, or a choice among rows.
_UNSTEADY = re.compile(
    r"""\b(current_\w+|local(time|timestamp)|sample|tablesample|limit)\b|(from|join|,) ['"][^'"]*[./]"""
)


# Set before the name of a column that keys are made of, to keep it apart from the properties.
KEY_PREFIX = "#key "


class ForeignKey(NamedTuple):
    columns: list[str]
    table: str
    referenced: list[str]


class PlainTable(NamedTuple):
    database: str
    schema: str
    name: str
    # None for a table.
    view_sql: str | None
    rows: int | None
    names_a_collation: bool | None

    @property
    def sql(self) -> str:
        return ".".join(map(quote, self[:3]))


class PlainTables:
    """As one statement sees them."""

    def __init__(self, duck: Duck) -> None:
        self._duck = duck

    @cached_property
    def all(self) -> list[PlainTable]:
        return [PlainTable(*row) for row in self._duck.run(_LISTING)]

    @cached_property
    def _keys(self) -> dict[tuple[str, ...], list[ForeignKey]]:
        found = defaultdict(list)
        for row in self._duck.run(_KEYS):
            found[row[:3]].append(ForeignKey(*row[3:]))
        return found

    def find(self, name: Sequence[str]) -> PlainTable | None:
        """As DuckDB would resolve it."""
        database, schema = self._duck.run("SELECT current_database(), current_schema()")[0]
        *start, last = name
        places = [start] if len(start) == 2 else [["temp", "main"], [database, schema], [database, "main"]]
        places = [[database, start[0]], [start[0], "main"]] if len(start) == 1 else places
        by_name = {tuple(map(fold, table[:3])): table for table in self.all}
        return next(filter(None, (by_name.get(tuple(map(fold, (*place, last)))) for place in places)), None)

    def primary_key(self, table: PlainTable) -> list[str]:
        return next((key.columns for key in self._keys[table[:3]] if not key.table), [])

    def foreign_keys(self, table: PlainTable) -> list[ForeignKey]:
        return [key for key in self._keys[table[:3]] if key.table]

    def may_collate(self, table: PlainTable) -> bool:
        """No type shows a collation, and a view may take one from any table."""
        return any(each.names_a_collation for each in ([table] if table.view_sql is None else self.all))

    @cached_property
    def _changing_functions(self) -> set[str]:
        return {name for (name,) in self._duck.run(_CHANGING)}

    def is_steady(self, table: PlainTable) -> bool:
        """Whether its rows can change only by a commit that gbstore would know of."""
        return table.database == self._duck.database and (
            table.view_sql is None or self.is_steady_sql(table.view_sql, {table})
        )

    def is_steady_sql(self, sql: str, seen: Set[PlainTable] = frozenset()) -> bool:
        text = sql.lower()
        words, called = set(re.findall(r"\w+", text)), set(re.findall(r'(\w+)"?\(', text))
        if not sql or _UNSTEADY.search(text) or (called and not called.isdisjoint(self._changing_functions)):
            return False
        named = [
            table for table in self.all if table not in seen and words >= set(re.findall(r"\w+", table.name.lower()))
        ]
        return all(
            table.database == self._duck.database
            and (table.view_sql is None or self.is_steady_sql(table.view_sql, {*seen, *named}))
            for table in named
        )


class _CheckedKeys:
    def __init__(self) -> None:
        self.latest: tuple[object, set[tuple[str, tuple[str, ...]]]] = None, set()


def require_keys(catalog: Catalog, rows: str, keys: tuple[str, ...], label: str, steady: bool) -> None:
    """Raises if a key is repeated or NULL."""
    duck, version = catalog.duck, catalog.data_version
    checked = duck.shared.part(_CheckedKeys)
    held, tables = checked.latest if checked.latest[0] == version else (version, set())
    if (rows, keys) in tables:
        return
    names = ", ".join(map(quote, keys))
    missing = " OR ".join(f"{quote(key)} IS NULL" for key in keys)
    for found in duck.run(
        f"SELECT {names} FROM ({rows}) GROUP BY ALL HAVING count(*) > 1 OR {missing} ORDER BY ALL LIMIT 1"
    ):
        fault = "has a NULL in it" if None in found else "is repeated"
        named = ", ".join(key.removeprefix(KEY_PREFIX) for key in keys)
        raise DataError(f"{label}: the key {named} = {', '.join(map(show, found))} {fault}")
    checked.latest = held, tables | {(rows, keys)} if steady else tables
