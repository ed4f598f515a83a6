import inspect
import sys
import uuid

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from support import entries, rows, seeds

import gbstore
from gbstore.query.algorithms import ALGORITHMS
from gbstore.query.bind.signatures import signature
from gbstore.query.plan.calls import ALGEBRA

matplotlib.use("agg")


@pytest.fixture
def g(db):
    db.sql(
        "CREATE GRAPH g FROM (VALUES ('a', 'b', 2), ('a', 'b', 3), ('b', '<c>', 0)) WITH (vertices = (VALUES ('z')))"
    )
    return db.graph("g")


def test_result(db):
    sql = (
        "SELECT range AS n, sum(range) AS total, 1.5 AS x, nullif(range, "
        "1) AS gap FROM range(3) GROUP BY ALL ORDER BY n"
    )
    result = db.sql(f"CREATE TABLE t (a INTEGER); {sql}")
    assert result.columns == ["n", "total", "x", "gap"] and len(result) == 3
    assert result.fetchone()[:2] == (0, 0) and [type(row[1]) for row in result.fetchall()] == [int, int]
    assert pa.table(result).equals(result.to_arrow())
    assert result.to_numpy()["gap"].tolist() == result.to_polars()["gap"].to_list() == [0, None, 2]
    assert list(map(str, result.to_pandas().dtypes)) == ["int64", "int64", "float64", "Int64"]
    assert db.sql("SELECT ?::UUID, MAP {1: 2}", [str(uuid.UUID(int=1))]).fetchall() == [(uuid.UUID(int=1), {1: 2})]
    assert db.sql("INSERT INTO t VALUES (1), (2)").fetchall() == [(2,)] and db.sql("-- nothing").fetchall() == []


def test_parameters(g, db):
    assert rows(
        db, "SELECT ?, level FROM bfs(g, ?, max_hops := ?) WHERE vertex = ?", ["x", ["a"], np.int64(1), "b"]
    ) == [("x", 1)]
    assert len(db.sql("FROM bfs((FROM g.edges WHERE weight > $w), $Start)", {"w": 0, "start": "a"})) == 2
    for given, message in (([], "no value was given"), (["a", "b"], "no such parameter"), ("a", "a list or a dict")):
        with pytest.raises(gbstore.ProgrammingError, match=message):
            db.sql("FROM bfs(g, ?)", given)


def test_a_query_cannot_read_python_variables(db):
    with pytest.raises(gbstore.ProgrammingError, match="does not exist"):
        db.sql("FROM sql")


def test_matrices_are_lazy_and_keep_their_axes(g, db, engine):
    db.sql(f"SET engine = '{engine}'")
    a = g.adjacency(dup="min")
    square = a @ a.T + a * a
    assert (square.shape, square.row_keys, square.nnz) == ((4, 4), ["<c>", "a", "b", "z"], 4)
    db.sql("UPDATE g.edges SET weight = 1 WHERE weight = 3")
    dense = np.array([[0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
    assert (square.to_numpy() == dense @ dense.T + dense * dense).all() and square.to_scipy().nnz == 4
    assert entries(a[["a", "z"], :]) == entries(a["a", "b"]) == {("a", "b"): 1}
    assert square.save("s").col_keys == square.col_keys and a.reduce_rows().save("x").shape == (4,)
    with pytest.raises(gbstore.ProgrammingError, match="replace=True"):
        a.save("s")
    assert entries(db.matrix("s").apply("v + 1").save("s", replace=True))["a", "a"] == 2
    start = db.vector("x")["a"]
    assert entries(start.iterate(lambda state: state.ewise_add(state.vxm(a, "min_plus"), "min"))) == {
        "a": 1,
        "b": 2,
        "<c>": 2,
    }
    assert (a.reduce("max"), a.keep("v > 5").reduce(), g.e_in().shape) == (1, None, (3, 4))


def test_python_builds_the_plan_that_sql_does(g, db):
    a = g.adjacency()
    sql = "EXPLAIN FROM mxm(adjacency(g), transpose(adjacency(g)), semiring := 'min_plus', mask := adjacency(g))"
    assert db.sql(f"SET engine = 'numba'; {sql}").fetchone()[1] == a.mxm(a.T, semiring="min_plus", mask=a).explain()


def test_every_call_is_a_method_with_its_options():
    for call in (*ALGORITHMS[:-3], *ALGEBRA[2:]):
        name = call.__name__
        owner = next(kind for kind in (gbstore.Graph, gbstore.Matrix, gbstore.Vector) if hasattr(kind, name))
        options = (
            set(signature(name).kinds)
            - set(signature(name).required)
            - {"mask", "complement", "onto", "accum", "replace", "directed"}
        )
        assert options <= set(inspect.signature(getattr(owner, name)).parameters), name


def test_mistakes(g, db):
    with gbstore.connect() as other:
        foreign = other.sql("CREATE MATRIX m") and other.matrix("m")
        with pytest.raises(gbstore.ProgrammingError, match="different connections"):
            g.adjacency() @ foreign
    with pytest.raises(gbstore.InterfaceError, match="closed"):
        foreign.fetchall()
    for mistake in (
        lambda: db.matrix("g"),
        lambda: db.graph("h"),
        lambda: db.register("x", 3),
        lambda: g.adjacency()[1:2],
    ):
        with pytest.raises(gbstore.ProgrammingError):
            mistake()


@pytest.mark.parametrize("convert", [pa.table, pd.DataFrame, pl.DataFrame, dict, lambda d: pa.table(d).to_reader()])
def test_tables_in(db, convert):
    db.register("t", convert({"src": ["a", "b"], "dst": ["b", "a"], "weight": [0.0, 2.0]}))
    assert entries(db.sql("CREATE MATRIX A FROM t; FROM mxm(A, t)")) == {("a", "a"): 0.0, ("b", "b"): 0.0}


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint32, np.float32, float, complex])
def test_scipy_and_numpy_round_trip(on_engine, seed, dtype):
    db, draw = on_engine, np.random.default_rng(seed)
    places = np.divmod(draw.choice(30, 9, replace=False), 6)
    matrix = scipy.sparse.csr_array(((np.arange(9) % 3).astype(dtype), places), (7, 8))
    db.register("sparse", matrix)
    db.register("dense", matrix.toarray())
    db.register("row", matrix.toarray()[0])
    db.sql("CREATE MATRIX A FROM sparse; CREATE MATRIX D FROM dense; CREATE VECTOR x FROM row")
    back = db.matrix("A").to_scipy()
    assert (back.shape, back.nnz, (back != matrix).nnz, db.matrix("A").row_keys[0]) == ((7, 8), 9, 0, 0)
    assert (db.matrix("D").to_numpy() == matrix.toarray()).all() and (
        db.vector("x").to_numpy() == matrix.toarray()[0]
    ).all()


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_networkx_round_trip(db, kind, seed):
    graph = kind(nx.gnm_random_graph(9, 12, seed))
    graph.add_edges_from([(0, 0), (1, 2), (1, 2)], colour="red", data={"nested": [1, "x"]})
    graph.add_node(99, size=2.5)
    for n, (*_, attributes) in enumerate(graph.edges(data=True)):
        attributes["weight"] = n % 3
    db.register("given", graph)
    db.sql("CREATE GRAPH g FROM given")
    back = db.graph("g").to_networkx()
    assert type(back) is kind and dict(back.nodes(data=True)) == dict(graph.nodes(data=True))
    described = [
        sorted(
            (ends if one.is_directed() else sorted(ends), repr(sorted(data.items())))
            for *ends, data in one.edges(data=True)
        )
        for one in (graph, back)
    ]
    assert described[0] == described[1]


def test_a_missing_library_names_its_extra(g, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(gbstore.NotSupportedError, match=r"gbstore\[networkx\]"):
        g.to_networkx()


@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_cursor(g, db):
    with db.cursor() as cursor:
        assert (
            cursor.executemany("INSERT INTO g.edges (src, dst) VALUES (?, ?)", [("z", "y"), ("y", "x")]).rowcount == 2
        )
        assert cursor.description is None
        with pytest.raises(gbstore.DataError):
            cursor.executemany("INSERT INTO g.edges (src, dst) VALUES (?, ?)", [("x", "w"), ("w", None)])
        cursor.execute("FROM bfs(g, ?) ORDER BY level", ("z",))
        assert [column[:2] for column in cursor.description] == [("vertex", "VARCHAR"), ("level", "BIGINT")]
        assert (cursor.fetchone(), cursor.fetchmany(), cursor.fetchall(), cursor.fetchall()) == (
            ("z", 0),
            [("y", 1)],
            [("x", 2)],
            [],
        )
    assert pd.read_sql("FROM bfs(g, ?) ORDER BY level", db, params=["y"]).to_dict("list") == {
        "vertex": ["y", "x"],
        "level": [0, 1],
    }


def test_previews_are_short_and_escaped(g, db):
    for shown in (g, g.adjacency(), g.degrees(), g.adjacency().reduce_cols()):
        assert "&lt;c&gt;" in shown._repr_html_() and "<c>" not in shown._repr_html_()
    assert db.sql("FROM range(100000)")._repr_html_().count("<tr>") == 22


def test_plots(g, db):
    assert g.adjacency().spy().images[0].get_array().count() == 2
    assert {text.get_text() for text in g.draw().texts} == {"a", "b", "<c>", "z"}
    db.sql("CREATE HYPERGRAPH h FROM (VALUES (1, 'a'), (1, '$b'))")
    db.graph("h").draw().figure.canvas.draw()
