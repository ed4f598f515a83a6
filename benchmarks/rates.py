"""Edges that a search traverses each second, scale by scale, after Kepner et al. (2016)."""

from statistics import mean

import numpy as np

import gbstore
from benchmarks import peers
from benchmarks.graphs import kronecker, query
from benchmarks.timing import once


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


PARTS = {"bfs_rates": bfs_rates}
