"""Version 1: the catalog. docs/file-format.md describes each column."""

from collections.abc import Callable
from typing import Any


def apply(run: Callable[[str], Any], schema: str) -> None:
    run(f"CREATE SCHEMA {schema}")
    run(f"CREATE TABLE {schema}.format AS SELECT 1 AS version")
    run(f"""
        CREATE TABLE {schema}.objects (
            id BIGINT NOT NULL,
            name VARCHAR NOT NULL,
            kind VARCHAR NOT NULL,
            options VARCHAR NOT NULL,
            stamp VARCHAR NOT NULL,
            checked VARCHAR,
            last_edge BIGINT NOT NULL DEFAULT 0,
            index_base VARCHAR,
            index_version VARCHAR,
            index_size BIGINT NOT NULL DEFAULT 0,
            logged BIGINT NOT NULL DEFAULT 0
        )""")
    run(f"""
        CREATE TABLE {schema}.semirings (
            name VARCHAR PRIMARY KEY,
            "add" VARCHAR NOT NULL,
            multiply VARCHAR NOT NULL,
            type VARCHAR NOT NULL,
            distributive BOOLEAN NOT NULL
        )""")
