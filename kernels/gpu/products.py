"""Drives the product kernels: bins rows by their work, and runs the symbolic pass and then the numeric one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, dtype_of
from gbstore.kernels.backend import Backend, Multiplication
from gbstore.kernels.csr import Csr, offsets_of, single_row
from gbstore.kernels.gpu.device import Kernels, stepped
from gbstore.kernels.programs import Program

Outcome = TypeVar("Outcome")

# Slots in shared memory, and threads to a block. A table is kept at most half full.
_BINS = ((64, 32), (512, 64), (2048, 128))
_LONG_ROW_THREADS = 256
# Bounds the entries of a block of rows, and so the tables of its long rows.
_BLOCK_ENTRIES = 1 << 25
_EMPTY = 0xFFFFFFFF


def _operands(xp: Any, job: Multiplication) -> tuple[Any, ...]:
    unread, read, mask = xp.ones(1, np.int64), job.program.variables, job.mask or job.a
    return (
        *(job.a.offsets, job.a.columns, *stepped(job.a.values if "x" in read else unread)),
        *(job.b.offsets, job.b.columns, *stepped(job.b.values if "y" in read else unread)),
        *(mask.offsets, mask.columns, np.int32(job.mask is not None), np.int32(job.complement)),
        *(part for axis in "ikj" for part in stepped(job.keys.get(axis, unread))),
    )


def push(
    backend: Backend, job: Multiplication, flops: Array, finish: Callable[[int, Csr], Outcome]
) -> Iterator[Outcome]:
    xp = backend.xp
    kernels, operands = Kernels(xp, "product", job.program), _operands(xp, job)
    if job.a.height == 1:
        yield finish(0, _push_vector(backend, kernels, operands, job))
        return
    bound = xp.minimum(flops, job.mask.degrees() if job.mask and not job.complement else job.b.width)
    sizes, starts = xp.zeros(job.a.height, np.int64), xp.zeros(job.a.height, np.int64)
    dtype, before = dtype_of(job.program.type), backend.download(offsets_of(bound))
    cuts = sorted({0, *np.searchsorted(before, np.arange(_BLOCK_ENTRIES, before[-1], _BLOCK_ENTRIES)).tolist()})
    for first, last in zip(cuts, [*cuts[1:], job.a.height], strict=True):
        backend.workers.check()
        nothing = xp.empty(1, np.uint32), xp.empty(1, dtype)
        _sum_rows(
            xp, kernels, (*operands, np.int32(0), sizes, starts, *nothing), first, bound[first:last], dtype, False
        )
        offsets = offsets_of(sizes[first:last])
        starts[first:last] = offsets[:-1]
        columns, values = xp.empty(int(offsets[-1]), np.uint32), xp.empty(int(offsets[-1]), dtype)
        _sum_rows(
            xp, kernels, (*operands, np.int32(1), sizes, starts, columns, values), first, sizes[first:last], dtype, True
        )
        kernels.raise_faults()
        yield finish(first, Csr(job.b.width, offsets, columns, values))


def _sum_rows(
    xp: Any, kernels: Kernels, arguments: tuple[Any, ...], first: int, entries: Array, dtype: Any, numeric: bool
) -> None:
    """One pass over the rows from `first`, each in the smallest table that has room for its `entries`."""
    least = 0
    for slots, threads in _BINS:
        rows = xp.flatnonzero((entries > least) & (entries <= slots // 2))
        kernels.blocks(f"rows_in_{slots}", len(rows), threads, *arguments, rows + first)
        least = slots // 2
    rows = xp.flatnonzero(entries > least)
    if len(rows):
        powers = xp.asarray(2 ** np.arange(40, dtype=np.int64))
        tables = offsets_of(powers[xp.searchsorted(powers, 2 * entries[rows])])
        size = int(tables[-1])
        spaces = xp.empty(size, np.uint32), xp.empty(size if numeric else 1, dtype)
        kernels.blocks("rows_in_global", len(rows), _LONG_ROW_THREADS, *arguments, rows + first, tables, *spaces)


def _push_vector(backend: Backend, kernels: Kernels, operands: tuple[Any, ...], job: Multiplication) -> Csr:
    """One block would be too few for the whole vector, so its terms are listed, sorted and folded."""
    xp = backend.xp
    work = offsets_of(job.b.degrees()[job.a.columns])
    count = int(work[-1])
    columns, values = xp.empty(count, np.uint32), xp.empty(count, dtype_of(job.program.type))
    kernels.threads("expand", count, *operands, np.int64(count), work, np.int64(job.a.size), columns, values)
    kernels.raise_faults()
    terms = backend.sort_rows(single_row(job.b.width, columns, values).compress(columns != np.uint32(_EMPTY)))
    if not terms.size:
        return terms
    firsts = xp.flatnonzero(terms.run_starts())
    sums = backend.fold(Program(None, job.program.add), xp.concatenate([firsts, terms.offsets[-1:]]), terms.values)
    return replace(terms.take(firsts), values=sums)


def pull(xp: Any, job: Multiplication) -> Csr:
    kernels, mask = Kernels(xp, "product", job.program), job.mask
    assert mask is not None
    values, found = xp.empty(mask.size, dtype_of(job.program.type)), xp.empty(mask.size, np.bool_)
    kernels.threads("pull", mask.size, *_operands(xp, job), np.int64(mask.size), np.int64(mask.height), values, found)
    kernels.raise_faults()
    return mask.with_values(values).compress(found)
