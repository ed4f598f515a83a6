"""Splits a product into tasks, and gives each its workspaces."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, allocate, dtype_of, filled
from gbstore.kernels.backend import Multiplication
from gbstore.kernels.cpu import structure
from gbstore.kernels.cpu.jit import specialise
from gbstore.kernels.csr import Csr, offsets_of
from gbstore.kernels.programs import code_of
from gbstore.kernels.runtime.workers import Range, Workers

Outcome = TypeVar("Outcome")

UNREAD = np.ones(1, np.int64)
_ALL, _NONE = np.uint64(2**64 - 1), np.uint64(0)
_BLOCK_FLOPS = 1 << 21
# A dense accumulator of more columns than this misses the cache on every term.
_CACHED_WIDTH = 1 << 21
_HEAVY_FLOPS = 64
_MOST_PLACES = 2**32


def step(array: Array) -> np.uint64:
    """ANDed with a position, this lets a single value stand for all."""
    return _NONE if len(array) == 1 else _ALL


def _arguments(job: Multiplication) -> tuple[Any, ...]:
    x = job.a.values if "x" in job.program.variables else UNREAD
    y = job.b.values if "y" in job.program.variables else UNREAD
    i, k, j = (job.keys.get(axis, UNREAD) for axis in "ikj")
    mask, code = job.mask or job.a, code_of(job.program, False)
    return (
        (job.a.offsets, job.a.columns, x, step(x)),
        (job.b.offsets, job.b.columns, y, step(y)),
        (mask.offsets, mask.columns, job.mask is not None, job.complement),
        (i, k, j, step(j)),
        (step(i), step(k), code.integers, code.reals),
    )


class _Workspace:
    """One thread's accumulators, each only as large as some row needs."""

    def __init__(self, job: Multiplication, total: int, heaviest: int) -> None:
        width, dtype = job.b.width, dtype_of(job.program.type)
        self.hash_below = heaviest + 1 if total * 16 < width else width // 64 if width > _CACHED_WIDTH else 0
        sums_densely = job.program.identity is not None and not job.mask
        self.dense_from = max(width // 64, _HEAVY_FLOPS, self.hash_below) if sums_densely else heaviest + 1
        identity, dense_width = np.array([job.program.identity or 0], dtype), width * (heaviest >= self.dense_from)
        self.dense = filled(dense_width, identity[0], dtype), np.zeros(dense_width, np.bool_), identity
        listed = np.zeros(width if job.mask else 0, np.bool_)
        self.listing = filled(width * (heaviest >= self.hash_below), 0, np.uint32), listed
        table_size = 4 * min(heaviest, self.hash_below) + 16
        self.table = filled(table_size, 0xFFFFFFFF, np.uint32), np.empty(table_size, np.uint64)
        self._used = 1

    def for_block(self, bound: int) -> tuple[Any, ...]:
        """The kernel's arguments, for a block of at most so many entries."""
        if self._used + bound > _MOST_PLACES:
            self.listing[0].fill(0)
            self._used = 1
        base, self._used = self._used, self._used + bound
        return (self.hash_below, self.dense_from, np.uint64(base)), self.dense, self.listing, self.table


def push(
    workers: Workers, job: Multiplication, flops: Array, finish: Callable[[int, Csr], Outcome]
) -> Iterator[Outcome]:
    kernel, arguments = specialise("push", job.program).push, _arguments(job)
    width, dtype, total = job.b.width, dtype_of(job.program.type), int(flops.sum())
    cuts = np.zeros((workers.parts(total, _BLOCK_FLOPS) + 1, 2), np.int64)
    enough = total // (len(cuts) - 1) + 1
    count, heaviest = structure.cut_rows(flops, enough, cuts)
    space = workers.for_each_thread(lambda: _Workspace(job, total, heaviest))

    def block(number: int) -> Outcome:
        (first, before), (last, after) = cuts[number : number + 2].tolist()
        # No symbolic pass: the output is sized by a bound, and pages that stay unwritten cost nothing.
        bound = min(after - before, (last - first) * width, enough + width) + 1
        out = filled(last - first + 1, 0, np.int64), allocate(bound, np.uint32), allocate(bound, dtype)
        size = kernel(first, last, arguments, flops, *space().for_block(bound), out)
        offsets, columns, values = out
        kept = values[:size]
        if 2 * size < bound:
            kept = allocate(size, dtype)
            kept[:] = values[:size]
        return finish(first, Csr(width, offsets, columns[:size], kept))

    wave = 8 * workers.threads
    for start in range(0, count, wave):
        workers.progress = start / count
        yield from workers.map(block, range(start, min(start + wave, count)))
    workers.progress = 0


def pull(workers: Workers, job: Multiplication, flops: Array) -> Csr:
    kernel, arguments, mask = specialise("pull", job.program).pull, _arguments(job), job.mask
    assert mask is not None
    values, found = allocate(mask.size, dtype_of(job.program.type)), allocate(mask.size, np.bool_)
    width = job.a.width
    space = workers.for_each_thread(lambda: (allocate(width, arguments[0][2].dtype), np.zeros(width, np.bool_)))

    def dots(entries: Range) -> None:
        row = int(np.searchsorted(mask.offsets, entries[0], "right")) - 1
        kernel(*entries, row, arguments, *space(), values, found)

    if mask.height == 1:
        # Each task scatters the vector again, so there are only as many as threads.
        parts = min(workers.threads, len(workers.split(int(flops[0]))))
        tasks = [(mask.size * part // parts, mask.size * (part + 1) // parts) for part in range(parts)]
    else:
        tasks = [(int(mask.offsets[a]), int(mask.offsets[b])) for a, b in workers.balance(offsets_of(flops))]
    workers.map(dots, tasks)
    return mask.with_values(values).compress(found)
