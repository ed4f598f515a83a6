"""The two experiments of Kepner et al. (2016)."""

from statistics import mean, median

import numpy as np
import pyarrow as pa
import scipy.sparse

import gbstore
from benchmarks import peers
from benchmarks.bare import Kernels
from benchmarks.graphs import kronecker, query
from benchmarks.timing import once, shown
from gbstore.storage import indexes
from gbstore.storage.catalog import ENTRIES, read_catalog
from gbstore.storage.triples import triples_of


def bfs_rates(report):
    for scale in range(16, 22):
        sample = kronecker(scale)
        with sample.store(gbstore.connect(), weighted=False) as db:
            source, matrix = sample.hubs(1)[0], peers.as_graphblas(sample, pattern=True)
            ours, theirs = (
                query(db, "FROM bfs(g, ?)", [source]),
                lambda m=matrix, s=source: peers.suitesparse_bfs(m, s),
            )
            db.sql("SET engine = 'numba'")
            reached, levels = theirs()
            found = ours()
            assert (found[0].to_numpy() == reached).all() and (found[1].to_numpy() == levels).all()
            edges = int(np.diff(sample.csr.indptr)[reached].sum()) // 2
            rates = [edges / mean(once(search)[0] for _ in range(10)) / 1e6 for search in (ours, theirs)]
        report.row(scale=scale, edges=f"{edges:,}", gbstore=f"{rates[0]:,.0f} M/s", SuiteSparse=f"{rates[1]:,.0f} M/s")


def _operands():
    """Erdős–Rényi matrices, each of a size that gives its operation about 100 ms."""
    sizes = {
        "S": (100_000, 600_000),
        **{name: (10**6, m * 10**6) for name, m in zip("ABCDE", (6, 6, 8, 32, 14), strict=True)},
    }
    random, matrices = np.random.default_rng(1), {}
    for name, (n, entries) in sizes.items():
        matrices[name] = scipy.sparse.random_array((n, n), density=entries / n**2, format="csr", rng=random)
    matrices["block"] = scipy.sparse.random_array((100, 100), density=0.1, format="csr", rng=random)
    return matrices, random.random(10**6), np.arange(5, 10**6, 10_000)


def _index_of(db, name):
    """The very arrays that SQL runs on: where a copy lies in memory would change a time by more than SQL does."""
    session = db._client.session
    return indexes.load(session, triples_of(session, read_catalog(session).find(name), ENTRIES)).matrix.either


def _overhead(through_sql, bare, pairs=60):
    """The median of neighbouring runs' differences, since the machine drifts by more than is to be measured."""
    times = []
    for pair in range(pairs):
        order = 1 if pair % 2 else -1
        times.append([once(work)[0] for work in (through_sql, bare)[::order]][::order])
    return median(kernel for _, kernel in times), median(sql - kernel for sql, kernel in times)


def interface(report):
    matrices, x, keys = _operands()
    with gbstore.connect() as db:
        db.sql("SET engine = 'numba'")
        for name, matrix in matrices.items():
            db.register("given", matrix)
            db.sql(f"CREATE MATRIX {name} FROM given")
        db.register("given", pa.table({"i": np.arange(len(x)), "v": x}))
        db.sql("CREATE VECTOR x FROM given")
        db.sql("CREATE OR REPLACE MATRIX block FROM (SELECT i + 1, j + 1, v FROM block) WITH (shape = [100, 100])")
        kernels = Kernels(db.sql("SELECT current_setting('threads')").fetchone()[0])
        s, a, b, c, d, e, block, vector = (_index_of(db, name) for name in [*matrices, "x"])
        assert all(csr.height == csr.width for csr in (s, a, b, c, d, e)), "the bare kernels check no bounds"
        listed = keys.tolist()
        operations = {
            "mxm": ("mxm(S, S)", lambda: kernels.mxm(s, s)),
            "mxv": ("mxv(C, x)", lambda: kernels.mxv(c, vector)),
            "ewise_add": ("ewise_add(A, B)", lambda: kernels.ewise_add(a, b)),
            "ewise_mult": ("ewise_mult(A, D)", lambda: kernels.ewise_mult(a, d)),
            "extract": (f"extract(D, cols := {listed})", lambda: kernels.extract(d, keys)),
            "assign": (f"assign(E, block, rows := {listed}, cols := {listed})", lambda: kernels.assign(e, block, keys)),
        }
        for name, (call, bare) in operations.items():
            through_sql = query(db, f"FROM {call}")
            assert through_sql().equals(bare()), name
            kernel, added = _overhead(through_sql, bare)
            report.bounded(
                f"{name}: SQL over the bare kernel",
                f"{shown(kernel)} {added * 1e3:+.1f} ms",
                100 * added / kernel,
                5,
                "%",
            )


PARTS = {"bfs_rates": bfs_rates, "interface": interface}
