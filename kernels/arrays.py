"""Array types, allocation, and the bridge between NumPy and Arrow.

The bridge works on buffers because Arrow's own converters import pandas, which takes longer than
most queries.
"""

import sys
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types

# A NumPy or CuPy array.
Array = Any

_DTYPES = {types.BOOLEAN: np.bool_, types.REAL: np.float64, types.COMPLEX: np.complex128}
ARROW_TYPES = {
    types.BOOLEAN: pa.bool_(),
    "INTEGER": pa.int32(),
    types.INTEGER: pa.int64(),
    types.REAL: pa.float64(),
    types.TEXT: pa.string(),
}
_POOLED_BYTES = 1 << 16
_FEW_ROWS = 24
_BY_DTYPE = {np.dtype(code): pa.from_numpy_dtype(np.dtype(code)) for code in "?bhiqBHIQefd"}
_NUMPY_TYPES = {type.id: np.dtype(dtype.name) for dtype, type in _BY_DTYPE.items()}


def dtype_of(type: str) -> Any:
    """Labels travel as integer codes."""
    return _DTYPES.get(type, np.int64)


def module_of(array: Array) -> Any:
    return np if isinstance(array, np.ndarray) else sys.modules["cupy"]


def allocate(count: int, dtype: Any) -> Array:
    """An uninitialised array from Arrow's pool, which reuses pages where malloc would fault in new ones."""
    size = count * np.dtype(dtype).itemsize
    return np.empty(count, dtype) if size < _POOLED_BYTES else np.frombuffer(pa.allocate_buffer(size), dtype)


def filled(count: int, value: Any, dtype: Any) -> Array:
    array = allocate(count, dtype)
    array.fill(value)
    return array


def ascends(array: Array) -> bool:
    """Whether each element is greater than the one before. A long array's start tells most that it is not."""
    if len(array) > 1024 and not ascends(array[:1024]):
        return False
    return len(array) < 2 or not np.count_nonzero(array[1:] <= array[:-1])


def to_numpy(column: Any) -> Array:
    """A writable copy of a numeric, boolean or complex column that has no NULL."""
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    if pa.types.is_struct(column.type):
        result = np.empty(len(column), np.complex128)
        result.real, result.imag = (to_numpy(part) for part in column.flatten())
        return result
    if pa.types.is_boolean(column.type):
        parts = [_unpack(chunk) for chunk in chunks if len(chunk)]
        return np.concatenate([np.empty(0, np.bool_), *parts])
    dtype = _NUMPY_TYPES[column.type.id]
    parts = [np.frombuffer(c.buffers()[1], dtype, len(c), c.offset * dtype.itemsize) for c in chunks if len(c)]
    return parts[0].copy() if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def _unpack(chunk: Any) -> Array:
    bits = np.unpackbits(np.frombuffer(chunk.buffers()[1], np.uint8), bitorder="little")
    return bits[chunk.offset : chunk.offset + len(chunk)].view(np.bool_)


def _validity(valid: Array | None) -> Any:
    return None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))


def to_arrow(array: Array, valid: Array | None = None) -> Any:
    """Shares the array's memory where the layouts agree."""
    validity = _validity(valid)
    if array.dtype == np.complex128:
        type = pa.struct([("re", pa.float64()), ("im", pa.float64())])
        parts = [to_arrow(array.real), to_arrow(array.imag)]
        return pa.Array.from_buffers(type, len(array), [validity], children=parts)
    data = np.packbits(array, bitorder="little") if array.dtype == np.bool_ else np.ascontiguousarray(array)
    return pa.Array.from_buffers(_BY_DTYPE[array.dtype], len(array), [validity, pa.py_buffer(data)])


def take(column: Any, positions: Array) -> Any:
    """From a NumPy or an Arrow array. Arrow's own method takes longer to start than to copy a few rows."""
    if isinstance(column, np.ndarray):
        return column[positions]
    if len(positions) > _FEW_ROWS:
        return column.take(to_arrow(positions))
    return pa.concat_arrays([column.slice(position, 1) for position in positions.tolist()] or [column.slice(0, 0)])


def text_to_arrow(strings: list[str], valid: Array | None = None) -> Any:
    encoded = [string.encode() for string in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [_validity(valid), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(strings), buffers)


def from_values(values: list[Any], type: Any) -> Any:
    """Python numbers, booleans or text, and None, as an Arrow array of the type."""
    valid = np.array([value is not None for value in values]) if None in values else None
    if valid is not None and not valid.any():
        return pa.nulls(len(values), type)
    if pa.types.is_string(type):
        return text_to_arrow([value or "" for value in values], valid)
    return to_arrow(np.array([0 if value is None else value for value in values], _NUMPY_TYPES[type.id]), valid)


def table(**columns: Any) -> Any:
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return pa.Table.from_arrays(arrays, list(columns))
