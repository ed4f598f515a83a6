"""The two experiments of Kepner et al. (2016)."""

from statistics import mean

import numpy as np
import pyarrow as pa

import gbstore
from benchmarks import peers
from benchmarks.graphs import kronecker, query
from benchmarks.timing import once, race, shown
from gbstore.query import operands
from gbstore.query.engines.executor import Executor
from gbstore.query.sql.tokens import Script
from gbstore.query.sql.translator import Translator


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


def bare_kernels(db, sql):
    """The query's kernels alone, on operands that are in memory: no parsing, catalog, transaction or planning."""
    runner, span = db._client.runner, next(Script(sql).statements())
    span.match_brackets()
    planned = []
    with runner.session.atomic(writes=False):
        table = operands.as_table(Translator(runner).query(span))
        runner.run([table], lambda *_: None, lambda choice, context: planned.append(choice))
    [choice] = planned

    def run():
        executor = Executor(runner.session, choice.roots, choice.placement, runner.start_engine)
        return executor.arrow(executor.rows(choice.roots[0]))

    return run


def interface(report):
    with gbstore.connect() as db:
        db.sql("SET engine = 'numba'")
        for name, n, m, seed in (
            ("S", 100_000, 800_000, 1),
            ("A", 1_000_000, 6_000_000, 2),
            ("B", 1_000_000, 6_000_000, 3),
            ("D", 2_000_000, 20_000_000, 4),
        ):
            edges = (
                "SELECT src + 1 AS i, dst + 1 AS j, (src % 7 + 1)::DOUBLE AS v "
                f"FROM erdos_renyi({n}, {m}, seed := {seed})"
            )
            db.sql(f"CREATE MATRIX {name} FROM ({edges}) WITH (shape = [{n}, {n}])")
        db.sql(
            "CREATE VECTOR x FROM reduce_cols(D); CREATE MATRIX block "
            "FROM extract(S, rows := range(1, 101), cols := range(1, 101))"
        )
        keys = list(range(1, 1_000_000, 10_000))
        operations = {
            "mxm": "mxm(S, S)",
            "mxv": "mxv(D, x)",
            "ewise_add": "ewise_add(A, B)",
            "ewise_mult": "ewise_mult(A, B)",
            "extract": f"extract(D, cols := {keys})",
            "assign": f"assign(A, block, rows := {keys}, cols := {keys})",
        }
        for name, call in operations.items():
            tables = []
            times = race(
                {"SQL": query(db, f"FROM {call}"), "bare": bare_kernels(db, f"FROM {call}")},
                25,
                lambda _, t, tables=tables: tables.append(t),
                budget=6,
            )
            assert pa.Table.equals(*tables)
            figures = f"{shown(times['SQL'])}, {shown(times['bare'])}"
            report.bounded(
                f"{name} through SQL, over its bare kernels", figures, 100 * (times["SQL"] / times["bare"] - 1), 5, "%"
            )


PARTS = {"bfs_rates": bfs_rates, "interface": interface}
