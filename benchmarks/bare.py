"""Six operations straight on the CPU's kernels: CSR arrays in, Arrow triples out, and no database between."""

import numpy as np
import pyarrow as pa

from gbstore.algebra.semirings import find_semiring
from gbstore.algebra.types import REAL
from gbstore.kernels.arrays import table
from gbstore.kernels.cpu.backend import CpuBackend
from gbstore.kernels.csr import Csr, from_triples, steps_at
from gbstore.kernels.matrix import Sparse
from gbstore.kernels.product import multiply
from gbstore.kernels.programs import Program
from gbstore.kernels.runtime.workers import Workers

_ONE = np.ones(1, np.int64)


def _program(semiring, folds=True):
    bound = find_semiring(semiring, {}).bind(REAL, REAL, None, None, None)
    return Program(bound.multiply, bound.add if folds else None)


class Kernels:
    def __init__(self, threads):
        self.backend = CpuBackend(Workers(threads))
        self.plus_times, self.any_first = _program("plus_times"), _program("any_first")
        self.plus, self.times = _program("any_plus", folds=False), _program("any_times", folds=False)
        self.numbers = np.arange(1 << 24)

    def _triples(self, csr, first_row=0, first_column=0):
        i = self.backend.spread(self.numbers[first_row:], csr.offsets)
        return table(i=i, j=self.backend.shift(csr.columns, first_column), v=csr.values)

    def _product(self, a, b, program, first_column=0):
        def finish(first, block):
            return self._triples(block, first, first_column)

        return pa.concat_tables(multiply(self.backend, a, Sparse.of(b), program, {}, None, False, finish))

    def mxm(self, a, b):
        return self._product(a, b, self.plus_times)

    def mxv(self, a, x):
        [y] = multiply(self.backend, x, Sparse.of(a).T, self.plus_times, {}, None, False, lambda _, block: block)
        return table(i=self.backend.shift(y.columns, 0), v=y.values)

    def ewise_add(self, a, b):
        merged, shared, in_b = self.backend.merge(a, b)
        operands = {"x": merged.values[shared], "y": b.values[in_b]}
        merged.values[shared] = self.backend.evaluate(self.plus, len(shared), operands)
        return self._triples(merged)

    def ewise_mult(self, a, b):
        found = self.backend.match(a, b)
        shared = found >= 0
        both = self.backend.compress(a, shared)
        operands = {"x": both.values, "y": b.values[found[shared]]}
        return self._triples(both.with_values(self.backend.evaluate(self.times, both.size, operands)))

    def extract(self, a, columns):
        selector = Csr(len(columns), steps_at(columns, 1, a.width), np.arange(len(columns), dtype=np.uint32), _ONE)
        return self._product(a, selector, self.any_first, first_column=1)

    def assign(self, c, a, keys):
        """C(keys, keys) = A, for keys in order."""

        def placed(block):
            return Csr(
                c.width, steps_at(keys, block.degrees(), c.height), keys[block.columns].astype(np.uint32), block.values
            )

        whole = from_triples(*np.divmod(np.arange(len(keys) ** 2), len(keys)), _ONE, len(keys), len(keys))
        cleared = self.backend.match(placed(whole), c)
        return self._triples(self.backend.merge(self.backend.remove(c, cleared[cleared >= 0]), placed(a))[0])
