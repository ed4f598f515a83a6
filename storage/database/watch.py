"""Tells, without asking DuckDB, that nothing has been committed since the catalog was read.

Beginning a transaction and reading the catalog take longer than a small query on an index does.
"""

import os
import time
from contextlib import suppress
from typing import NamedTuple

# Some file systems keep times to only two seconds, so a file that is younger may change unseen.
_COARSEST_CLOCK_NS = 2 * 10**9


class Sign(NamedTuple):
    """Changes with any commit to the file, even one by plain DuckDB in this process."""

    epoch: object
    # The size and the time of the file, and of its log.
    files: tuple[tuple[int, int] | None, ...]


class Proof(NamedTuple):
    """While this stays the same, so does the catalog, provided that no commit was under way when it was taken."""

    sign: Sign
    activity: object


class CatalogMoved(Exception):
    """A statement was planned on a catalog that has since changed. It has done nothing, and must start again."""


def sign_of(path: str | None, epoch: object) -> Sign:
    return Sign(epoch, (_status(path), _status(f"{path}.wal")) if path else ())


def _status(path: str) -> tuple[int, int] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_size, status.st_mtime_ns
    return None


def shows_every_commit(sign: Sign) -> bool:
    return sign.files[0] is not None and time.time_ns() - sign.files[0][1] > _COARSEST_CLOCK_NS
