"""Published answers: LDBC Graphalytics and OpenFlights."""

import json
import math

import pyarrow as pa
import pytest
from support import assert_close, entries, one, rows, run_cli

import gbstore

UNREACHED = ("9223372036854775807", "Infinity")
CASES = [
    (a, kind, example)
    for a in ("bfs", "cdlp", "lcc", "pr", "sssp", "wcc")
    for kind in ("dir", "undir")
    for example in (False, True)
]


def load(db, folder, algorithm, kind, example):
    """Returns the path of the expected output."""
    stem = folder / "example" / f"example-{kind}ected" if example else folder / algorithm / f"{kind}-input"
    if example or algorithm == "sssp":
        db.sql(f"CREATE GRAPH g FROM '{stem}.e' WITH (vertices = '{stem}.v', directed = {kind == 'dir'})")
    else:
        lists = [list(map(int, line.split())) for line in stem.read_text().splitlines()]
        pairs = [(first, other) for first, *others in lists for other in others if kind == "dir" or first <= other]
        db.register("pairs", pa.table(list(zip(*pairs, strict=True)), ["src", "dst"]))
        db.register("listed", pa.table({"id": [first for first, *_ in lists]}))
        db.sql(f"CREATE GRAPH g FROM pairs WITH (vertices = listed, directed = {kind == 'dir'})")
    return stem.with_name(f"{stem.name}-{algorithm.upper()}" if example else f"{kind}-output")


def partition(labels):
    return sorted(sorted(v for v in labels if labels[v] == label) for label in set(labels.values()))


@pytest.mark.parametrize(("algorithm", "kind", "example"), CASES)
def test_graphalytics(on_engine, data, algorithm, kind, example):
    output = load(on_engine, data / "graphalytics", algorithm, kind, example)
    lines = (line.split() for line in output.read_text().splitlines())
    expected = {int(vertex): float(value) for vertex, value in lines if value not in UNREACHED}
    source, rounds = 2 if example and kind == "undir" else 1, 2 if example else {"dir": 14, "undir": 26}[kind]
    calls = {
        "pr": f"pagerank(g, iterations := {rounds})",
        "cdlp": f"cdlp(g, iterations := {2 if example else 5})",
        "bfs": f"bfs(g, {source})",
        "sssp": f"sssp(g, {source})",
    }
    found = entries(on_engine.sql(f"FROM {calls.get(algorithm, f'{algorithm}(g)')}"))
    if algorithm == "wcc":
        assert partition(found) == partition(expected)
    else:
        assert_close(found, expected, tolerance=1e-4)


@pytest.fixture
def flights(data, tmp_path):
    path = tmp_path / "flights.db"
    made = run_cli(
        path,
        "--format",
        "json",
        "-c",
        f"CREATE GRAPH flights FROM '{data}/openflights/routes.dat' WITH (src = 3, dst = 5)",
    )
    assert json.loads(made.stdout)[0] | {"columns": ""} == {
        "name": "flights",
        "kind": "graph",
        "directed": True,
        "vertices": 3425,
        "edges": 67663,
        "columns": "",
    }
    with gbstore.connect(path) as db:
        yield db


def test_openflights(flights, engine):
    db = flights
    db.sql(f"SET engine = '{engine}'")
    assert one(db, "SELECT count(*) FROM flights.adjacency") == 37595
    assert rows(db, "SELECT i FROM diag(flights.adjacency)") == [("PKN",)]
    levels = db.sql("SELECT count(*) FROM bfs(flights, 'LHR') GROUP BY level ORDER BY level").fetchall()
    assert [count for (count,) in levels] == [1, 171, 1810, 989, 284, 87, 29, 6, 1]
    square = "mxm(flights.adjacency, flights.adjacency)"
    assert rows(db, f"SELECT count(*), sum(v) FROM {square}") == [(661054, 11084449)]
    assert one(db, f"SELECT v FROM {square} WHERE i = 'LHR' AND j = 'SYD'") == 240
    for optimised in (False, True):
        db.sql(f"SET graph_optimizer = {optimised}")
        assert rows(db, "FROM mxm(transpose(flights.e_out), flights.e_in)") == rows(db, "FROM flights.adjacency")
    sizes = "SELECT count(*), max(n) FROM (SELECT count(*) AS n FROM {}(flights) GROUP BY component)"
    assert rows(db, sizes.format("wcc")) == [(8, 3397)]
    assert one(db, "FROM triangle_count(flights)") == 101117
    top = db.sql("FROM pagerank(flights) ORDER BY rank DESC LIMIT 3").fetchall()
    assert [(code, round(rank, 6)) for code, rank in top] == [("ATL", 0.009312), ("ORD", 0.005861), ("LAX", 0.005654)]
    db.sql("RESET engine")
    assert rows(db, sizes.format("scc")) == [(44, 3354)]
    assert one(db, "SELECT max(core) FROM k_core(flights)") == 31
    assert math.isclose(one(db, "SELECT sum(rank) FROM pagerank(flights)"), 1)


@pytest.mark.parametrize(
    ("name", "size", "count", "triangles", "components"),
    [
        ("karate", 34, 156, 45, 1),
        ("jagmesh7", 1138, 7450, 2016, 1),
        ("west0067", 67, 294, 120, 1),
        ("LFAT5", 14, 46, 0, 3),
        ("zenios", 2873, 27191, 63103, 1391),
    ],
)
def test_matrix_collection(on_engine, data, name, size, count, triangles, components):
    path = data / "matrix-market" / "lagraph" / f"{name}.mtx"
    assert on_engine.sql("CREATE MATRIX A FROM ?", [path]).fetchone()[2:5] == (size, size, count)
    on_engine.sql("CREATE GRAPH g FROM ?", [path])
    for graph in "Ag":
        assert one(on_engine, f"FROM triangle_count({graph})") == triangles
        assert one(on_engine, f"SELECT count(DISTINCT component) FROM wcc({graph})") == components


def test_the_papers_graph(on_engine, data):
    on_engine.sql("CREATE MATRIX A FROM ?", [data / "matrix-market" / "lagraph" / "cover.mtx"])
    assert entries(on_engine.sql("FROM bfs(A, 4)")) == {4: 0, 1: 1, 3: 1, 2: 2, 6: 2, 5: 3, 7: 3}
    assert entries(on_engine.sql("FROM sssp(A, 4)")) == dict(enumerate([4, 6, 1, 0, 11, 2, 14], 1))
    square = entries(on_engine.sql("FROM mxm(A, A, semiring := 'min_plus')"))
    assert (len(square), square[4, 6], square[2, 3]) == (17, 2, 17)
