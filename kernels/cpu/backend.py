"""The kernel interface on the CPU."""

from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, allocate, dtype_of
from gbstore.kernels.backend import Backend, Multiplication
from gbstore.kernels.cpu import products, structure
from gbstore.kernels.cpu.algorithms import bfs
from gbstore.kernels.cpu.jit import specialise
from gbstore.kernels.cpu.products import UNREAD, step
from gbstore.kernels.cpu.text import gather as gather_text
from gbstore.kernels.csr import FEW, Csr, from_triples, offsets_of
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program, code_of

Outcome = TypeVar("Outcome")
# For fewer entries, a kernel that only saves time would never pay for its compilation.
_MANY = 1 << 16


def _stepped(csr: Csr) -> tuple[Array, ...]:
    return *csr.arrays, step(csr.values)


def _empty_like(csr: Csr, size: int, values: Array | None = None) -> Csr:
    offsets = allocate(csr.height + 1, np.int64)
    offsets[0] = 0
    return Csr(
        csr.width, offsets, allocate(size, np.uint32), allocate(size, csr.values.dtype) if values is None else values
    )


class CpuBackend(Backend):
    name = "numba"
    xp = np
    least_to_pull = 1 << 14

    def upload(self, array: Array) -> Array:
        return array

    def download(self, array: Array) -> Array:
        return array

    def gather(self, source: Array, positions: Array) -> Array:
        out = allocate(len(positions), source.dtype)
        self.workers.each(structure.gather, self.workers.split(len(out)), source, positions, out)
        return out

    def gather_text(self, text: Any, positions: Array) -> Any:
        found = gather_text(self.workers, text, positions) if len(positions) >= _MANY else None
        return super().gather_text(text, positions) if found is None else found

    def shift(self, positions: Array, start: int) -> Array:
        out = allocate(len(positions), np.int64)
        self.workers.each(structure.shift, self.workers.split(len(out)), positions, start, out)
        return out

    def spread(self, source: Array, offsets: Array) -> Array:
        out = allocate(int(offsets[-1]), source.dtype)
        self.workers.each(structure.spread, self.workers.balance(offsets), source, offsets, out)
        return out

    def transpose(self, csr: Csr) -> Csr:
        if csr.size * FEW < csr.width:
            return from_triples(csr.columns, csr.row_ids(), csr.values, csr.width, csr.height)
        counts = np.zeros(csr.width, np.int64)
        structure.count_columns(csr.columns, counts)
        offsets = offsets_of(counts)
        rows, origins = np.empty(csr.size, np.uint32), np.empty(0 if csr.uniform else csr.size, np.int64)
        # Every task reads all the entries, so more tasks than threads would only add work.
        ranges = self.workers.balance(offsets)
        cuts = [first for first, _ in ranges[:: -(-len(ranges) // self.workers.threads)]] + [csr.width]
        tasks = list(zip(cuts, cuts[1:], strict=False))
        self.workers.each(structure.scatter_columns, tasks, csr.offsets, csr.columns, offsets.copy(), rows, origins)
        return Csr(csr.height, offsets, rows, csr.values_at(origins))

    def sort_rows(self, csr: Csr) -> Csr:
        if csr.size >= _MANY and structure.in_order(csr.offsets, csr.columns):
            return csr
        columns, origins = csr.columns.copy(), allocate(csr.size, np.int64)
        sweeps = csr.size * 32 > csr.width and int(csr.degrees().max(initial=0)) * 32 > csr.width

        def sort(rows: tuple[int, int]) -> None:
            places = np.full(csr.width if sweeps else 0, -1, np.int64)
            structure.sort_rows(*rows, csr.offsets, columns, origins, places)

        self.workers.map(sort, self.workers.balance(csr.offsets))
        return Csr(csr.width, csr.offsets, columns, csr.values_at(origins))

    def match(self, a: Csr, b: Csr) -> Array:
        out = allocate(a.size, np.int64)
        ranges = self.workers.balance(a.offsets)
        self.workers.each(structure.match, ranges, a.offsets, a.columns, b.offsets, b.columns, out)
        return out

    def merge(self, a: Csr, b: Csr) -> tuple[Csr, Array, Array]:
        ranges = self.workers.balance(a.offsets + b.offsets)
        counts = self.workers.each(structure.count_shared, ranges, a.offsets, a.columns, b.offsets, b.columns)
        *before, shared = accumulate(counts, initial=0)
        merged = _empty_like(a, a.size + b.size - shared)
        places = allocate(shared, np.int64), allocate(shared, np.int64)
        tasks = [(*rows, count) for rows, count in zip(ranges, before, strict=True)]
        self.workers.each(structure.merge, tasks, _stepped(a), _stepped(b), (*merged.arrays, *places))
        return merged, *places

    def mirror(self, csr: Csr) -> Csr:
        if csr.size < _MANY:
            return super().mirror(csr)
        turned, size = self.transpose(csr), 2 * csr.size
        both, keep = _empty_like(csr, size, csr.values if csr.uniform else None), allocate(size, np.bool_)
        np.add(csr.offsets, turned.offsets, out=both.offsets)
        ranges = self.workers.balance(both.offsets)
        self.workers.each(structure.interleave, ranges, _stepped(csr), _stepped(turned), both.arrays, keep)
        return self.compress(both, keep)

    def compress(self, csr: Csr, keep: Array) -> Csr:
        ranges = self.workers.balance(csr.offsets)
        if len(ranges) == 1:
            return csr.compress(keep)
        counts = [int(np.count_nonzero(keep[csr.offsets[first] : csr.offsets[last]])) for first, last in ranges]
        bounds = list(accumulate(counts, initial=0))
        if bounds[-1] == csr.size:
            return csr
        if bounds[-1] * 16 < csr.size:
            return csr.compress(keep)
        kept = _empty_like(csr, bounds[-1], csr.values if csr.uniform else None)
        tasks = [(*rows, *bounds[part : part + 2]) for part, rows in enumerate(ranges)]
        self.workers.each(structure.compress, tasks, _stepped(csr), keep, kept.arrays)
        return kept

    def evaluate(self, program: Program, count: int, inputs: Mapping[str, Array]) -> Array:
        kernel, code = specialise("evaluate", program).evaluate, code_of(program, False)
        arrays = tuple(inputs.get(name, UNREAD) for name in "xyij")
        out = allocate(count, dtype_of(program.type))
        steps = tuple(map(step, arrays))
        self.workers.each(kernel, self.workers.split(count), arrays, steps, code.integers, code.reals, out)
        return out

    def fold(self, program: Program, bounds: Array, values: Array) -> Array:
        kernel, code = specialise("fold", program).fold, code_of(program, False)
        out = allocate(len(bounds) - 1, values.dtype)
        ranges = self.workers.balance(bounds)
        self.workers.each(kernel, ranges, bounds, values, step(values), code.integers, code.reals, out)
        return out

    def flops(self, a: Csr, b: Csr) -> Array:
        out = allocate(a.height, np.int64)
        self.workers.each(structure.count_flops, self.workers.balance(a.offsets), a.offsets, a.columns, b.offsets, out)
        return out

    def push(self, job: Multiplication, flops: Array, finish: Callable[[int, Csr], Outcome]) -> Iterator[Outcome]:
        return products.push(self.workers, job, flops, finish)

    def pull(self, job: Multiplication) -> Csr:
        assert job.mask is not None
        return products.pull(self.workers, job, self.flops(job.mask, job.b))

    def bfs(self, graph: Sparse, starts: Csr, max_hops: int) -> Csr:
        if starts.height == 1:
            return bfs.reached(self, bfs.levels(self, graph, starts.columns, max_hops))
        return bfs.levels_from_each(self, graph, starts, max_hops)
