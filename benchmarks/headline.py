"""The jobs that people choose a GraphBLAS for, against the fastest libraries."""

import networkit as nk
import numpy as np
import ursa
from scipy.sparse import csgraph

import gbstore
from benchmarks import peers
from benchmarks.graphs import dense, integer_keys, kronecker, query, road
from benchmarks.timing import race, shown


def stored(sample, **options):
    return sample.store(gbstore.connect(), **options)


def each_source(search, sources):
    return lambda: [search(source) for source in sources][-1]


def bfs(report):
    for make, count in ((lambda: kronecker(20), 4), (road, 1)):
        sample = make()
        sources = sample.hubs(count) if count > 1 else [sample.n // 2 + 500]
        matrix, graph = peers.as_graphblas(sample, pattern=True), peers.as_networkit(sample)
        reached, levels = peers.suitesparse_bfs(matrix, sources[-1])

        def check(name, result, sample=sample, reached=reached, levels=levels):
            if name.startswith("gbstore"):
                assert result.num_rows == len(reached) and (dense(result, sample.n)[reached] == levels).all()
            else:
                assert (result[reached] == levels).all() if name == "NetworKit" else len(result[0]) == len(reached)

        db = sample.store(stored(sample, weighted=False), "named", weighted=False, text=True)
        searches = {
            "gbstore": lambda s, db=db: db.sql("FROM bfs(g, ?)", [s]).to_arrow(),
            "gbstore, text keys": lambda s, db=db: db.sql("FROM bfs(named, ?)", [f"v{s:07d}"]).to_arrow(),
            "SuiteSparse": lambda s, matrix=matrix: peers.suitesparse_bfs(matrix, s),
            "SciPy": lambda s, sample=sample: peers.scipy_bfs(sample.csr, s),
            "NetworKit": lambda s, graph=graph: peers.networkit_search(nk.distance.BFS, graph, s),
        }
        times = race({name: each_source(search, sources) for name, search in searches.items()}, 15, check)
        times = {name: seconds / len(sources) for name, seconds in times.items()}
        text = times.pop("gbstore, text keys")
        report.against_peers(f"BFS, {sample.name}", times, 1.5)
        report.against_peers(f"BFS, {sample.name}, text keys", {**times, "gbstore": text}, None)


def _digest(i, j, v):
    """Sums that any wrong key or value would change. The values are whole, so they are exact."""
    i, j, v = (np.asarray(array).astype(np.uint64) for array in (i, j, v))
    return len(v), int(((i * np.uint64(1_000_003) + j) * (v + np.uint64(1))).sum())


def square(report):
    jobs = ((kronecker(13, 16), "plus_times", 2), (kronecker(13, 16), "min_plus", 2), (road(), "plus_times", 1.5))
    for sample, semiring, goal in jobs:
        db, matrix = stored(sample), peers.as_graphblas(sample)
        expected = _digest(*peers.suitesparse_square(matrix, semiring))

        def check(name, result, expected=expected):
            assert _digest(*(map(integer_keys, result.columns) if name.startswith("gbstore") else result)) == expected

        sql = f"FROM mxm({{0}}.adjacency, {{0}}.adjacency, semiring := '{semiring}')"
        contestants = {
            "gbstore": query(db, sql.format("g")),
            "SuiteSparse": lambda matrix=matrix, semiring=semiring: peers.suitesparse_square(matrix, semiring),
        }
        if semiring == "plus_times":
            contestants["SciPy"] = lambda sample=sample: peers.scipy_square(sample.csr)
        if sample.name != "road" and semiring == "plus_times":
            contestants["gbstore, text keys"] = query(sample.store(db, "named", text=True), sql.format("named"))
        times = race(contestants, 8, check)
        text = times.pop("gbstore, text keys", None)
        report.against_peers(f"A·A {semiring}, {sample.name}", times, goal)
        if text:
            report.against_peers(f"A·A {semiring}, {sample.name}, text keys", {**times, "gbstore": text}, None)


def triangles(report):
    sample = kronecker(18)
    matrix, graph = peers.as_graphblas(sample, pattern=True), peers.as_networkit(sample)
    graph.indexEdges()
    counts = set()
    contestants = {
        "gbstore": query(stored(sample, weighted=False), "FROM triangle_count(g)"),
        "SuiteSparse": lambda: peers.suitesparse_triangles(matrix, dot=False),
        "SuiteSparse by dots": lambda: peers.suitesparse_triangles(matrix, dot=True),
        "NetworKit": lambda: peers.networkit_triangles(graph),
    }
    times = race(contestants, 3, lambda name, found: counts.add(found[0][0].as_py() if name == "gbstore" else found))
    assert len(counts) == 1
    times["SuiteSparse"] = min(times["SuiteSparse"], times.pop("SuiteSparse by dots"))
    report.against_peers(f"triangles, {sample.name}", times, 6)


def sssp(report):
    for sample in (kronecker(18), road()):
        source, graph = sample.hubs(1)[0], peers.as_networkit(sample, weighted=True)
        expected = csgraph.dijkstra(sample.csr, indices=source)

        def check(name, result, sample=sample, expected=expected):
            found = dense(result, sample.n, np.inf) if name == "gbstore" else result
            assert (np.minimum(found, 1e300) == np.minimum(expected, 1e300)).all()

        contestants = {
            "gbstore": query(stored(sample), "FROM sssp(g, ?)", [source]),
            "SciPy": lambda sample=sample, source=source: csgraph.dijkstra(sample.csr, indices=source),
            "NetworKit": lambda g=graph, source=source: peers.networkit_search(nk.distance.Dijkstra, g, source),
        }
        report.against_peers(f"SSSP, {sample.name}", race(contestants, 6, check), 2)


def pagerank(report):
    for sample in (kronecker(18), road()):
        suitesparse = peers.suitesparse_pagerank(peers.as_graphblas(sample, pattern=True), 20)
        expected, edges = suitesparse(), peers.as_ursa(sample, both_ways=True)

        def check(name, result, sample=sample, expected=expected):
            assert np.allclose(result if name == "SuiteSparse" else dense(result, sample.n), expected, 1e-9, 0)

        contestants = {
            "gbstore": query(stored(sample, weighted=False), "FROM pagerank(g, iterations := 20)"),
            "SuiteSparse": suitesparse,
            "Ursa": peers.ursa_column(edges, ursa.pagerank(edges, max_iter=20, tol=1e-300)),
        }
        report.against_peers(f"PageRank × 20, {sample.name}", race(contestants, 10, check), 1.5)


def components(report):
    for sample, goal in ((kronecker(18), 3), (road(), 1.5)):
        count, expected = csgraph.connected_components(sample.csr, directed=False)
        graph, edges = peers.as_networkit(sample), peers.as_ursa(sample, both_ways=False)

        def check(name, result, sample=sample, count=count, expected=expected):
            if name == "NetworKit":
                assert result.numberOfComponents() == count
            else:
                labels = result[1] if name == "SciPy" else dense(result, sample.n, 0).astype(np.int64)
                assert len(np.unique(labels)) == len(np.unique(labels * np.int64(count) + expected)) == count

        contestants = {
            "gbstore": query(stored(sample, weighted=False), "FROM wcc(g)"),
            "NetworKit": lambda graph=graph: nk.components.ParallelConnectedComponents(graph).run(),
            "NetworKit serial": lambda graph=graph: nk.components.ConnectedComponents(graph).run(),
            "Ursa": peers.ursa_column(edges, ursa.connected_components(edges)),
            # On a symmetric matrix the strong components are the weak ones, and need no transpose.
            "SciPy": lambda sample=sample: csgraph.connected_components(sample.csr, connection="strong"),
        }
        times = race(contestants, 15, lambda name, result, check=check: check(name.split()[0], result))
        times["NetworKit"] = min(times["NetworKit"], times.pop("NetworKit serial"))
        report.against_peers(f"components, {sample.name}", times, goal)


def own_semiring(report):
    db = stored(kronecker(13, 16))
    db.sql("CREATE SEMIRING tropical WITH (add = 'least(x, y)', multiply = 'x + y', type = 'DOUBLE')")
    db.sql(
        "CREATE SEMIRING spelt_out WITH (add = 'CASE WHEN x < y THEN x ELSE y END', "
        "multiply = 'y + x', type = 'DOUBLE')"
    )
    sql, digests = "FROM mxm(g.adjacency, g.adjacency, semiring := '{}')", set()
    contestants = {name: query(db, sql.format(name)) for name in ("min_plus", "tropical", "spelt_out")}
    times = race(contestants, 15, lambda name, result: digests.add(_digest(*map(integer_keys, result.columns))))
    assert len(digests) == 1
    for name, spelling in (("tropical", "least(x, y)"), ("spelt_out", "a CASE")):
        figures = f"{shown(times[name])}, {shown(times['min_plus'])}"
        report.bounded(
            f"a user's min.+ with {spelling} as add ÷ built-in", figures, times[name] / times["min_plus"], 1.1
        )


PARTS = {f.__name__: f for f in (bfs, square, triangles, sssp, pagerank, components, own_semiring)}
