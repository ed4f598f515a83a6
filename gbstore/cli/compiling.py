"""Fills the cache of compiled kernels, by running the usual work on graphs just large enough to need them all."""

import sys

from tqdm import tqdm

import gbstore
from gbstore.kernels.runtime import disk_cache
from gbstore.query.bind.signatures import CALLS, signature
from gbstore.query.plan.graph import GraphSource

_WEIGHTS = {"plain": "1", "whole": "1 + (src + dst) % 9", "fractional": "(1 + (src + dst) % 9) / 2"}
_SEMIRINGS = ("plus_times", "min_plus", "max_times", "max_min", "plus_pair", "or_and", "any_pair")
_LARGE = (
    *("bfs(g, 0, parents := true)", "bfs(g, [0, 1], each := true)", "sssp(g, 0, parents := true)"),
    *("pagerank(g)", "pagerank(g, weight := 'weight')", "wcc(g)", "triangle_count(g)", "degrees(g)"),
)
_ARGUMENTS = {"source": "0", "target": "5", "k": "3", "communities": "wcc(g)", "pairs": "(VALUES (0, 5))"}


def _statements() -> list[str]:
    calls = [(name, signature(name)) for name in CALLS]
    small = [
        f"{name}({', '.join(['g', *(_ARGUMENTS.get(argument, '2') for argument in call.required[1:])])})"
        for name, call in calls
        if call.kinds[call.required[0]] is GraphSource
    ]
    products = [f"mxm(g.adjacency, g.adjacency, semiring := '{name}')" for name in _SEMIRINGS]
    found = []
    for weight in _WEIGHTS.values():
        for edges, queries in (("grid_graph(4, 4)", small + products), ("kronecker_graph(14)", _LARGE)):
            found.append(f"CREATE OR REPLACE GRAPH g FROM (SELECT *, {weight} AS weight FROM {edges})")
            found += [f"SELECT count(*) FROM {query}" for query in queries]
        found.append("FROM reduce(mxm(g.adjacency, g.adjacency, mask := g.adjacency))")
    return found


def compile_kernels() -> None:
    with gbstore.connect(config={"engine": "numba"}) as db:
        for statement in tqdm(_statements(), "compiling", leave=False, disable=None):
            db.sql(statement)
    print(f"The kernels are in {disk_cache.folder()}", file=sys.stderr)
