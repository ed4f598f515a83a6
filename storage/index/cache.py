"""The indexes that are in memory, with the least recently used dropped first."""

import threading
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Any, Protocol


class Sized(Protocol):
    def arrays(self) -> Iterator[Any]: ...


class IndexCache:
    """Holds one version of each index. Whoever asks compares the version with the data's."""

    def __init__(self) -> None:
        # Set by the user; otherwise a share of DuckDB's limit.
        self.limit: int | None = None
        self._entries: OrderedDict[Hashable, tuple[Hashable, Sized]] = OrderedDict()
        self._lock = threading.Lock()
        self.evictions = 0

    def latest(self, key: Hashable) -> tuple[Any, Any]:
        with self._lock:
            if key not in self._entries:
                return None, None
            self._entries.move_to_end(key)
            return self._entries[key]

    def get(self, key: Hashable, version: Hashable) -> Any:
        held, index = self.latest(key)
        return index if held == version else None

    def holds(self, key: Hashable) -> bool:
        return key in self._entries

    def put(self, key: Hashable, version: Hashable, index: Sized) -> None:
        with self._lock:
            self._entries[key] = version, index
            self._entries.move_to_end(key)

    def put_derived(self, key: tuple[Any, ...], version: Hashable, index: Sized) -> None:
        """For keys that name a revision of their object, and so would otherwise outlive it."""
        with self._lock:
            for other, (held, _) in list(self._entries.items()):
                if isinstance(other, tuple) and other[:2] == key[:2] and held != version:
                    del self._entries[other]
        self.put(key, version, index)

    def drop(self, key: Hashable) -> None:
        with self._lock:
            self._entries.pop(key, None)

    def forget(self, object_id: int) -> None:
        """Keys are tuples that start with the id of the object that they derive from."""
        with self._lock:
            for key in [key for key in self._entries if isinstance(key, tuple) and key[0] == object_id]:
                del self._entries[key]

    def size(self) -> int:
        # Indexes share arrays, and grow as their transposes are built.
        arrays = {id(array): array.nbytes for _, index in list(self._entries.values()) for array in index.arrays()}
        return sum(arrays.values())

    def room(self, memory_limit: int) -> int:
        return memory_limit // 2 if self.limit is None else self.limit

    def trim(self, memory_limit: int) -> None:
        with self._lock:
            while self._entries and self.size() > self.room(memory_limit):
                self._entries.popitem(last=False)
                self.evictions += 1
