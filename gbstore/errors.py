"""Every error that gbstore raises, under the names of PEP 249."""

import importlib
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class Warning(UserWarning):
    """A guess that may be wrong, given through Python's `warnings` with the option that settles it."""


_EXTRAS = {"openpyxl": "xlsx", "matplotlib": "plot"}


class Error(Exception):
    """The base of every gbstore error."""


class InterfaceError(Error):
    """A connection or cursor was used after it was closed, or across a fork."""


class DatabaseError(Error):
    """The base of the errors that a statement can cause."""


class ProgrammingError(DatabaseError):
    """The query is wrong."""


class DataError(DatabaseError):
    """The input is wrong, or a computation on it has no answer."""


class IntegrityError(DatabaseError):
    """A write would break a rule of the object that it changes."""


class OperationalError(DatabaseError):
    """Locks, memory, the disk, an interruption, or a damaged or newer file."""


class NotSupportedError(DatabaseError):
    """The request is valid, but this engine or installation cannot serve it."""


class InternalError(DatabaseError):
    """A fault in gbstore or DuckDB."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of a message that offers the known name closest to `name`, if one is close."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""


def show(value: object) -> str:
    """A key or value as a message quotes it."""
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return repr(value if len(value) <= 80 else value[:77] + "...")
    return str(value)


def optional(module: str) -> Any:
    """A library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise NotSupportedError(
            f"this needs {package}: pip install 'gbstore[{_EXTRAS.get(package, package)}]'"
        ) from None
