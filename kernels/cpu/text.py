"""Gathers Arrow text. Keys are short, so moving a word at a time beats a call of memcpy for each."""

from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.kernels.arrays import Array, allocate
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import copy_word, uint64
from gbstore.kernels.csr import offsets_of
from gbstore.kernels.runtime.workers import Workers

_WORD = 8


def gather(workers: Workers, text: Any, positions: Array) -> Any | None:
    """The text has no NULL. None for another layout than `string`, or a result of no bytes or too many for that."""
    if text.type != pa.string():
        return None
    bounds = np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)
    ranges = workers.split(len(positions))
    starts = offsets_of(np.array(workers.each(_measure, ranges, _read_only(bounds), positions))).tolist()
    if not 0 < starts[-1] < 2**31:
        return None
    source = _read_only(bounds), _read_only(np.frombuffer(text.buffers()[2], np.uint8))
    out = allocate(len(positions) + 1, np.int32), allocate(starts[-1], np.uint8)
    out[0][-1] = starts[-1]
    tasks = [(*rows, starts[part], starts[part + 1]) for part, rows in enumerate(ranges)]
    workers.each(_copy, tasks, source, positions, out)
    return pa.Array.from_buffers(pa.string(), len(positions), [None, *map(pa.py_buffer, out)], null_count=0)


def _read_only(array: Array) -> Array:
    """Some of Arrow's buffers are writable, for which Numba would compile the kernels again."""
    array.flags.writeable = False
    return array


@kernel
def _measure(first: int, last: int, bounds: Array, positions: Array) -> int:
    total = 0
    for p in range(uint64(first), uint64(last)):
        position = uint64(positions[p])
        total += bounds[position + uint64(1)] - bounds[position]
    return total


@kernel
def _copy(first: int, last: int, place: int, end: int, source: Any, positions: Array, out: Any) -> None:
    (bounds, data), (out_bounds, out_data) = source, out
    for p in range(uint64(first), uint64(last)):
        position = uint64(positions[p])
        start, length = bounds[position], bounds[position + uint64(1)] - bounds[position]
        out_bounds[p] = place
        # A word may run past the key: the next key overwrites it, unless that is another thread's.
        if start + length + _WORD <= len(data) and place + length + _WORD <= end:
            copy_word(out_data, place, data, start)
            for step in range(_WORD, length, _WORD):
                copy_word(out_data, place + step, data, start + step)
        else:
            for step in range(length):
                out_data[place + step] = data[start + step]
        place += length
