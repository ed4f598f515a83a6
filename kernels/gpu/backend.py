"""The kernel interface on a GPU. Whatever only moves entries about is a sort or a search of CuPy's."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from gbstore.kernels.arrays import Array, dtype_of
from gbstore.kernels.backend import Backend, Multiplication
from gbstore.kernels.csr import Csr, offsets_of, single_row, stack
from gbstore.kernels.gpu import products
from gbstore.kernels.gpu.device import Kernels, find_cupy, stepped
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime.workers import Workers

Outcome = TypeVar("Outcome")

_LONGEST_SEGMENT = 256
# Pull wins once the frontier holds about a hundredth of the vertices (Yang, Buluç and Owens, 2018).
_PULL_SHARE = 100


class GpuBackend(Backend):
    name = "cupy"

    def __init__(self, workers: Workers) -> None:
        super().__init__(workers)
        self.xp = find_cupy()

    def upload(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def download(self, array: Array) -> Array:
        return self.xp.asnumpy(array)

    def gather(self, source: Array, positions: Array) -> Array:
        return source[positions]

    def shift(self, positions: Array, start: int) -> Array:
        return positions.astype(np.int64) + start

    def spread(self, source: Array, offsets: Array) -> Array:
        return source[self.xp.searchsorted(offsets, self.xp.arange(int(offsets[-1])), "right") - 1]

    def _from_packed(self, packed: Array, height: int, width: int, values: Array) -> Csr:
        offsets = self.xp.searchsorted(packed, self.xp.arange(height + 1, dtype=np.int64) << 32)
        return Csr(width, offsets, (packed & 0xFFFFFFFF).astype(np.uint32), values)

    def transpose(self, csr: Csr) -> Csr:
        packed = csr.columns.astype(np.int64) << 32 | csr.row_ids().astype(np.int64)
        order = self.xp.argsort(packed)
        return self._from_packed(packed[order], csr.width, csr.height, csr.values_at(order))

    def sort_rows(self, csr: Csr) -> Csr:
        order = self.xp.argsort(csr.packed())
        return Csr(csr.width, csr.offsets, csr.columns[order], csr.values_at(order))

    def match(self, a: Csr, b: Csr) -> Array:
        if not b.size:
            return self.xp.full(a.size, -1, np.int64)
        wanted, held = a.packed(), b.packed()
        found = self.xp.minimum(self.xp.searchsorted(held, wanted), b.size - 1)
        return self.xp.where(held[found] == wanted, found, -1)

    def merge(self, a: Csr, b: Csr) -> tuple[Csr, Array, Array]:
        xp, left, right, in_a = self.xp, a.packed(), b.packed(), self.match(b, a) >= 0
        both = xp.sort(xp.concatenate([left, right[~in_a]]))
        values, b_places = xp.empty(len(both), a.values.dtype), xp.searchsorted(both, right)
        values[b_places] = b.values
        values[xp.searchsorted(both, left)] = a.values
        return self._from_packed(both, a.height, a.width, values), b_places[in_a], xp.flatnonzero(in_a)

    def evaluate(self, program: Program, count: int, inputs: Mapping[str, Array]) -> Array:
        kernels, unread = Kernels(self.xp, "elementwise", program), self.xp.ones(1, np.int64)
        arrays = (part for name in "xyij" for part in stepped(inputs[name] if name in program.variables else unread))
        out = self.xp.empty(count, dtype_of(program.type))
        kernels.threads("evaluate", count, np.int64(count), *arrays, out)
        kernels.raise_faults()
        return out

    def fold(self, program: Program, bounds: Array, values: Array) -> Array:
        xp, kernels = self.xp, Kernels(self.xp, "elementwise", program)
        while True:
            cuts, long = bounds, int((bounds[1:] - bounds[:-1]).max()) > _LONGEST_SEGMENT
            if long:
                cuts = xp.unique(xp.concatenate([bounds, xp.arange(int(bounds[0]), int(bounds[-1]), _LONGEST_SEGMENT)]))
            out = xp.empty(len(cuts) - 1, values.dtype)
            kernels.threads("fold", len(out), np.int64(len(out)), cuts, *stepped(values), out)
            kernels.raise_faults()
            if not long:
                return out
            bounds, values = xp.searchsorted(cuts, bounds), out

    def flops(self, a: Csr, b: Csr) -> Array:
        before = offsets_of(b.degrees()[a.columns])[a.offsets]
        return before[1:] - before[:-1]

    def push(self, job: Multiplication, flops: Array, finish: Callable[[int, Csr], Outcome]) -> Iterator[Outcome]:
        return products.push(self, job, flops, finish)

    def pull(self, job: Multiplication) -> Csr:
        return products.pull(self.xp, job)

    def bfs(self, graph: Sparse, starts: Csr, max_hops: int) -> Csr:
        bounds = self.download(starts.offsets).tolist()
        found = [self._search(graph, starts.columns[a:b], max_hops) for a, b in zip(bounds, bounds[1:], strict=False)]
        return stack(found) if found else starts

    def _search(self, graph: Sparse, frontier: Array, max_hops: int) -> Csr:
        xp, kernels, out, n = self.xp, Kernels(self.xp, "bfs"), self.rows(graph), graph.height
        level, degrees, depth = xp.full(n, -1, np.int32), out.degrees(), 0
        level[frontier] = 0
        while len(frontier) and depth < max_hops:
            self.workers.check()
            depth += 1
            state = level, np.int32(depth), xp.empty(n, np.uint32), xp.zeros(1, np.uint32)
            if len(frontier) * _PULL_SHARE > n:
                into = self.rows(graph.T)
                kernels.threads("pull_level", n, into.offsets, into.columns, *state, np.int64(n))
            else:
                work = offsets_of(degrees[frontier])
                edges = int(work[-1])
                kernels.threads(
                    "push_level",
                    edges,
                    out.offsets,
                    out.columns,
                    *state,
                    np.int64(edges),
                    frontier,
                    work,
                    np.int64(len(frontier)),
                )
            frontier = state[2][: int(state[3][0])]
        reached = xp.flatnonzero(level >= 0)
        return single_row(n, reached, level[reached].astype(np.int64))
