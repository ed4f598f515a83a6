"""Closing any descriptor of a file drops all of the process's locks on it, DuckDB's among them. So a database
that this process has open is never opened again, under any name.
"""

import os
from contextlib import suppress

_MAGIC, _MAGIC_AT = b"DUCK", 8


def is_open_database(path: str) -> bool:
    """Looks through the descriptors that the process already has. Windows has no such list, and no such locks."""
    with suppress(OSError):
        wanted = os.stat(path)
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):
                same = os.path.samestat(os.fstat(descriptor), wanted)
                if same and os.pread(descriptor, len(_MAGIC), _MAGIC_AT) == _MAGIC:
                    return True
    return False


def is_database(path: str) -> bool:
    if is_open_database(path):
        return True
    with open(path, "rb") as file:
        return file.read(_MAGIC_AT + len(_MAGIC))[_MAGIC_AT:] == _MAGIC
