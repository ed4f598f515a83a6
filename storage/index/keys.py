"""Dictionaries between the user's keys and the dense numbers that kernels use.

Keys leave DuckDB as integers or as text. A key of any other type leaves as its text form, and
DuckDB does the sorting and matching for it, so every sortable type works.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.errors import NotSupportedError
from gbstore.kernels.arrays import Array, ascends, table, text_to_arrow, to_arrow, to_numpy
from gbstore.kernels.csr import MAX_WIDTH
from gbstore.storage.database.duck import Duck

_FEW = 64


def holds_mixed_types(type: str) -> bool:
    return "VARIANT" in type or "UNION(" in type


def outward(value: str, type: str) -> str:
    if type in (types.INTEGER, types.TEXT):
        return value
    # As plain text, 1 and '1' would be one key.
    return f"CAST(CAST({value} AS JSON) AS VARCHAR)" if holds_mixed_types(type) else f"CAST({value} AS VARCHAR)"


def inward(value: str, type: str) -> str:
    if type in (types.INTEGER, types.TEXT):
        return value
    return f"CAST(CAST({value} AS JSON) AS {type})" if holds_mixed_types(type) else f"CAST({value} AS {type})"


@dataclass(frozen=True, eq=False)
class Space:
    """Distinct keys in order, so that comparing two positions compares their keys."""

    type: str
    # NumPy integers, or Arrow text.
    keys: Any

    def __post_init__(self) -> None:
        if len(self.keys) > MAX_WIDTH:
            raise NotSupportedError(f"the kernels take at most {MAX_WIDTH} distinct keys on an axis")

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def numeric(self) -> bool:
        return self.type == types.INTEGER

    @cached_property
    def contiguous(self) -> bool:
        return self.numeric and len(self) > 0 and int(self.keys[-1]) - int(self.keys[0]) == len(self) - 1

    @property
    def arrow(self) -> Any:
        return to_arrow(self.keys) if self.numeric else self.keys

    def same(self, other: Space) -> bool:
        if self is other or len(self) != len(other):
            return self is other
        if self.contiguous and other.contiguous:
            return bool(self.keys[0] == other.keys[0])
        return bool(np.array_equal(self.keys, other.keys) if self.numeric else self.keys.equals(other.keys))

    def without_gaps(self, declared: tuple[int, int] | None) -> Space:
        """Their whole range, if the keys are most of it: matrices on one range then need no renumbering to meet."""
        if not self.numeric or not len(self):
            return self
        # A write by plain DuckDB may have left keys outside the declared range.
        ends = [int(self.keys[0]), int(self.keys[-1]), *(declared or ())]
        low, count = min(ends), max(ends) - min(ends) + 1
        return (
            Space(self.type, low + np.arange(count)) if len(self) < count <= min(1.5 * len(self), MAX_WIDTH) else self
        )

    def take(self, positions: Array) -> Space:
        return Space(self.type, self.keys[positions] if self.numeric else self.keys.take(to_arrow(positions)))

    def slice(self, start: int, count: int) -> Space:
        return self if count == len(self) else Space(self.type, self.keys[start : start + count])

    def position(self, key: Any) -> int:
        """Of an integer or a text; -1 if it is not there."""
        if self.contiguous:
            return key - self.first if 0 <= key - self.first < len(self) else -1
        # Python orders text by code point, which is the order of its UTF-8 bytes.
        found = int(self.keys.searchsorted(key)) if self.numeric else bisect_left(range(len(self)), key, key=self.key)
        return found if found < len(self) and self.key(found) == key else -1

    def positions(self, keys: Any) -> Array:
        """The same for a short array, in which a key may be NULL."""
        if not (isinstance(keys, np.ndarray) and len(self)):
            return np.array([-1 if key is None else self.position(key) for key in keys.tolist()], np.int64)
        # A difference that wraps around fails the test below.
        found = keys - self.first if self.contiguous and keys.dtype == np.int64 else self.keys.searchsorted(keys)
        return np.where(self.keys.take(found, mode="clip") == keys, found, -1)

    @cached_property
    def first(self) -> int:
        return int(self.keys[0])

    def key(self, position: int) -> Any:
        return int(self.keys[position]) if self.numeric else self.keys[position].as_py()


UNIT = Space(types.INTEGER, np.zeros(1, np.int64))


def literal_keys(values: Sequence[Any], type: str) -> Any:
    return to_arrow(np.array(values, np.int64)) if type == types.INTEGER else text_to_arrow(list(values))


def space_of(duck: Duck, type: str, *columns: Any) -> Space:
    """The distinct keys of Arrow columns."""
    chunks = [chunk for column in columns for chunk in getattr(column, "chunks", [column])]
    if type == types.INTEGER:
        return Space(type, _distinct_integers(to_numpy(pa.chunked_array(chunks, pa.int64()))))
    text = pa.chunked_array(list(map(_as_string, chunks)), pa.string())
    if type != types.TEXT:
        typed = f"SELECT DISTINCT {inward('k', type)} AS typed FROM {duck.attach(table(k=text))}"
        return Space(type, _whole(duck.arrow(f"SELECT {outward('typed', type)} FROM ({typed}) ORDER BY typed")[0]))
    if len(text) <= _FEW:
        return Space(type, text_to_arrow(sorted(set(text.to_pylist()))))
    return Space(type, text.unique().sort())


def numbering(duck: Duck, type: str, column: Any, declared: tuple[int, int] | None) -> tuple[Space, Array]:
    """A space for the keys of an Arrow column, and where each stands in it."""
    if type == types.INTEGER:
        keys = to_numpy(column)
        in_order = ascends(keys)
        keys = keys if in_order else _distinct_integers(keys)
        distinct = Space(type, keys)
    else:
        distinct, in_order = space_of(duck, type, column), False
    space = distinct.without_gaps(declared)
    if in_order and space is distinct:
        return space, np.arange(len(space), dtype=np.int32)
    return space, positions(duck, space, column)


def _as_string(text: Any) -> Any:
    """DuckDB's settings may give text in other layouts."""
    return text if text.type == pa.string() else text.cast(pa.string())


def _whole(column: Any) -> Any:
    return pa.concat_arrays(list(map(_as_string, column.chunks))) if column.num_chunks else text_to_arrow([])


def stored_space(type: str, column: Any) -> Space:
    return Space(type, to_numpy(column) if type == types.INTEGER else _whole(column))


def _is_compact(keys: Array, count: int) -> bool:
    return len(keys) > 0 and int(keys.max()) - int(keys.min()) <= 4 * count


def _distinct_integers(keys: Array) -> Array:
    if len(keys) > _FEW and _is_compact(keys, len(keys)):
        low = keys.min()
        present = np.zeros(keys.max() - low + 1, np.bool_)
        keys -= low
        present[keys] = True
        return np.flatnonzero(present) + low
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) > 1 else keys


def positions(duck: Duck, space: Space, column: Any) -> Array:
    """Where each key of an Arrow column stands in the space, or -1."""
    if not len(space) or not len(column):
        return np.full(len(column), -1, np.int32)
    if space.numeric and (found := _integer_positions(space, column)) is not None:
        return found
    if space.type not in (types.INTEGER, types.TEXT):
        wanted = duck.attach(table(k=column, n=np.arange(len(column))))
        known = duck.attach(table(k=space.keys, n=np.arange(len(space), dtype=np.int32)))
        same = f"{inward('w.k', space.type)} = {inward('s.k', space.type)}"
        query = f"SELECT coalesce(s.n, -1) FROM {wanted} w LEFT JOIN {known} s ON {same} ORDER BY w.n"
        return to_numpy(duck.arrow(query)[0])
    if len(column) * 1000 <= max(len(space), _FEW * 1000):
        return np.array([space.position(key) for key in column.to_pylist()], np.int32)
    import pyarrow.compute as pc

    return to_numpy(pc.coalesce(pc.index_in(column, value_set=space.arrow), to_arrow(np.array([-1], np.int32))[0]))


def _integer_positions(space: Space, column: Any) -> Array | None:
    """None where a hash table would be faster."""
    wanted, keys = to_numpy(column), space.keys
    if len(wanted) > _FEW and (space.contiguous or _is_compact(keys[[0, -1]], len(wanted))):
        outside = (wanted < keys[0]) | (wanted > keys[-1])
        wanted -= keys[0]
        if space.contiguous:
            wanted[outside] = -1
            return wanted.astype(np.int32)
        lookup = np.full(keys[-1] - keys[0] + 2, -1, np.int32)
        lookup[keys - keys[0]] = np.arange(len(keys), dtype=np.int32)
        wanted[outside] = -1
        return lookup[wanted]
    if len(wanted) > 1 << 20:
        return None
    found = keys.searchsorted(wanted).astype(np.int32)
    found[keys.take(found, mode="clip") != wanted] = -1
    return found


def mapping(duck: Duck, source: Space, target: Space) -> Array | None:
    """The position in `target` of each key of `source`, or None if the two are the same."""
    if source.same(target):
        return None
    if len(source) < 8 * max(len(target), _FEW):
        return positions(duck, target, source.arrow)
    back, found = positions(duck, source, target.arrow), np.full(len(source), -1, np.int32)
    found[back[back >= 0]] = np.flatnonzero(back >= 0)
    return found


def unite(duck: Duck, first: Space, second: Space) -> Space:
    large, small = (first, second) if len(first) >= len(second) else (second, first)
    found = mapping(duck, small, large)
    if found is None or (found >= 0).all():
        return large
    return space_of(duck, large.type, large.arrow, small.arrow)
