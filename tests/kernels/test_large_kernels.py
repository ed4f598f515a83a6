"""The paths that the CPU's kernels take only on large inputs, against SciPy and Arrow."""

import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from scipy.sparse import csgraph
from support import seeds

import gbstore
from gbstore.kernels.cpu import products, text
from gbstore.kernels.cpu.algorithms import bfs_narrow
from gbstore.kernels.runtime.workers import Workers
from gbstore.storage.index.cache import IndexCache


def connect(threads=2, **matrices):
    db = gbstore.connect(threads=threads)
    for name, matrix in matrices.items():
        db.register("given", matrix)
        db.sql(f"CREATE MATRIX {name} FROM given")
    db.sql("SET engine = 'numba'")
    return db


def dense(result, n, missing=-1):
    keys, values = result.to_numpy().values()
    assert len(np.unique(keys)) == len(keys)
    found = np.full(n, missing, values.dtype)
    found[keys] = values
    return found


def assert_triples(result, expected):
    i, j, v = result.to_numpy().values()
    found = sp.csr_array((v, (i, j)), expected.shape)
    assert len(v) == found.nnz == expected.nnz and (found != expected).nnz == 0


def pattern(src, dst, n):
    return sp.csr_array((np.ones(len(src)), (src, dst)), (n, n))


def random_matrix(random, height, width, entries):
    matrix = sp.random_array((height, width), density=entries / height / width, format="csr", rng=random)
    matrix.data = random.integers(1, 9, matrix.nnz).astype(float)
    return matrix


def roads_and_a_city(random, side=300, city=30_000):
    """A path into a grid, into a dense random graph, into another grid: every size of level, up and down."""
    grid = np.arange(side * side).reshape(side, side)
    pairs = np.hstack([[grid[:, :-1].ravel(), grid[:, 1:].ravel()], [grid[:-1].ravel(), grid[1:].ravel()]])
    pairs = pairs[:, random.random(pairs.shape[1]) > 0.05]
    starts = np.cumsum([0, 20_000, grid.size, city, grid.size])
    path, centre = np.arange(starts[1] - 1), grid[side // 2, side // 2]
    bridges = [[starts[1] - 1, starts[2] - 5, starts[3] - 1], [starts[1] + centre, starts[2], starts[3] + centre]]
    parts = [[path, path + 1], pairs + starts[1], random.integers(city, size=(2, 12 * city)) + starts[2]]
    one_way = pattern(*np.hstack([*parts, pairs + starts[3], bridges]), starts[4])
    return one_way, one_way + one_way.T


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_searches_whose_levels_grow_and_shrink(threads, monkeypatch):
    # More members than cores must be slow at worst.
    monkeypatch.setattr(bfs_narrow, "CORES", 4)
    for matrix in roads_and_a_city(np.random.default_rng(threads)):
        with connect(threads, A=matrix) as db:
            hops = csgraph.dijkstra(matrix, indices=0, unweighted=True)
            # The later searches of a directed graph have its transpose, and pull.
            for limit in (20_150, 20_302, *[10**9] * 8):
                found = dense(db.sql("FROM bfs(A, 0, max_hops := ?)", [limit]), len(hops))
                assert (found == np.where(hops <= limit, hops, -1)).all()


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("directed", [True, False])
def test_components_of_all_sizes(seed, directed):
    n, random = 300_000, np.random.default_rng(seed)
    src, dst = random.integers(n, size=(2, n * 2 // 3))
    labels = csgraph.connected_components(pattern(src, dst, n), directed=False)[1]
    least = np.unique(labels, return_index=True)[1][labels]
    with connect() as db:
        db.register("edges", pa.table({"src": src, "dst": dst}))
        db.sql(f"CREATE GRAPH g FROM edges WITH (directed = {directed}, vertices = (FROM range({n})))")
        assert (dense(db.sql("FROM wcc(g)"), n) == least).all()
        db.sql("FROM bfs(g, 0, direction := 'in')")
        assert (dense(db.sql("FROM wcc(g)"), n) == least).all()


@pytest.mark.parametrize("personalize", [None, [3, 70_000]])
@pytest.mark.parametrize("skewed", [True, False])
def test_pagerank_on_a_skewed_graph_and_on_a_mesh(skewed, personalize):
    n, random = 80_001 if skewed else 270_001, np.random.default_rng(1)
    src, dst = (random.permutation(n)[(n * random.random(1_200_000) ** 3).astype(int)] for _ in range(2))
    if not skewed:
        src = np.flatnonzero(random.random(5 * n) > 0.1)
        src, dst = src // 5, (src // 5 + np.array([1, 2, 500, -500, -1])[src % 5]) % n
    into, sent = pattern(dst, src, n), np.bincount(src, minlength=n)
    teleport = np.full(n, 1 / n) if personalize is None else np.isin(np.arange(n), personalize) / 2
    rank = np.full(n, 1 / n)
    for _ in range(15):
        rank = 0.85 * (into @ (rank / np.maximum(sent, 1))) + (0.15 + 0.85 * rank[sent == 0].sum()) * teleport
    with connect() as db:
        db.register("edges", pa.table({"src": src, "dst": dst}))
        db.sql(f"CREATE GRAPH g FROM edges WITH (vertices = (FROM range({n})))")
        size = db._client.session.duck.shared.part(IndexCache).size
        db.sql("FROM pagerank(g, iterations := 1)")
        before = size()
        found = dense(db.sql("FROM pagerank(g, iterations := 15, personalize := ?)", [personalize]), n)
        assert np.allclose(found, rank, 1e-10, 0) and 2 < (size() - before) / len(src) < (4 if skewed else 6)
        assert np.isclose(dense(db.sql("FROM pagerank(g, personalize := ?)", [personalize]), n).sum(), 1, 1e-10)


def test_a_product_of_light_and_heavy_rows(monkeypatch):
    # So that the places of each block's entries wrap around.
    monkeypatch.setattr(products, "_MOST_PLACES", 300_000)
    random = np.random.default_rng(2)
    light, heavy = random_matrix(random, 19_950, 20_000, 100_000), random_matrix(random, 50, 20_000, 50_000)
    a = sp.vstack([light, heavy], "csr")[random.permutation(20_000)]
    mask = random_matrix(random, 20_000, 20_000, 300_000)
    with connect(A=a, M=mask) as db:
        assert_triples(db.sql("FROM mxm(A, A)"), a @ a)
        assert_triples(db.sql("FROM mxm(A, A, mask := M, complement := true)"), a @ a - (a @ a) * mask.astype(bool))


def test_operators_that_merge_and_pick_entries():
    n, random = 150_000, np.random.default_rng(3)
    a, b, x = random_matrix(random, n, n, 500_000), random_matrix(random, n, n, 200_000), random.integers(1, 9, n)
    b, keys = b + sp.triu(a, format="csr"), random.permutation(n)[:500]
    with connect(A=a, B=b) as db:
        assert_triples(db.sql("FROM ewise_add(A, B)"), a + b)
        assert_triples(db.sql("FROM ewise_add(apply(A, '1.0'), apply(B, '2.0'))"), a.sign() + 2 * b.sign())
        assert_triples(db.sql("FROM ewise_mult(A, B)"), a * b)
        assert_triples(db.sql("FROM tril(A)"), sp.tril(a, format="csr"))
        assert_triples(db.sql("FROM tril(apply(A, '1.0'))"), sp.tril(a, format="csr").sign())
        assert_triples(db.sql("FROM triu(A, k := ?)", [n - 9000]), sp.triu(a, n - 9000, "csr"))
        assert_triples(db.sql("SELECT i, j - 1, v FROM extract(A, cols := ?)", [keys]), a[:, keys])
        db.register("x", pa.table({"i": np.arange(n), "v": x}))
        assert (dense(db.sql("FROM mxv(A, x)"), n, 0) == a @ x).all()


@pytest.mark.parametrize("longest", [0, 3, 8, 40])
def test_gathering_text(longest):
    random = np.random.default_rng(longest)
    keys = pa.array(["".join(random.choice(list("abé"), size)) for size in random.integers(longest + 1, size=500)])[7:]
    positions = random.integers(len(keys), size=200_001).astype(np.uint32)
    found = text.gather(Workers(2), keys, positions)
    if longest:
        found.validate(full=True)
    assert found.equals(keys.take(positions)) if longest else found is None


@pytest.mark.parametrize("large_buffers", [False, True])
def test_a_large_result_under_text_keys(large_buffers):
    with connect() as db:
        db.sql("CREATE GRAPH g FROM (SELECT 'v' || src, 'v' || dst FROM grid_graph(300, 300)) WITH (directed = false)")
        # The index is read from its tables again, in whatever layout DuckDB gives text.
        db.sql(f"SET arrow_large_buffer_size = {large_buffers}; SET index_memory = '0MB'; FROM bfs(g, 'v0')")
        wrong = "level <> vertex[2:]::INT // 300 + vertex[2:]::INT % 300"
        assert db.sql(f"SELECT count(*), count_if({wrong}) FROM bfs(g, 'v0')").fetchall() == [(90_000, 0)]
        square = "FROM mxm(g.adjacency, g.adjacency) ORDER BY ALL"
        assert db.sql(square).to_arrow().equals(db.sql(f"SET engine = 'duckdb'; {square}").to_arrow())


@pytest.mark.parametrize("swap", [None, 0, 1023, 2998])
@pytest.mark.parametrize("step", [1, 1000])
def test_rows_that_come_in_order_or_nearly(swap, step):
    random = np.random.default_rng(5)
    i, j, v = np.arange(3000) * step, random.integers(50, size=3000), random.random(3000)
    if swap is not None:
        i[[swap, swap + 1]] = i[[swap + 1, swap]]
    with connect() as db:
        db.register("given", pa.table({"i": i, "j": j, "v": v}))
        expected = sp.csr_array((v, (i, j)))
        assert_triples(db.sql("FROM ewise_add((FROM given), (FROM given))"), 2 * expected)
        found = dense(db.sql("FROM ewise_add((SELECT i, v FROM given), (SELECT i, v FROM given))"), i.max() + 1, 0)
        assert (found == 2 * expected.sum(axis=1)).all()
