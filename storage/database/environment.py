"""The DuckDB settings and names that gbstore's own SQL depends on."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gbstore.errors import ProgrammingError
from gbstore.storage.database.sql import fold, text_literal

# Our SQL is written for these values, each with the spellings that DuckDB reports it in. Where the user has chosen
# another, it is set aside while our SQL runs. The first group changes what a query means, so the user's SQL
# and ours cannot then share a statement.
_OF_MEANING = {
    "binary_as_string": ("false",),
    "calendar": ("gregorian",),
    "default_collation": ("",),
    "default_null_order": ("nulls_last",),
    "default_order": ("asc", "ascending"),
    "dialect_compatibility_mode": ("none",),
    "disable_timestamptz_casts": ("false",),
    "ieee_floating_point_ops": ("true",),
    "integer_division": ("false",),
    "preserve_identifier_case": ("preserve_case",),
}
_OF_ARROW = {
    "arrow_large_buffer_size": ("false",),
    "arrow_lossless_conversion": ("false",),
    "arrow_output_list_view": ("false",),
    "arrow_output_version": ("1.0",),
}
ORDER = "preserve_insertion_order"
_NEUTRAL = {**_OF_MEANING, **_OF_ARROW, "errors_as_json": ("false",), ORDER: ("true",)}
_UNITS = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4, "P": 5}

_QUERY = f"""
    SELECT current_setting('threads'), current_setting('memory_limit'), current_setting('lock_configuration'),
        current_setting('search_path'), current_database(), current_schema(),
        (SELECT list(table_name) FROM duckdb_tables() WHERE temporary),
        (SELECT list((view_name, temporary)) FROM duckdb_views() WHERE NOT internal),
        {", ".join(f"CAST(current_setting('{name}') AS VARCHAR)" for name in _NEUTRAL)}"""


@dataclass(frozen=True)
class Environment:
    epoch: object
    threads: int
    memory_limit: int
    locked: bool
    search_path: str
    # Whether unqualified names are looked up in our file, and in which schema.
    in_database: bool
    schema: str
    temporary: frozenset[str]
    # In any schema.
    views: frozenset[str]
    # The settings that are not as our SQL needs them, each with the statement that gives it back to the user.
    changed: dict[str, str]
    macros: dict[str, bool] = field(default_factory=dict)

    @property
    def changes_meaning(self) -> bool:
        return not self.changed.keys().isdisjoint(_OF_MEANING)

    @property
    def changes_arrow(self) -> bool:
        return not self.changed.keys().isdisjoint(_OF_ARROW)

    @property
    def keeps_order(self) -> bool:
        return not (self.locked and ORDER in self.changed)

    @property
    def set_aside(self) -> str:
        return ";".join(f"SET SESSION {name} = '{_NEUTRAL[name][0]}'" for name in self.changed)

    @property
    def give_back(self) -> str:
        return ";".join(self.changed.values())


def read_environment(run: Callable[[str], list[tuple[Any, ...]]], epoch: object, database: str) -> Environment:
    threads, memory, locked, search_path, current, schema, tables, views, *values = run(_QUERY)[0]
    odd = {name: value for name, value in zip(_NEUTRAL, values, strict=True) if value.lower() not in _NEUTRAL[name]}
    local = {name.lower() for (name,) in run("SELECT name FROM duckdb_settings() WHERE scope = 'LOCAL'")} if odd else ()
    temporary = [*(tables or ()), *(name for name, is_temporary in views or () if is_temporary)]
    return Environment(
        epoch,
        threads,
        parse_size(memory) if memory[0].isdigit() else 2**62,
        locked,
        search_path,
        current == database,
        schema,
        frozenset(map(fold, temporary)),
        frozenset(fold(name) for name, _ in views or ()),
        {
            name: f"SET SESSION {name} = {text_literal(value)}" if name in local else f"RESET SESSION {name}"
            for name, value in odd.items()
        },
    )


def parse_size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([KMGTP])(i?)B|B|bytes?)?\s*", text, re.IGNORECASE)
    if not match:
        raise ProgrammingError(f"{text!r} is not a size, such as '2GB'")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[(match[2] or "").upper()])
