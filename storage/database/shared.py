"""What a process's connections to one database have in common."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Part = TypeVar("Part")


class Shared:
    def __init__(self) -> None:
        # Writes to one object conflict, so those outside a transaction take turns.
        self.write_lock = threading.RLock()
        # Replaced whenever a name or a setting may have changed.
        self.epoch = object()
        # Replaced after each of our statements that may have committed something.
        self.commits = object()
        self.connections: weakref.WeakSet[Any] = weakref.WeakSet()
        self.config: dict[str, Any] = {}
        self._parts: dict[Any, Any] = {}

    def part(self, kind: Callable[[], Part]) -> Part:
        """The database's one instance of a class, such as its cache of indexes."""
        found: Part = self._parts[kind] if kind in self._parts else self._parts.setdefault(kind, kind())
        return found
