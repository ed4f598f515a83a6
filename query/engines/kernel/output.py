"""Turns kernel matrices into Arrow rows, under the user's keys."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gbstore.algebra import types
from gbstore.kernels.arrays import Array, dtype_of, to_arrow
from gbstore.kernels.csr import Csr
from gbstore.query.engines.base import keyed_columns
from gbstore.query.engines.kernel.values import Aligner
from gbstore.query.plan.nodes import Output
from gbstore.storage.index.building import Index
from gbstore.storage.index.keys import Space


def schema_of(node: Output) -> Any:
    def arrow_type(type: str, keyed: bool) -> Any:
        if keyed:
            return pa.int64() if type == types.INTEGER else pa.string()
        return to_arrow(np.empty(0, dtype_of(type))).type

    return pa.schema(
        [(c.name, arrow_type(c.type, keyed)) for c, keyed in zip(node.columns, keyed_columns(node), strict=True)]
    )


def to_batch(aligner: Aligner, node: Output, values: Sequence[Index]) -> Any:
    """One row for each entry of the first value."""
    backend, first, shape = aligner.backend, values[0], node.values[0].shape
    flipped = not first.matrix.ready
    first = first.T if flipped else first
    csr = first.matrix.either
    # A vector is in order, so if it is full its keys are those of its space.
    every_key = shape.kind == "vector" and csr.height == 1 and csr.size == csr.width
    axes: list[Callable[[], Any]] = [
        lambda: _row_keys(aligner, first.rows, csr),
        lambda: first.columns.arrow if every_key else _keys_at(aligner, first.columns, csr.columns),
    ]
    wanted = (shape.rows.type, shape.columns.type)
    columns = [keys() for keys, type in zip(axes[::-1] if flipped else axes, wanted, strict=True) if type]
    columns.append(_values(aligner, csr.all_values(), first.labels))
    for other in values[1:]:
        other = aligner.moved(other.T if flipped else other, first.rows, first.columns)
        rows = backend.rows(other.matrix)
        found = backend.match(csr, rows)
        held = rows.all_values()[found] if rows.size else backend.xp.zeros(csr.size, rows.values.dtype)
        columns.append(_values(aligner, held, other.labels, backend.download(found >= 0)))
    return pa.RecordBatch.from_arrays(columns, [column.name for column in node.columns])


def _row_keys(aligner: Aligner, space: Space, csr: Csr) -> Any:
    backend = aligner.backend
    if space.numeric:
        return to_arrow(backend.download(backend.spread(backend.upload(space.keys), csr.offsets)))
    return backend.gather_text(space.keys, csr.row_ids())


def _keys_at(aligner: Aligner, space: Space, positions: Array) -> Any:
    backend = aligner.backend
    if space.numeric:
        return to_arrow(backend.download(aligner.keys_at(space, positions)))
    return backend.gather_text(space.keys, positions)


def _values(aligner: Aligner, values: Array, labels: Space | None, valid: Array | None = None) -> Any:
    column = to_arrow(aligner.backend.download(values), valid)
    return column if labels is None else labels.arrow.take(column)
