"""The cost of the interface, after Kepner et al. (2016): what SQL adds to a kernel that takes 100 ms."""

from contextlib import contextmanager
from functools import partial
from statistics import median

import numpy as np
import pyarrow as pa
import scipy.sparse

import gbstore
from benchmarks.bare import Kernels
from benchmarks.graphs import query
from benchmarks.timing import once, shown
from gbstore.storage.catalog.objects import ENTRIES
from gbstore.storage.catalog.triples import triples_of
from gbstore.storage.index import indexes

KERNEL_SECONDS = 0.1


class Operands:
    """Erdős–Rényi matrices in a database, each given back as the very arrays that SQL runs on.

    Where a copy lies in memory would change a time by more than SQL does.
    """

    def __init__(self, db, side):
        self.db, self.side, self.random = db, side, np.random.default_rng(1)
        self.keys = np.arange(100) * (side // 100) + 5

    def _stored(self, name):
        def load(binder):
            return indexes.load(binder.names.catalog, triples_of(binder.duck, binder.names.find(name), ENTRIES))

        return self.db._client.statement(load).matrix.either

    def _draw(self, side, degree):
        entries = scipy.sparse.random_array((side, side), density=degree / side, format="csr", rng=self.random)
        self.db.register("given", entries)

    def matrix(self, name, degree):
        self._draw(self.side, degree)
        self.db.sql(f"CREATE MATRIX {name} FROM given")
        csr = self._stored(name)
        assert csr.height == csr.width == self.side, "the bare kernels check no bounds"
        return csr

    def vector(self):
        self.db.register("given", pa.table({"i": np.arange(self.side), "v": self.random.random(self.side)}))
        self.db.sql("CREATE VECTOR x FROM given")
        return self._stored("x")

    def block(self):
        self._draw(100, 10)
        self.db.sql("CREATE MATRIX block FROM (SELECT i + 1, j + 1, v FROM given) WITH (shape = [100, 100])")
        return self._stored("block")


# For each operation: its call, the bare kernel's arguments, and a first guess at the matrices' side.
OPERATIONS = {
    "mxm": ("mxm(A, A)", lambda given: [given.matrix("A", 6)] * 2, 10**5),
    "mxv": ("mxv(A, x)", lambda given: [given.matrix("A", 8), given.vector()], 10**6),
    "ewise_add": ("ewise_add(A, B)", lambda given: [given.matrix("A", 6), given.matrix("B", 6)], 10**6),
    "ewise_mult": ("ewise_mult(A, B)", lambda given: [given.matrix("A", 6), given.matrix("B", 32)], 10**6),
    "extract": ("extract(A, cols := {keys})", lambda given: [given.matrix("A", 32), given.keys], 10**6),
    "assign": (
        "assign(A, block, rows := {keys}, cols := {keys})",
        lambda given: [given.matrix("A", 14), given.block(), given.keys],
        10**6,
    ),
}


def _overhead(through_sql, bare, pairs=60):
    """The median of neighbouring runs' differences, since the machine drifts by more than is to be measured."""
    times = []
    for pair in range(pairs):
        order = 1 if pair % 2 else -1
        times.append([once(work)[0] for work in (through_sql, bare)[::order]][::order])
    return median(kernel for _, kernel in times), median(sql - kernel for sql, kernel in times)


@contextmanager
def _contestants(name, side):
    call, arguments, _ = OPERATIONS[name]
    with gbstore.connect() as db:
        db.sql("SET engine = 'numba'")
        given = Operands(db, side)
        kernels = Kernels(db.sql("SELECT current_setting('threads')").fetchone()[0])
        bare = partial(getattr(kernels, name), *arguments(given))
        through_sql = query(db, f"FROM {call.format(keys=given.keys.tolist())}")
        assert through_sql().equals(bare()), name
        yield through_sql, bare


def _measure(name, side, tries=3):
    """Resizes the operands until the bare kernel takes about KERNEL_SECONDS on this machine."""
    with _contestants(name, side) as (through_sql, bare):
        ratio = KERNEL_SECONDS / median(once(bare)[0] for _ in range(9))
        if 0.85 < ratio < 1.15 or tries == 1:
            return side, *_overhead(through_sql, bare)
    del through_sql, bare
    # Time grows faster than size, as the operands outgrow the caches.
    return _measure(name, int(side * ratio**0.8), tries - 1)


def interface(report):
    for name, (*_, guess) in OPERATIONS.items():
        side, kernel, added = _measure(name, guess)
        figures = f"{shown(kernel)} {added * 1e3:+.1f} ms"
        report.bounded(f"{name}, {side:,} rows", figures, 100 * added / kernel, 5, "%")


PARTS = {"interface": interface}
