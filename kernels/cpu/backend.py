"""The kernel interface on the CPU."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, allocate, dtype_of
from gbstore.kernels.backend import Backend, Multiplication
from gbstore.kernels.cpu import bfs, products, structure
from gbstore.kernels.cpu.jit import specialise
from gbstore.kernels.cpu.products import UNREAD, step
from gbstore.kernels.cpu.text import gather as gather_text
from gbstore.kernels.csr import Csr, offsets_of
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program, code_of

Outcome = TypeVar("Outcome")
# For fewer, a kernel would never pay for its compilation.
_MANY_KEYS = 1 << 16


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
        found = gather_text(self.workers, text, positions) if len(positions) >= _MANY_KEYS else None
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
        offsets, columns = np.zeros(a.height + 1, np.int64), np.empty(a.size + b.size, np.uint32)
        a_places, b_places = allocate(a.size, np.int64), allocate(b.size, np.int64)
        structure.merge(a.offsets, a.columns, b.offsets, b.columns, (offsets, columns, a_places, b_places))
        columns.resize(offsets[-1], refcheck=False)
        return Csr(a.width, offsets, columns, UNREAD), a_places, b_places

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
