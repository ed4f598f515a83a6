"""What users of DuckDB, NetworkX and SciPy type first."""

import datetime
import inspect
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from prompt_toolkit.document import Document
from support import one, rows, run_cli, run_python, seeds

import gbstore
from gbstore.cli.completion import Names
from gbstore.cli.output import Printer
from gbstore.cli.shell import Shell, is_complete
from gbstore.query.bind.signatures import CALLS

ROUTES = """
CREATE GRAPH u FROM (VALUES ('a', 'b', 1, 'X'), ('b', 'c', 2, 'Y'), ('d', 'c', 4, 'X')) t(src, dst, km, airline)
WITH (directed = false, weight = 'km', vertices = (VALUES ('a', 1), ('b', 2), ('c', 3), ('d', 4), ('z', 5)) t(v, n))"""


@pytest.fixture
def u(db):
    db.sql(ROUTES)
    return db.graph("u")


def test_duckdbs_spellings(db, capsys):
    db.execute("CREATE TABLE t (x INT, day DATE)")
    assert db.executemany("INSERT INTO t VALUES (?, ?)", [[1, gbstore.Date(2020, 1, 2)], [2, None]]).fetchall() == [
        (2,)
    ]
    db.create_function("twice", lambda x: 2 * x, ["BIGINT"], "BIGINT")
    result = db.execute("SELECT twice(x) AS y FROM t WHERE x > ?", [1])
    assert result.df()["y"][0] == result.pl()["y"][0] == result.arrow()["y"][0].as_py() == 4
    result.show()
    assert "1 row" in capsys.readouterr().out
    codes = [column[1] for column in db.cursor().execute("FROM t").description]
    assert codes == [gbstore.NUMBER, gbstore.DATETIME] and codes[0] != gbstore.STRING
    assert gbstore.TimestampFromTicks(0) == datetime.datetime.fromtimestamp(0)


def test_a_frame_by_its_variables_name(db):
    legs = pd.DataFrame({"src": [1, 2], "dst": [2, 3]})
    assert db.sql("SELECT max(level), (SELECT count(*) FROM legs) FROM bfs(legs, 1)").fetchall() == [(2, 2)]
    legs = legs[:1]
    assert db.sql("CREATE GRAPH g FROM legs; SELECT count(*) FROM g.edges").fetchall() == [(1,)]
    assert db.sql("CREATE TABLE legs AS SELECT 7; FROM legs").fetchall() == [(7,)]
    assert rows(db, "SHOW TABLES") == [("legs",)]


def test_a_stream_holds_a_batch_at_a_time(db):
    reader = db.stream("SELECT i, i::TEXT FROM range(?) t(i)", [300_000])
    assert sum(len(batch) * one(db, "SELECT 1") for batch in reader) == 300_000
    db.sql("CREATE MATRIX A FROM erdos_renyi(50, 500); SET engine = 'numba'")
    assert db.stream("FROM mxm(A, A)").read_all().equals(db.sql("FROM mxm(A, A)").to_arrow())
    with pytest.raises(gbstore.Error, match="late"):
        db.stream("SELECT if(i < 500000, i, error('late')) FROM range(600000) t(i)")
    code = """import gbstore
print(sum(map(len, gbstore.connect().stream("FROM range(100_000_000)"))))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))"""
    count, kilobytes = map(int, run_python(code).split())
    assert count == 100_000_000 and kilobytes < 500_000
    assert len(json.loads(run_cli("-c", "FROM range(140000)", "--format", "json").stdout)) == 140_000


def test_statements_about_objects(db, u):
    db.sql("""
        CREATE MATRIX m AS SELECT 1 AS i, 2 AS j, 3 AS v WITH (shape = [4, 4]); ALTER MATRIX m RENAME TO n;
        DELETE FROM u.edges WHERE edge = 3; ALTER GRAPH u RENAME TO w; CREATE GRAPH e WITH (key_type = 'DATE')""")
    assert db.matrix("n").shape == (4, 4)
    assert [row[:5] for row in rows(db, "SHOW GRAPHS")] == [("e", "graph", True, 0, 0), ("w", "graph", False, 5, 2)]
    assert one(db, "INSERT INTO w.edges (src, dst) VALUES ('a', 'z') RETURNING edge") == 4
    assert one(db, "INSERT INTO e.edges (src, dst) VALUES ('2020-01-01', '2020-01-02') RETURNING typeof(src)") == "DATE"
    assert ("edges", "airline", "VARCHAR") in rows(db, "DESCRIBE w")
    with pytest.raises(gbstore.ProgrammingError, match="n is already the name of a matrix"):
        db.sql("ALTER GRAPH w RENAME TO n")


def test_a_graph_in_an_attached_database(db, tmp_path):
    with gbstore.connect(tmp_path / "other.db") as other:
        other.sql(ROUTES)
    db.sql(f"ATTACH '{tmp_path}/other.db' AS other (READ_ONLY); CREATE GRAPH mine FROM other.u")
    for graph in ("other.u", "mine"):
        assert rows(db, f"FROM sssp({graph}, 'd')") == [("a", 7), ("b", 6), ("c", 4), ("d", 0)]
        assert rows(db, f"FROM bfs({graph}, 'z')") == [("z", 0)]
        assert one(db, f"SELECT count(*) FROM GRAPH_TABLE ({graph} MATCH (a)->(b))") == 6


def test_a_subgraph(on_engine, u):
    db, part = on_engine, "subgraph(u, edges := airline = ?, vertices := n < 5)"
    assert rows(db, f"FROM bfs({part}, 'c')", ["X"]) == [("c", 0), ("d", 1)]
    assert rows(db, f"FROM shortest_path({part}, 'a', 'd')", ["Y"]) == []
    assert rows(db, f"SELECT edge FROM shortest_path({part}, 'c', 'd') WHERE step = 1", ["X"]) == [(3,)]
    assert rows(db, f"FROM GRAPH_TABLE ({part} MATCH (a)->(b) COLUMNS (a.n, b.n))", ["Y"]) == [(2, 3), (3, 2)]
    assert db.sql(f"CREATE GRAPH x FROM {part}", ["Y"]).fetchone()[:5] == ("x", "graph", False, 4, 1)
    assert rows(db, "FROM x.edges") == [(2, "b", "c", 2, "Y")]
    for airline, reached in (("X", 2), ("Z", 1)):
        lazy = u.subgraph("airline = ?", "n <> ?", [airline, 1])
        assert (len(lazy), len(lazy.bfs("c")), lazy.to_networkx().number_of_edges()) == (4, reached, reached - 1)
    with pytest.warns(gbstore.Warning, match="u is undirected.*subgraph"):
        assert rows(db, "FROM bfs((FROM u.edges WHERE airline = 'X'), 'c')") == [("c", 0)]


def test_a_pattern_on_a_subgraph(u):
    def pairs(graph, condition="true", params=None):
        return sorted(graph.match(f"(a)->?(b) WHERE a.n < b.n AND {condition}", "a.n, b.n", params).fetchall())

    by_x = u.subgraph("airline = ?", "n <> ?", ["X", 0])
    assert pairs(by_x) == [(1, 2), (3, 4)] and pairs(u.subgraph()) == pairs(u)
    assert pairs(by_x, "b.n = ?", [4]) == pairs(by_x, "b.n = $1", [4]) == [(3, 4)]
    assert pairs(by_x.subgraph(vertices="n <> ? -- why not", params=[1])) == [(3, 4)]
    assert pairs(u.subgraph("airline = $x", params={"x": "Y"}), "b.n = $x", {"x": 3}) == [(2, 3)]
    with pytest.raises(gbstore.ProgrammingError, match=r"no value was given for the parameter \$1"):
        pairs(by_x, "b.n = ?")


def test_a_graph_as_a_collection(u):
    assert (len(u), "z" in u, "y" in u, 3 in u, None in u) == (5, True, False, False, False)
    assert u.add_edges([("z", "y"), ("y", "x", 2.5), ("x", "a", {"airline": "Q"})]) == 3
    assert u.add_edges(pd.DataFrame({"target": ["p"], "source": ["q"]})) == 1
    assert u.add_vertices(["v", ("w", {"n": 9})]) == 2 and u.add_edges([]) == 0
    assert u.remove_edges([("b", "a"), ("a", "d")]) == u.remove_edges({"edge": [2]}) == 1
    assert u.remove_vertices(["d", "nobody"]) == 1
    assert [row[1:] for row in u.edges()] == [
        ("z", "y", 1, None),
        ("y", "x", 2.5, None),
        ("x", "a", 1, "Q"),
        ("q", "p", 1, None),
    ]
    assert ("w", 9) in u.vertices().fetchall()


def test_any_data_is_a_graph_or_a_matrix(db):
    frame = pd.DataFrame({"src": [0, 1], "dst": [1, 2]})
    db.register("given", frame)
    db.sql("CREATE VIEW seen AS FROM given")
    for data in (
        "given",
        "seen",
        frame,
        db.sql("FROM given"),
        nx.path_graph(3, nx.DiGraph),
        scipy.sparse.eye_array(3, k=1),
    ):
        assert sorted(db.graph(data).bfs(0)) == [(0, 0), (1, 1), (2, 2)]
        assert sorted(db.matrix(data)) == [(0, 1, 1), (1, 2, 1)]
    assert 2 in db.graph(frame) and "a" not in db.graph(frame)
    assert sorted(db.matrix(nx.path_graph(2))) == [(0, 1, 1), (1, 0, 1)]
    with pytest.raises(gbstore.ProgrammingError, match="int"):
        db.graph(3)


def test_draw_takes_properties_and_results(u):
    u.add_edges([("a", "b")] * 3)
    ax = u.draw(pos=("n", "n"), color=u.wcc(), size=u.pagerank(), labels="n")
    lines, dots = ax.collections
    assert dots.get_offsets().tolist() == [[n, n] for n in range(1, 6)]
    assert len(set(map(tuple, dots.get_facecolors()))) == 2 and dots.get_sizes().argmin() == 4
    assert [text.get_text() for text in ax.texts] == list("12345")
    assert sorted(lines.get_linewidths()) == [0.7, 0.7, 1.4]


@pytest.mark.parametrize("seed", seeds(1))
def test_arithmetic_is_scipys(on_engine, seed):
    random = np.random.default_rng(seed)
    a, b = (scipy.sparse.csr_array(random.integers(-4, 5, (5, 4)) * (random.random((5, 4)) < 0.5)) for _ in range(2))
    A, B, dense = on_engine.matrix(a), on_engine.matrix(b), random.random((4, 2))
    for text in ("2 * A", "np.float64(0.5) * A", "A / 2", "-A", "A - B", "A ** 2", "abs(A) ** 0.5", "A > 2", "A < -1"):
        ours, theirs = (eval(text, {"A": x, "B": y, "np": np}) for x, y in ((A, B), (a, b)))
        assert np.allclose(ours.to_numpy(), theirs.toarray()), text
    assert np.allclose(A @ dense, a @ dense) and np.allclose(np.arange(5) @ A, np.arange(5) @ a)
    assert A.reduce_rows() @ B.reduce_rows() == a.sum(axis=1) @ b.sum(axis=1)
    for i, j in np.ndindex(2, 4):
        assert (float(A[i, j]), A[i, j] == a[i, j], A[i, j] > 1, bool(A[i, j])) == (
            a[i, j],
            True,
            a[i, j] > 1,
            bool(a[i, j]),
        )


def test_results_go_on_into_the_algebra(on_engine, u):
    graph, A = u.to_networkx(), u.adjacency()
    assert (u.laplacian().to_scipy() != nx.laplacian_matrix(graph)).nnz == 0
    ranks = dict(u.pagerank().fetchall())
    assert dict((A @ u.pagerank()).fetchall())["a"] == pytest.approx(ranks["b"])
    leading = A.reduce_rows().iterate(lambda x: (y := A @ x + x) / y.total("max"), tolerance=1e-10)
    expected = nx.eigenvector_centrality_numpy(graph.subgraph("abcd"), weight="weight")
    assert dict(leading.fetchall()) == pytest.approx({v: x / max(expected.values()) for v, x in expected.items()})
    assert one(on_engine, "FROM reduce(apply(u.adjacency, 'v * s', scalar := ?))", [3]) == 42
    assert one(on_engine, "FROM reduce(apply(u.adjacency, 'v / s', scalar := reduce(u.adjacency)))") == pytest.approx(1)


def test_a_semiring_on_a_domain(on_engine):
    modular = "CREATE SEMIRING s WITH (add = 'if(x + y < 7, x + y, x + y - 7)', "
    modular += "multiply = 'x * y % 7', type = 'BIGINT', distributive = true{})"
    with pytest.raises(gbstore.ProgrammingError, match="not associative"):
        on_engine.sql(modular.format(""))
    on_engine.sql(modular.format(", domain = 'x BETWEEN 0 AND 6'"))
    assert rows(
        on_engine, "FROM mxv((VALUES (1, 1, 3), (1, 2, 5)), vector((VALUES (1, 4), (2, 6))), semiring := 's')"
    ) == [(1, 0)]


def test_everything_public_has_a_docstring():
    classes = [found for name in gbstore.__all__ if inspect.isclass(found := getattr(gbstore, name))]
    members = [(f"{c.__name__}.{n}", m) for c in classes if "gbstore" in c.__module__ for n, m in inspect.getmembers(c)]
    callables = [(name, m) for name, m in members if "._" not in name and (callable(m) or isinstance(m, property))]
    assert [name for name, member in (*callables, *CALLS.items()) if not inspect.getdoc(member)] == []


def test_the_shells_commands(db, u, tmp_path, capsys):
    (tmp_path / "a.sql").write_text("SELECT 1 AS a, 'x' AS long")
    shell = Shell(db, Printer(db, "table"))
    for command in (".tables", ".format vertical", f".read {tmp_path}/a.sql", ".help bfs"):
        shell._execute(command)
    printed = capsys.readouterr()
    assert "u.edges" in printed.out and "   a = 1\nlong = x\n" in printed.out and "fewest hops" in printed.err
    assert is_complete("help") and is_complete("exit")
    completions = Names(db, []).get_completions(Document("FROM u.edges e WHERE e.air"), None)
    assert [completion.text for completion in completions] == ["e.airline"]


@pytest.mark.parametrize(
    ("sql", "hint"),
    [
        ("FROM connected_components(u)", "did you mean wcc"),
        ("FROM reduce(u.adjacency, op := 'sum')", "did you mean plus"),
        ("FROM pagerank(u, alpha := 0.5)", "did you mean damping"),
        ("SELECT km FROM u.edges", "u stores km as weight"),
        ("FROM sssp(u, 'a', weight := 'km')", "u stores km as weight"),
        ("CREATE TABLE airports (x TEXT); CREATE GRAPH g FROM u.edges WITH (vertices = 'airports')", "without quotes"),
    ],
)
def test_an_error_knows_what_was_meant(db, u, sql, hint):
    with pytest.raises(gbstore.ProgrammingError, match=hint):
        db.sql(sql)


def test_no_generated_sql_shows_in_a_columns_name(db, u):
    result = db.sql(
        "SELECT (SELECT count(*) FROM bfs(u, 'a')), 1 + (FROM triangle_count(u)), 'a' IN (SELECT vertex FROM wcc(u))"
    )
    assert result.columns == [
        "(SELECT count(*) FROM bfs(u, 'a'))",
        "1 + (FROM triangle_count(u))",
        "'a' IN (SELECT vertex FROM wcc(u))",
    ]


def test_an_algorithm_takes_a_frame_where_it_takes_a_table(db):
    db.sql("CREATE GRAPH g FROM (VALUES (1, 2), (2, 3), (4, 5))")
    g = db.graph("g")
    assert g.distances(pd.DataFrame({"origin": [1, 1], "destination": [3, 4]})).fetchall() == [(1, 3, 2)]
    assert g.modularity(g.wcc().to_arrow()).fetchall() == [(pytest.approx(4 / 9),)]


@pytest.mark.parametrize("directed", [True, False])
def test_draw_counts_each_edge_once(db, directed):
    db.sql(f"CREATE GRAPH g FROM (SELECT range, range + 1 FROM range(2500)) WITH (directed = {directed})")
    with pytest.raises(gbstore.NotSupportedError, match="has 5,001 vertices and edges"):
        db.graph("g").draw()
