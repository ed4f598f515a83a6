"""Version 2: a checksum beside each stored index, a log that new edges need not enter, and property graphs.

Every object is left unchecked, so opening the file gives it new triggers and a new index. That also replaces
any index that was stored wrongly.
"""

from collections.abc import Callable
from typing import Any


def apply(run: Callable[[str], Any], schema: str) -> None:
    run(f"""
        CREATE OR REPLACE TABLE {schema}.objects_2 (
            id BIGINT NOT NULL,
            name VARCHAR NOT NULL,
            kind VARCHAR NOT NULL,
            options VARCHAR NOT NULL,
            stamp VARCHAR NOT NULL,
            checked VARCHAR,
            last_edge BIGINT NOT NULL DEFAULT 0,
            index_base VARCHAR,
            index_size BIGINT,
            index_edge BIGINT,
            index_checksum VARCHAR
        )""")
    run(
        f"INSERT INTO {schema}.objects_2 BY NAME SELECT id, name, kind, options, stamp, last_edge FROM {schema}.objects"
    )
    ours = "starts_with(trigger_name, 'gbstore_') AND database_name = current_database()"
    for names in run(
        f"SELECT trigger_name, database_name, schema_name, table_name FROM duckdb_triggers() WHERE {ours}"
    ):
        trigger, *table = ('"' + name.replace('"', '""') + '"' for name in names)
        run(f"DROP TRIGGER {trigger} ON {'.'.join(table)}")
    run(f"DROP TABLE {schema}.objects")
    run(f"ALTER TABLE {schema}.objects_2 RENAME TO objects")
    run(
        f"CREATE TABLE {schema}.property_graphs "
        "(name VARCHAR NOT NULL, key VARCHAR PRIMARY KEY, tables VARCHAR NOT NULL)"
    )
