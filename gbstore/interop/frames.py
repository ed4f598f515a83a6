"""Data from other libraries. None of them is imported unless the caller's object came from it."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.errors import DataError, ProgrammingError
from gbstore.kernels.arrays import table, to_arrow
from gbstore.storage.formats.records import Dataset, key_columns, weight_column, with_properties


def _is(data: Any, module: str, *classes: str) -> bool:
    return module in sys.modules and isinstance(data, tuple(getattr(sys.modules[module], name) for name in classes))


def dataset_of(name: str, data: Any) -> Dataset:
    if not isinstance(name, str):
        raise ProgrammingError(f"register takes a name and then the data, not {type(name).__name__} first")
    try:
        return _convert(name, data)
    except (pa.ArrowException, OverflowError) as error:
        raise DataError(f"{name} cannot be read as a table: {error}") from None


def _convert(name: str, data: Any) -> Dataset:
    if isinstance(data, pa.Table) or _is(data, "polars", "DataFrame", "LazyFrame"):
        return Dataset(name, data, name=name)
    if _is(data, "pandas", "DataFrame"):
        return Dataset(name, _from_pandas(data), name=name)
    if _is(data, "scipy.sparse", "sparray", "spmatrix"):
        entries = data.tocoo(copy=True)
        # To SciPy, repeated entries mean their sum.
        entries.sum_duplicates()
        return _entries(name, entries.coords, entries.data, entries.shape)
    if _is(data, "networkx", "Graph"):
        return _from_networkx(name, data)
    if isinstance(data, np.ndarray) and data.dtype.names is None:
        present = ~np.ma.getmaskarray(data) if np.ma.isMaskedArray(data) or data.ndim == 1 else data != 0
        places = np.nonzero(np.atleast_1d(present))
        return _entries(name, places, np.atleast_1d(np.asarray(data))[places], data.shape)
    if isinstance(data, np.ndarray):
        data = {field: data[field] for field in data.dtype.names or ()}
    if isinstance(data, Mapping):
        columns = {
            str(key): _values(c) if isinstance(c, np.ndarray) and c.dtype.kind == "c" else c for key, c in data.items()
        }
        return Dataset(name, pa.table(columns), name=name)
    # A stream can be read only once.
    if hasattr(data, "__arrow_c_stream__"):
        return Dataset(name, pa.table(data), name=name)
    raise ProgrammingError(
        f"cannot register a {type(data).__name__}; give Arrow, pandas, Polars, NumPy, SciPy or NetworkX data"
    )


def _from_pandas(frame: Any) -> Any:
    complex_names = [column for column, dtype in frame.dtypes.items() if dtype.kind == "c"]
    if not complex_names:
        return frame
    return pa.table({str(c): _values(frame[c].to_numpy()) if c in complex_names else frame[c] for c in frame.columns})


def _values(array: Any) -> Any:
    if array.dtype.kind not in "biufc":
        raise DataError(f"an array of {array.dtype} holds no numbers")
    wide = {"c": np.complex128, "f": np.float64}.get(array.dtype.kind, array.dtype.newbyteorder("="))
    return to_arrow(array.astype(wide))


def _entries(name: str, places: Any, values: Any, shape: tuple[int, ...]) -> Dataset:
    if len(shape) not in (1, 2):
        raise DataError(f"{name} has {len(shape)} dimensions; a vector has one and a matrix two")
    keys = {key: place.astype(np.int64) for key, place in zip("ij", places, strict=False)}
    axes = {key: (0, int(size) - 1) for key, size in zip("ij", shape, strict=False)}
    return Dataset(name, table(**keys, v=_values(values)), axes=axes, name=name)


def _from_networkx(name: str, graph: Any) -> Dataset:
    edges = list(graph.edges(data=True))
    plain = {node: node.item() if isinstance(node, np.generic) else node for node in graph}
    src, dst, vertices = key_columns(
        [plain[edge[0]] for edge in edges], [plain[edge[1]] for edge in edges], list(plain.values())
    )
    attributes = [dict(edge[2]) for edge in edges]
    core = {"src": src, "dst": dst, "weight": weight_column([record.pop("weight", None) for record in attributes])}
    listed = with_properties({"vertex": vertices}, [record for _, record in graph.nodes(data=True)])
    implied = {**{column: column for column in core}, "directed": graph.is_directed()}
    return Dataset(name, with_properties(core, attributes), implied, listed, name=name)
