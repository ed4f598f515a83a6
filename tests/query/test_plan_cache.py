"""A repeated query reuses its plan. Its answer must follow every parameter, and every change to the database."""

import numpy as np
import pytest
from support import entries, rows

import gbstore
from gbstore.query.bind.binder import Binder


@pytest.fixture
def bindings(on_engine, monkeypatch):
    on_engine.sql("CREATE GRAPH g FROM (VALUES (1, 2), (2, 3), (3, 4)); CREATE GRAPH named FROM (VALUES ('a', 'b'))")
    on_engine.sql("CREATE MATRIX A FROM (VALUES (1, 2, 5), (2, 3, 7)) WITH (shape = [3, 3])")
    bound, call = [], Binder.call
    monkeypatch.setattr(Binder, "call", lambda *given: bound.append(given) or call(*given))
    return bound


def test_one_plan_serves_each_key(on_engine, bindings):
    for _ in range(3):
        assert entries(on_engine.sql("FROM bfs(g, ?)", [3])) == {3: 0, 4: 1}
    before = len(bindings)
    assert entries(on_engine.sql("FROM bfs(g, ?)", [np.int32(2)])) == {2: 0, 3: 1, 4: 2}
    with pytest.raises(gbstore.ProgrammingError, match="source 9 is not a vertex"):
        on_engine.sql("FROM bfs(g, ?)", [9])
    assert len(bindings) == before
    assert entries(on_engine.sql("FROM bfs(g, ?)", [[1, 4]])) == {1: 0, 2: 1, 3: 2, 4: 0}
    for wrong in ("3", 2**70, 1.5):
        with pytest.raises(gbstore.ProgrammingError, match="keys are of type BIGINT"):
            on_engine.sql("FROM bfs(g, ?)", [wrong])


@pytest.mark.parametrize(
    ("sql", "answers"),
    [
        ("SELECT j FROM g.adjacency WHERE i = ?", {(1,): [(2,)], (3,): [(4,)], (9,): []}),
        ("SELECT vertex FROM bfs(named, ?)", {("a",): [("a",), ("b",)], ("b",): [("b",)]}),
        ("SELECT vertex FROM bfs(g, ?, max_hops := ?)", {(1, 0): [(1,)], (2, 1): [(2,), (3,)]}),
        ("SELECT vertex FROM bfs(g, $1, max_hops := $1)", {(1,): [(1,), (2,)], (2,): [(2,), (3,), (4,)]}),
        ("SELECT vertex FROM bfs(g, ?) WHERE level = ?", {(1, 1): [(2,)], (1, 3): [(4,)]}),
        ("SELECT vertex FROM bfs(g, 2) WHERE level <= ?", {(0,): [(2,)], (1,): [(2,), (3,)]}),
        ("SELECT v FROM mxm(A, A, semiring := ?)", {("plus_times",): [(35,)], ("min_plus",): [(12,)]}),
        ("SELECT v FROM extract(A, rows := ?, cols := ?)", {(1, 2): [(5,)], (2, 3): [(7,)], (2, 2): []}),
    ],
)
def test_every_parameter_counts_every_time(on_engine, bindings, sql, answers):
    for _ in range(3):
        assert {given: rows(on_engine, sql, given) for given in answers} == answers


def test_a_key_is_checked_against_a_declared_range_on_every_run(on_engine, bindings):
    for _ in range(3):
        assert rows(on_engine, "FROM submatrix(A, rows := ?)", [1]) == [(1, 2, 5)]
    with pytest.raises(gbstore.ProgrammingError, match="holds 4, which is outside"):
        on_engine.sql("FROM submatrix(A, rows := ?)", [4])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("UPDATE A SET v = 2", 4),
        ("BEGIN; UPDATE A SET v = 3", 9),
        ("CREATE OR REPLACE MATRIX A FROM (VALUES ('x', 'x', 1.5))", 2.25),
        ("CREATE TEMP TABLE A AS SELECT 1 AS i, 1 AS j, 4 AS v", 16),
        ("CREATE MACRO mxm(a, b) AS TABLE SELECT 0 AS v", 0),
    ],
)
def test_a_plan_is_dropped_with_what_it_rests_on(on_engine, bindings, change, expected):
    square = "SELECT v FROM mxm(A, A)"
    for _ in range(3):
        assert rows(on_engine, square) == [(35,)]
    on_engine.sql(change)
    assert rows(on_engine, square) == [(expected,)]


def test_what_binding_reads_from_duckdb_is_read_again(on_engine, bindings):
    on_engine.sql("CREATE TABLE chosen AS SELECT 1 AS row")
    for row, value in ((1, 5), (1, 5), (1, 5), (2, 7)):
        on_engine.sql("UPDATE chosen SET row = ?", [row])
        assert rows(on_engine, "SELECT v FROM extract(A, rows := chosen)") == [(value,)]


def test_a_plan_follows_the_engine(db):
    db.sql("CREATE GRAPH g FROM (VALUES (1, 2)); SET engine = 'numba'")
    for _ in range(3):
        db.sql("FROM scc(g)")
    db.sql("SET engine = 'duckdb'")
    with pytest.raises(gbstore.NotSupportedError):
        db.sql("FROM scc(g)")
