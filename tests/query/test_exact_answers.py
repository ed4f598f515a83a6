"""Keys stay what they are, columns mean what they say, and extreme weights give the right answer."""

import datetime
import json

import duckdb
import numpy as np
import pandas as pd
import pytest
from support import assert_close, entries, one, rows

import gbstore


def test_keys_that_are_equal_are_one_vertex(on_engine):
    on_engine.register("frame", pd.DataFrame({"src": [1, 2], "dst": [2.0, 3.0]}))
    on_engine.sql("CREATE GRAPH g FROM frame; CREATE GRAPH d FROM (VALUES (1.5, 2.5), (2.5, 3.25))")
    assert rows(on_engine, "FROM g.vertices") == [(1,), (2,), (3,)]
    for graph in ("g", "frame"):
        assert entries(on_engine.sql(f"FROM bfs({graph}, 1)")) == {1: 0, 2: 1, 3: 2}
    for graph in ("d", "(VALUES (1.5, 2.5), (2.5, 3.25))"):
        assert entries(on_engine.sql(f"FROM bfs({graph}, 1.5)")) == {1.5: 0, 2.5: 1, 3.25: 2}


def test_keys_that_no_type_holds_together_are_refused(on_engine):
    edges = "(VALUES (9007199254740993, 0.5::DOUBLE))"
    for sql in (f"CREATE GRAPH g FROM {edges}", f"FROM wcc({edges})"):
        with pytest.raises(gbstore.DataError, match="9007199254740993"):
            on_engine.sql(sql)


def test_keys_that_differ_are_never_merged(on_engine, tmp_path):
    on_engine.sql("CREATE GRAPH g FROM (VALUES (1::VARIANT, 2::VARIANT), ('1'::VARIANT, 3::VARIANT))")
    assert one(on_engine, "SELECT count(*) FROM wcc(g)") == 4
    assert one(on_engine, "SELECT count(*) FROM bfs(g, 1)") == 2
    incidences = [{"edge": 1, "node": 1}, {"edge": 1, "node": "1"}]
    (tmp_path / "h.hif").write_text(json.dumps({"incidences": incidences}))
    with pytest.raises(gbstore.DataError, match="'1'"):
        on_engine.sql("CREATE HYPERGRAPH h FROM ?", [str(tmp_path / "h.hif")])


@pytest.mark.parametrize(
    ("type", "keys", "near"),
    [
        ("UBIGINT", ("1", "2"), "1.6"),
        ("HUGEINT", ("1", "2"), "'1.6'"),
        ("DECIMAL(4, 1)", ("1.5", "2.5"), "1.54"),
        ("DATE", ("'2020-01-01'", "'2020-01-02'"), "TIMESTAMP '2020-01-01 10:00'"),
        ("TIMESTAMP", ("'2020-01-01'", "'2020-01-02'"), "TIMESTAMP_NS '2020-01-01 00:00:00.000000001'"),
        ("BOOLEAN", ("true", "false"), "2"),
    ],
)
def test_a_key_is_not_rounded_to_another(on_engine, type, keys, near):
    on_engine.sql(f"CREATE GRAPH g FROM (SELECT {keys[0]}::{type}, {keys[1]}::{type})")
    assert len(on_engine.sql(f"FROM bfs(g, {keys[0]})")) == 2
    with pytest.raises(gbstore.ProgrammingError, match="keys are of type"):
        on_engine.sql(f"FROM bfs(g, {near})")


def test_nanoseconds_count(on_engine):
    times = [f"2020-01-01 00:00:00.00000000{n}" for n in range(3)]
    on_engine.sql(
        "CREATE GRAPH g FROM (VALUES ($1::TIMESTAMP_NS, $2::TIMESTAMP_NS), ($2::TIMESTAMP_NS, $3::TIMESTAMP_NS))", times
    )
    for given in (times[1], pd.Timestamp(times[1]), np.datetime64(times[1])):
        assert len(on_engine.sql("FROM bfs(g, ?)", [given])) == len(on_engine.graph("g").bfs(given)) == 2
    for source in ("TIMESTAMP_NS '{}'", "[TIMESTAMP_NS '{}']", "(SELECT TIMESTAMP_NS '{}')"):
        assert len(on_engine.sql(f"FROM bfs(g, {source.format(times[1])})")) == 2


@pytest.mark.parametrize(
    "fields", ["9 AS id, 1 AS source, 2 AS target", "2 AS target, 1 AS source", '2 AS "to", 1 AS "from", 1 AS weight']
)
def test_a_call_chooses_columns_as_create_graph_does(on_engine, fields):
    on_engine.sql(f"CREATE TABLE f AS SELECT {fields}; CREATE GRAPH g FROM f")
    for call in ("bfs({}, 1)", "wcc({})", "adjacency({})"):
        assert rows(on_engine, f"FROM {call.format('f')}") == rows(on_engine, f"FROM {call.format('g')}")
    assert rows(on_engine, "FROM transpose(f)") == [(2, 1, 1)]


def test_a_query_with_no_edge_column_gives_no_edge_numbers(on_engine):
    edges = "(VALUES (1, 2, 5), (2, 3, 7))"
    assert rows(on_engine, f"FROM shortest_path({edges}, 1, 3)") == [(0, 1, None, 0), (1, 2, None, 5), (2, 3, None, 12)]
    assert rows(on_engine, f"RESET engine; FROM msf({edges})") == [(None, 1, 2, 5), (None, 2, 3, 7)]


@pytest.mark.parametrize("defined", ["e AS MATERIALIZED", "e AS", "e(i, j) AS"])
def test_a_cte_gives_everyone_the_same_rows(on_engine, defined):
    on_engine.sql("CREATE VIEW drawn AS SELECT range AS i, range AS j FROM range(1000) WHERE random() < 0.5")
    on_engine.sql("CREATE MATRIX m FROM (SELECT range, 0, range FROM range(1000))")
    uses = "(SELECT sum(i) FROM e), (SELECT sum(j) FROM transpose(e)), "
    uses += "(SELECT sum(v) FROM extract(m, rows := (SELECT i FROM e)))"
    assert len(set(on_engine.sql(f"WITH {defined} (FROM drawn) SELECT {uses}").fetchone())) == 1


@pytest.mark.parametrize("is_open", [True, False], ids=["open", "closed"])
@pytest.mark.parametrize(
    ("change", "total"),
    [
        ("ALTER TABLE a DROP v; ALTER TABLE a ADD v BIGINT DEFAULT 50", 100),
        ("ALTER TABLE a ALTER v TYPE BIGINT USING v * 2", 24),
        ("ALTER TABLE a RENAME v TO x; ALTER TABLE a RENAME j TO v; ALTER TABLE a RENAME x TO j", 5),
    ],
)
def test_no_alter_leaves_an_index_that_is_trusted(tmp_path, change, total, is_open):
    db = gbstore.connect(tmp_path / "store.db")
    assert one(db, "CREATE MATRIX a FROM (VALUES (1, 2, 5), (2, 3, 7)); SET engine = 'numba'; FROM reduce(a)") == 12
    if not is_open:
        db.close()
    with duckdb.connect(tmp_path / "store.db") as plain:
        plain.execute(change)
    with db if is_open else gbstore.connect(tmp_path / "store.db") as db:
        assert one(db, "SET engine = 'numba'; FROM reduce(a)") == total


VALUES = {
    **dict.fromkeys(["UBIGINT", "HUGEINT"], "18446744073709551615"),
    **dict.fromkeys(["TINYINT", "UINTEGER", "BIGINT", "FLOAT", "DOUBLE", "DECIMAL(9, 2)", "BOOLEAN", "VARCHAR"], "1"),
    **dict.fromkeys(["DATE", "TIMESTAMP", "TIMESTAMP_NS", "TIMESTAMP_S", "TIMESTAMPTZ"], "'2020-01-02 03:04:05'"),
    **{"TIME": "'03:04'", "INTERVAL": "'3 days'", "BLOB": "'a'", "ENUM('a', 'b')": "'b'", "JSON": "'[1]'"},
    **{
        "UUID": f"'{'1' * 32}'",
        "INTEGER[]": "[1]",
        "STRUCT(a INTEGER)": "{a: 1}",
        "MAP(INTEGER, INTEGER)": "MAP {1: 2}",
    },
}


@pytest.mark.parametrize("type", VALUES)
def test_a_frame_has_the_types_of_duckdbs_own(db, type):
    for other in ("NULL", VALUES[type]):
        sql = f"FROM (VALUES (({VALUES[type]})::{type}), (({other})::{type})) t(a)"
        with duckdb.connect() as plain:
            pd.testing.assert_frame_equal(db.sql(sql).to_pandas(), plain.sql(sql).df())


@pytest.mark.parametrize(
    "edges",
    [
        "(0, 1, '-inf'::DOUBLE), (1, 0, 1)",
        "(0, 1, '-inf'::DOUBLE), (1, 2, 1), (2, 1, -2)",
        "(0, 1, -1e308), (1, 0, -1e308)",
    ],
)
def test_a_negative_cycle_shows_beyond_the_finite(on_engine, edges):
    with pytest.raises(gbstore.DataError, match="negative cycle"):
        on_engine.sql(f"FROM sssp((VALUES {edges}), 0)")


def test_an_infinite_gain_on_no_cycle_is_a_distance(on_engine):
    found = on_engine.sql("FROM sssp((VALUES (0, 1, '-inf'::DOUBLE), (1, 2, 1), (2, 1, 1)), 0)")
    assert entries(found) == {0: 0, 1: -np.inf, 2: -np.inf}


@pytest.mark.parametrize("scale", ["5e307", "1e-320"])
def test_pagerank_does_not_depend_on_the_size_of_the_weights(on_engine, scale):
    edges = (
        "(SELECT a, b, w * {} AS weight FROM (VALUES (0, 1, 3), (0, 1, 3), (0, 2, 2), (1, 2, 1), (2, 0, 2)) t(a, b, w))"
    )
    shares = "(SELECT a, w * {} FROM (VALUES (0, 3), (1, 3)) t(a, w))"
    sql = f"FROM pagerank({edges}, weight := 'weight', personalize := {shares})"
    assert_close(*(entries(on_engine.sql(sql.replace("{}", factor))) for factor in (scale, "1e0")), tolerance=1e-6)


WEIGHTED = (
    "(SELECT a, b, w * {} AS weight FROM (VALUES (0, 1, 3), (1, 0, 2), (1, 2, 3), (2, 0, 3), (2, 3, 1), "
    "(3, 4, 3), (4, 5, 3), (5, 3, 2), (5, 0, 1)) t(a, b, w))"
)


@pytest.mark.parametrize("scale", [2.0**1021, 2.0**600, 2.0**-30, 2.0**-1060])
@pytest.mark.parametrize(
    "call",
    [
        "eigenvector({}, weight := 'weight', tolerance := 1e-10)",
        "hits({}, weight := 'weight')",
        "betweenness({}, weight := 'weight')",
        "modularity({}, (SELECT range, range // 3 FROM range(6)))",
        "louvain({})",
        "leiden({})",
        "random_walks({}, 6, 3, p := 1000, q := 0.5, weight := 'weight')",
    ],
)
def test_a_measure_of_proportions_does_not_depend_on_the_size_of_the_weights(db, call, scale):
    found, expected = (rows(db, f"FROM {call.format(WEIGHTED.format(f'{factor:.20e}'))}") for factor in (scale, 1))
    assert np.allclose(found, expected, atol=1e-6)


def test_katz_does_not_depend_on_the_size_of_beta(db):
    found, expected = (rows(db, f"FROM katz((VALUES (0, 1), (1, 2)), 0.5, {beta})") for beta in ("1e200", "1"))
    assert np.allclose(found, expected)


@pytest.mark.parametrize("call", ["louvain({})", "max_flow({}, 0, 1)", "random_walks({}, weight := 'weight')"])
def test_parallel_weights_that_overflow_are_refused(db, call):
    with pytest.raises(gbstore.DataError, match=r"edges \(0, 1\) add up to more than a DOUBLE holds"):
        db.sql("FROM " + call.format("(SELECT 0, 1, 1e308 AS weight FROM range(2))"))


def test_lists_as_keys(on_engine):
    on_engine.sql("CREATE GRAPH g FROM (VALUES ([1], [1, 2]), ([2], [3]), ([1, 2], []))")

    def sources(query):
        return rows(on_engine, f"SELECT vertex FROM bfs(g, ({query})) WHERE level = 0")

    assert sources("VALUES ([1]), ([2])") == sources("SELECT [[1], [2]]") == [([1],), ([2],)]
    assert sources("SELECT [1] WHERE false") == []
    for target in ("[1, 2]", "(SELECT [1, 2])"):
        assert rows(on_engine, f"SELECT vertex FROM shortest_path(g, [1], {target})") == [([1, 2],), ([1],)]


def test_dates_as_keys_from_python(on_engine):
    on_engine.sql("CREATE GRAPH g FROM (SELECT DATE '2020-01-01', DATE '2020-01-02')")
    assert len(on_engine.sql("FROM bfs(g, ?)", [[datetime.date(2020, 1, 1), "2020-01-02"]])) == 2
