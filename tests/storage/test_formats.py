"""Every file format: public files in, and round trips."""

import gzip
import json
import random

import networkx as nx
import numpy as np
import pytest
import scipy.io
import xgi
from support import entries, rows, seeds

import gbstore

TEXT_KEYS = ["a", "007", "NA", "#x", " padded ", 'q"uote', "é,;\t", "<&>", "line\nbreak", "\\N"]


def test_matrix_market_files(db, data):
    files = sorted((data / "matrix-market").rglob("*.mtx"))
    assert len(files) > 60
    for path in files:
        if "invalid" in path.parts:
            with pytest.raises(gbstore.DataError, match=path.name):
                db.sql("CREATE OR REPLACE MATRIX A FROM ?", [path])
            continue
        db.sql("CREATE OR REPLACE MATRIX A FROM ?", [path])
        expected, found = scipy.io.mmread(path, spmatrix=False), db.matrix("A").to_scipy()
        assert np.array_equal(
            found.toarray(), expected if isinstance(expected, np.ndarray) else expected.toarray(), equal_nan=True
        ), path
        assert isinstance(expected, np.ndarray) or found.nnz == expected.nnz, path


@pytest.mark.parametrize("entry", ["1 1 1,5", "1 1 1.5x", "1 1.5 1", "1 1 1 7"])
def test_matrix_market_cells_are_read_whole(db, tmp_path, entry):
    (tmp_path / "m.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n2 2 1\n{entry}\n")
    with pytest.raises(gbstore.DataError, match="line 3"):
        db.sql("CREATE MATRIX A FROM ?", [tmp_path / "m.mtx"])


def test_hif_files(db, data):
    def load(path):
        vertices, edges = db.sql("CREATE OR REPLACE HYPERGRAPH h FROM ?", [path]).fetchone()[3:5]
        return vertices, edges, len(db.sql("FROM h.e_out")), len(db.sql("FROM h.e_in"))

    loaded = {path.stem: load(path) for path in (data / "hif" / "compliant").iterdir()}
    assert loaded["missing_direction"] == loaded["duplicated_nodes_edges"] == (1, 1, 1, 1)
    assert loaded["valid_incidence_tail"] == (1, 1, 1, 0) and loaded["empty_hypergraph"] == (0, 0, 0, 0)
    for path in (data / "hif" / "non-compliant").iterdir():
        with pytest.raises(gbstore.DataError, match=path.name):
            load(path)
    assert load(data / "hif" / "real" / "e-coli.json") == (72, 141, 264, 249)
    assert load(data / "hif" / "real" / "lesmis.hif.json") == (80, 402, 862, 862)


def contents(db, name, parts):
    return [
        (found.columns, found.types, sorted(found, key=repr))
        for found in (db.sql(f"FROM {name}.{part}") for part in parts)
    ]


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    "name",
    ["folder", "g.graphml", "g.graphml.gz", "g.parquet", "g.parquet.gz", "g.arrow", "g.csv", "g.tsv.gz", "g.jsonl"],
)
def test_graph_round_trip(db, tmp_path, seed, name):
    draw, directed = random.Random(seed), seed % 2 == 0
    *keys, isolated = TEXT_KEYS if seed % 3 else range(-3, 7)
    pick = lambda values: draw.choices(values, k=15)  # noqa: E731
    db.register(
        "e",
        {
            "src": pick(keys),
            "dst": pick(keys),
            "weight": pick([0.0, 0.1, 2.5]),
            "note": pick(["x", "y z", None]),
            "n": pick([1, 2]),
        },
    )
    db.register("v", {"id": [isolated, keys[0]], "size": [1.5, None]})
    db.sql(f"CREATE GRAPH g FROM e WITH (vertices = v, directed = {directed}); DELETE FROM g.edges WHERE edge = 2")
    assert db.sql("COPY g TO ?", [tmp_path / name]).fetchall() == [(14,)]
    plain = any(kind in name for kind in ("csv", "tsv", "jsonl"))
    db.sql(f"CREATE GRAPH back FROM ? {f'WITH (edge = 1, directed = {directed})' * plain}", [tmp_path / name])
    parts = ["edges", "adjacency", *["vertices"] * (name == "folder" or "graphml" in name)]
    assert contents(db, "back", parts) == contents(db, "g", parts)
    assert plain or rows(db, "SELECT vertex FROM back.vertices") == rows(db, "SELECT vertex FROM g.vertices")


@pytest.mark.parametrize("seed", seeds(4))
@pytest.mark.parametrize("name", ["folder", "h.hif", "h.json.gz", "h.parquet", "h.arrow", "h.csv", "h.jsonl"])
def test_hypergraph_round_trip(db, tmp_path, seed, name):
    draw, directed = random.Random(seed), seed % 2 == 0
    *keys, isolated = TEXT_KEYS if seed % 4 > 1 else range(-3, 7)
    pairs = draw.sample([(edge, key) for edge in range(5) for key in keys], 15)
    columns = {
        "edge": [p[0] for p in pairs],
        "vertex": [p[1] for p in pairs],
        "weight": draw.choices([1, 2, 0], k=15),
        "note": ["x"] * 15,
    }
    db.register("e", columns | ({"role": draw.choices(["in", "out"], k=15)} if directed else {}))
    db.sql("CREATE HYPERGRAPH h FROM e; INSERT INTO h.vertices VALUES (?); INSERT INTO h.edges VALUES (77)", [isolated])
    db.sql("COPY h TO $1; CREATE HYPERGRAPH back FROM $1", [tmp_path / name])
    parts = ["e_out", "e_in", *["vertices", "edges"] * (not name.endswith(("csv", "jsonl")))]
    assert contents(db, "back", parts) == contents(db, "h", parts)


def test_a_multipartite_hypergraph_keeps_its_classes_in_a_folder(db, tmp_path):
    db.sql("CREATE HYPERGRAPH h FROM (VALUES (1, DATE '2020-01-01', 5)) t(who, day, n) WITH (parts = ['who', 'day'])")
    db.sql("COPY h TO $1; COPY h TO $1; CREATE HYPERGRAPH back FROM $1", [tmp_path / "out"])
    assert contents(db, "back", ["who", "day", "edges"]) == contents(db, "h", ["who", "day", "edges"])
    assert {path.stem for path in (tmp_path / "out").iterdir()} == {
        "vertices",
        "edges",
        "e_out",
        "e_in",
        "adjacency",
        "gbstore",
    }


VALUES = {
    "BIGINT": [0, -3, 2**62],
    "DOUBLE": [0.0, 0.1, 1e-300, float("inf")],
    "BOOLEAN": [True, False],
    "complex": [{"re": 0.5, "im": -1.0}],
    "set": [[1, 2], [3]],
}


@pytest.mark.parametrize("type", VALUES)
@pytest.mark.parametrize("name", ["m.mtx", "m.mtx.gz", "m.parquet", "m.arrow", "m.csv", "m.jsonl"])
def test_matrix_round_trip(db, tmp_path, type, name):
    draw = random.Random(name)
    places = draw.sample([(i, j) for i in range(1, 5) for j in range(1, 6)], 12)
    db.register("t", {"i": [p[0] for p in places], "j": [p[1] for p in places], "v": (VALUES[type] * 12)[:12]})
    db.sql("CREATE MATRIX A FROM t WITH (shape = [6, 9])")
    copy = "COPY A TO $1; CREATE MATRIX back FROM $1"
    if (type == "set" and "mtx" in name) or (type in ("set", "complex") and "csv" in name):
        with pytest.raises((gbstore.NotSupportedError, gbstore.DataError)):
            db.sql(copy, [tmp_path / name])
        return
    db.sql(copy, [tmp_path / name])
    assert entries(db.matrix("back")) == entries(db.matrix("A"))
    assert name.endswith(("csv", "jsonl")) or db.matrix("back").shape == (6, 9)


def test_other_libraries_read_what_we_write_and_we_what_they_do(db, tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_graphml(graph, tmp_path / "theirs.graphml")
    db.sql(
        f"CREATE GRAPH g FROM '{tmp_path}/theirs.graphml'; "
        f"COPY g TO '{tmp_path}/g.graphml'; COPY g TO '{tmp_path}/g.mtx'"
    )
    assert nx.to_dict_of_lists(nx.read_graphml(tmp_path / "g.graphml")).keys() == graph.nodes.keys()
    expected = nx.to_numpy_array(graph, sorted(graph))
    assert (nx.to_numpy_array(nx.read_graphml(tmp_path / "g.graphml"), sorted(graph)) == expected).all()
    assert (scipy.io.mmread(tmp_path / "g.mtx").toarray() == expected).all()
    db.sql(f"COPY (FROM mxm(g.adjacency, g.adjacency)) TO '{tmp_path}/square.mtx'")
    assert (scipy.io.mmread(tmp_path / "square.mtx").toarray() == expected @ expected).all()
    db.sql(f"CREATE HYPERGRAPH h FROM (VALUES ('e', 1), ('e', 2)); COPY h TO '{tmp_path}/h.hif'")
    assert xgi.read_hif(tmp_path / "h.hif").edges.members("e") == {1, 2}


@pytest.mark.parametrize("name", ["out.mtx", "out.csv", "out.parquet", "out.arrow", "out.jsonl"])
def test_a_failed_export_leaves_the_old_file(db, tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(gbstore.Error, match="halfway"):
        db.sql(
            "COPY (SELECT range AS i, 1 AS j, if(range = 300000, error('halfway'), 1) AS v FROM range(300001)) TO ?",
            [str(tmp_path / name)],
        )
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "precious"}


def test_an_export_does_not_take_over_someone_elses_folder(db, tmp_path):
    (tmp_path / "edges.parquet").write_text("precious")
    with pytest.raises(gbstore.OperationalError, match="neither empty nor an earlier export"):
        db.sql("CREATE GRAPH g; COPY g TO ? (FORMAT folder)", [tmp_path])


LAUGHS = '<!DOCTYPE x [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;">]><graphml>&b;</graphml>'
ENDLESS = {
    "entities.graphml": (LAUGHS, "entity"),
    "deep.graphml": ("<graphml>" + "<a>" * 100_000, "nest"),
    "deep.hif": ("[" * 100_000, "nests"),
    "deep.jsonl": (json.dumps({"src": 1, "dst": 2})[:-1] + ', "x": ' + "[" * 200 + "]" * 200 + "}", "nests"),
    "bomb.hif.gz": (None, "expands"),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_a_file_built_to_expand_or_nest_is_refused(db, tmp_path, name):
    content, message = ENDLESS[name]
    (tmp_path / name).write_bytes(content.encode() if content else gzip.compress(b" " * (1 << 22)) * 50)
    with pytest.raises(gbstore.DataError, match=message):
        db.sql(f"CREATE {'HYPERGRAPH' if 'hif' in name else 'GRAPH'} g FROM ?", [tmp_path / name])


def test_an_external_matrix_follows_its_files(on_engine, tmp_path):
    db = on_engine
    db.sql(
        f"COPY (SELECT 1 AS src, 2 AS dst) TO '{tmp_path}/a.parquet'; CREATE MATRIX A "
        f"FROM '{tmp_path}/*.parquet' WITH (external = true)"
    )
    assert entries(db.sql("FROM bfs(A, 1)")) == {1: 0, 2: 1}
    db.sql(f"COPY (SELECT 2 AS src, 3 AS dst) TO '{tmp_path}/b.parquet'")
    assert entries(db.sql("FROM mxm(A, A)")) == {(1, 3): 1}
    with pytest.raises(gbstore.NotSupportedError, match="external"):
        db.sql("DELETE FROM A")
    db.sql("DROP MATRIX A")
    assert len(list(tmp_path.iterdir())) == 2
