"""The algorithms' kernels on graphs large enough for threads to share, against igraph, SciPy and DuckDB's plans."""

import igraph
import numpy as np
import pyarrow as pa
import pytest
from support import entries, rows, seeds

import gbstore

N = 20_000


def ends(seed, kind):
    """With self-loops, parallel edges and isolated vertices."""
    random = np.random.default_rng(seed)
    if kind == "sparse":
        return random.integers(N, size=(2, 70_000))
    src, dst = random.permutation(N)[(N * random.random((2, 330_000)) ** 4).astype(int)]
    return np.hstack([[src, dst], random.integers(900, size=(2, 120_000))])


def stored(src, dst, threads=3, directed=True, weight=None, n=N):
    db = gbstore.connect(threads=threads, config={"engine": "numba"})
    db.register("edges", pa.table({"src": src, "dst": dst, "weight": np.ones_like(src) if weight is None else weight}))
    db.sql(f"CREATE GRAPH g FROM edges WITH (directed = {directed}, vertices = (FROM range({n})))")
    return db


def by_vertex(db, call):
    return db.sql(f"FROM {call} ORDER BY vertex").to_arrow()[1].to_pylist()


def least_members(membership):
    return np.unique(membership, return_index=True)[1][membership].tolist()


@pytest.fixture(params=[(seed, kind) for seed in seeds(1) for kind in ("sparse", "skewed")], ids=str)
def edges(request):
    return ends(*request.param)


@pytest.mark.parametrize("threads", [1, 3])
def test_cores_and_strong_components(edges, threads):
    other = igraph.Graph(N, edges.T, directed=True)
    with stored(*edges, threads) as db:
        assert by_vertex(db, "scc(g)") == least_members(other.connected_components().membership)
        assert by_vertex(db, "k_core(g)") == other.as_undirected().simplify().coreness()


@pytest.mark.parametrize("directed", [True, False])
def test_labels_and_trusses_are_those_of_their_plans(directed):
    src, dst = ends(0, "skewed")[:, :70_000]
    calls = ["cdlp(g)", "cdlp(g, iterations := 2)", "k_truss(g, 4)"]
    with stored(src, dst, directed=directed) as db:
        found = [rows(db, f"FROM {call} ORDER BY ALL") for call in calls]
        assert all(found) and found == [rows(db, f"SET engine = 'duckdb'; FROM {call} ORDER BY ALL") for call in calls]


@pytest.mark.parametrize("directed", [True, False])
def test_the_forest_that_kruskal_takes_by_weight_ends_and_edge(edges, directed):
    weight = np.random.default_rng(1).integers(-3, 9, edges.shape[1]) / 2
    order = np.lexsort([np.arange(len(weight)), edges.max(axis=0), edges.min(axis=0), weight])
    expected = igraph.Graph(N, edges.T).spanning_tree(np.argsort(order).astype(float), False)
    with stored(*edges, directed=directed, weight=weight) as db:
        first = rows(db, "SELECT min(edge) FROM g.edges")[0][0]
        assert sorted(db.sql("FROM msf(g)")) == [(first + e, *edges[:, e], weight[e]) for e in sorted(expected)]


@pytest.mark.parametrize("method", ["louvain", "leiden"])
def test_communities_do_not_depend_on_the_threads(edges, method):
    with stored(*edges, threads=1) as one, stored(*edges, threads=3) as three:
        found = by_vertex(one, f"{method}(g)")
        assert found == by_vertex(three, f"{method}(g)")
    other = igraph.Graph(N, edges.T)
    assert other.modularity(found) > 0.95 * other.community_multilevel().modularity


def test_a_hub_costs_no_more_than_its_edges():
    """Each of these would need the square of the hub's degree, which is terabytes, if it listed the wedges."""
    leaves = np.arange(1, 400_000)
    with stored(np.append(leaves * 0, [1, 1, 2]), np.append(leaves, [2, 3, 3]), n=400_000) as db:
        assert len(db.sql("FROM k_truss(g, 4)")) == 6 and len(db.sql("FROM k_truss(g, 5)")) == 0
        assert rows(db, "SELECT count(*), min(v) FROM jaccard(g) WHERE i = 7") == [(399_992, 1.0)]
        assert entries(db.sql("FROM jaccard(g) WHERE j = 4")) == {(1, 4): 1 / 3, (2, 4): 1 / 3, (3, 4): 1 / 3}


def test_walks_through_a_hub_do_not_read_all_its_edges():
    leaves = np.arange(1, 200_000)
    with stored(leaves * 0, leaves, directed=False, weight=np.where(leaves == 7, 10**9, 1), n=200_000) as db:
        for options in ("p := 50, q := 50", "p := 0.02", "weight := 'weight'"):
            assert rows(db, f"SELECT count(*) FROM random_walks(g, 4, 1, {options})") == [(800_000,)]


def test_the_eigenvector_of_a_large_bipartite_graph():
    leaves = np.arange(1, N)
    with stored(leaves * 0, leaves, directed=False) as db:
        found = by_vertex(db, "eigenvector(g, tolerance := 1e-12)")
    assert found == pytest.approx([0.5**0.5, *[(2 * (N - 1)) ** -0.5] * (N - 1)])


def test_a_closure_along_a_path_of_a_million_vertices():
    steps = np.arange(1_000_000)
    with stored(steps, steps + 1, weight=steps * 0 + 2, n=1) as db:
        query = "SELECT count(*), count_if(v <> {}) FROM closure(g, source := [0, 400000], semiring := '{}')"
        assert rows(db, query.format("true", "or_pair")) == [(1_600_000, 0)]
        assert rows(db, query.format("2 * (j - i)", "min_plus")) == [(1_600_000, 0)]


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("semiring", ["or_pair", "min_plus", "max_min", "plus_times", "max_times", "plus_min"])
def test_a_closure_from_sources_is_that_of_its_plan(seed, semiring):
    random = np.random.default_rng(seed)
    src, dst = random.integers(12, size=(2, 20))
    src, dst = (np.minimum(src, dst), np.maximum(src, dst) + 1) if seed % 2 else (src, dst)

    def outcome(db, engine, hops):
        try:
            call = f"closure(g, source := [0, 3, 5], semiring := '{semiring}', max_hops := {hops})"
            return entries(db.sql(f"SET engine = '{engine}'; FROM {call}"))
        except gbstore.DataError as error:
            return str(error)

    with stored(src, dst, weight=random.integers(1, 4, 20), n=12) as db:
        for hops in ("NULL", 0, 1, 4):
            assert outcome(db, "numba", hops) == outcome(db, "duckdb", hops)


@pytest.mark.parametrize("weighted", [False, True])
def test_distances_between_more_origins_than_are_searched_at_once(weighted):
    edges, random = ends(1, "sparse"), np.random.default_rng(2)
    weight, (origins, targets) = random.integers(1, 9, edges.shape[1]), random.integers(N, size=(2, 300))
    other, lengths = igraph.Graph(N, edges.T, directed=True), weight.tolist() if weighted else None
    expected = {
        (a, b): other.distances(a, b, lengths)[0][0] for a, b in zip(origins.tolist(), targets.tolist(), strict=True)
    }
    with stored(*edges, weight=weight) as db:
        db.register("pairs", pa.table({"i": origins, "j": targets}))
        found = entries(db.sql("FROM distances(g, pairs, weight := ?)", ["weight" if weighted else None]))
    assert found == {pair: length for pair, length in expected.items() if length < np.inf}
