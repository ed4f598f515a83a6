"""Pieces of SQL. Every name and text of the user's passes through here on its way into a statement."""

import string
from collections.abc import Iterable
from typing import NamedTuple

from gbstore.algebra import types
from gbstore.algebra.render import text_literal
from gbstore.errors import ProgrammingError

__all__ = ["Column", "as_key", "as_value", "fail", "find", "fold", "quote", "required", "text_literal", "unclash"]

ERROR_MARK = "gbstore data error: "
_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


class Column(NamedTuple):
    name: str
    type: str

    @property
    def sql(self) -> str:
        return quote(self.name)


def quote(name: str) -> str:
    if not name or "\0" in name:
        raise ProgrammingError(f"{name!r} cannot be a name")
    return '"' + name.replace('"', '""') + '"'


def fold(name: str) -> str:
    """DuckDB ignores the case of ASCII letters in names, and of no others."""
    return name.lower() if name.isascii() else name.translate(_LOWER)


def find(columns: Iterable[Column], *names: str) -> Column | None:
    """The column with the earliest of the names."""
    by_name = {fold(column.name): column for column in reversed(list(columns))}
    return next((by_name[fold(name)] for name in names if fold(name) in by_name), None)


def unclash(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """The names, with underscores after those that are taken."""
    wanted, used, result = list(names), set(map(fold, taken)), []
    reserved = set(map(fold, wanted))
    for name in wanted:
        if fold(name) in used:
            while fold(name) in used | reserved:
                name += "_"
        used.add(fold(name))
        result.append(name)
    return result


def fail(message: str, *details: str) -> str:
    """SQL that raises a DataError. Each {} in the message takes the value of one SQL expression."""
    texts = (ERROR_MARK + message).rsplit("{}", len(details))
    pieces = [text_literal(texts[0])]
    for detail, text in zip(details, texts[1:], strict=True):
        pieces += [f"CAST({detail} AS VARCHAR)", text_literal(text)]
    return f"error(concat({', '.join(pieces)}))"


def required(value: str, message: str, *details: str) -> str:
    return f"coalesce({value}, {fail(message, *details)})"


def as_key(value: str, type: str) -> str:
    # Without the collation, a case-blind column would join on DuckDB where the kernels do not.
    return f'(CAST({value} AS VARCHAR) COLLATE "C")' if type == types.TEXT else f"CAST({value} AS {type})"


def uncollated(value: str, type: str) -> str:
    """As a user's query must meet a key: DuckDB refuses to compare two texts that have different collations."""
    return f"decode(encode(CAST({value} AS VARCHAR)))" if type == types.TEXT else f"CAST({value} AS {type})"


def as_value(value: str, type: str) -> str:
    if type == types.SET:
        return f"list_sort(list_distinct(CAST({value} AS {type})))"
    if type == types.COMPLEX:
        whole = f"({value}).re IS NOT NULL AND ({value}).im IS NOT NULL"
        return f"CAST(CASE WHEN {whole} THEN {value} END AS {type})"
    return as_key(value, type)


def repeats(rows: str, keys: tuple[str, ...]) -> str:
    """The keys that more than one of the rows have."""
    names = ", ".join(keys)
    return f"SELECT {names} FROM {rows} GROUP BY {names} HAVING count(*) > 1"


def least_repeat(rows: str, keys: tuple[str, ...]) -> str:
    return f"{repeats(rows, keys)} ORDER BY {', '.join(keys)} LIMIT 1"
