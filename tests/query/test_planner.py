"""The rules, the choice of engine, EXPLAIN and the limits."""

import os
import re

import pytest
from expressions import Generator, check_expressions
from support import one, rows, run_python, seeds

import gbstore


@pytest.fixture
def stocked(db):
    db.sql("""
        CREATE GRAPH g FROM (SELECT src, dst, src % 5 - 1 AS weight FROM erdos_renyi(40, 300));
        CREATE MATRIX A FROM g.adjacency;
        CREATE MATRIX R FROM apply(A, 'v / 2');
        CREATE MATRIX L FROM tril(A, k := -1);
        CREATE VECTOR x FROM (VALUES (1, 2), (7, 3));
        CREATE SEMIRING tropical WITH (add = 'min', multiply = 'y + x', type = 'BIGINT');
        CREATE SEMIRING shifted WITH (add = 'min', multiply = 'x + y + 1', type = 'BIGINT', distributive = true);
        CREATE SEMIRING leftmost WITH (add = 'min', multiply = 'x', type = 'BIGINT', distributive = true);
        CREATE SEMIRING unclaimed WITH (add = 'min', multiply = 'x + y + 1', type = 'BIGINT')""")
    return db


def plan(db, sql):
    return db.sql(f"EXPLAIN {sql}").fetchone()[1]


def chain(semiring):
    return f"FROM mxv(mxm(A, A, semiring := '{semiring}'), x, semiring := '{semiring}')"


JOIN = "SELECT a.i, b.j, {} FROM {} a JOIN {} b ON a.j = b.i GROUP BY ALL"
FIRING = [
    *(("reorder_products", chain(name)) for name in ("plus_times", "min_plus", "tropical", "shifted", "leftmost")),
    ("reorder_products", "FROM vxm(x, transpose(mxm(A, L)))"),
    ("cancel_transposes", "FROM mxm(transpose(transpose(A)), A)"),
    ("push_transpose", "FROM transpose(mxm(A, transpose(L), semiring := 'plus_minus'))"),
    ("push_transpose", "FROM reduce_cols(mxm(A, L, semiring := 'min_firsti'))"),
    ("push_mask", "FROM apply(transpose(mxm(A, L)), 'v + 1', mask := L, complement := true)"),
    ("push_mask", "FROM ewise_mult(mxm(A, A), L)"),
    ("push_submatrix", "FROM submatrix(ewise_add(mxm(A, L), A), rows := [1, 2, 99], cols := [3, 4, 5, 6])"),
    ("push_submatrix", "SELECT * FROM mxm(A, A) p JOIN x ON x.i = p.i WHERE p.j IN (3, 4) AND x.v > 0"),
    ("push_submatrix", "FROM bfs(g, [1, 2, 3], each := true) WHERE source = 2"),
    ("push_where", "FROM bfs(g, 1, parents := true) WHERE level < 2"),
    ("push_where", "SELECT vertex FROM bfs(g, 1) b WHERE 1 = b.level"),
    ("push_where", "SELECT j, v FROM adjacency(g) WHERE i = 3"),
    ("fuse_product", "FROM reduce_rows(keep(apply(mxm(A, A), 'v * 2'), 'i < j'))"),
    ("fuse_product", "FROM reduce(transpose(mxm(A, L)))"),
    ("share_subexpressions", "FROM ewise_add(mxm(A, A), transpose(mxm(A, A)))"),
    ("read_adjacency", "FROM mxm(transpose(g.e_out), g.e_in)"),
    *(
        ("count_triangles", f"FROM reduce(mxm({m}, transpose({m}), semiring := 'plus_pair', mask := {m}))")
        for m in "LA"
    ),
    ("recognise_product", JOIN.format("min(a.v + b.v)", "A", "L")),
    ("recognise_product", f"SELECT * FROM ({JOIN.format('sum(b.v * a.v) AS total', 'R', 'A')} ORDER BY 1, 2 LIMIT 5)"),
]
NOT_FIRING = [
    ("push_where", "FROM submatrix(bfs(g, 1), rows := mxv(A, keep(bfs(g, 1), 'v = 2'))) WHERE v <= 1"),
    *(
        ("reorder_products", chain(name))
        for name in ("plus_pair", "plus_plus", "max_times", "min_secondi", "unclaimed")
    ),
    ("reorder_products", "FROM mxv(mxm(A, A, mask := L), x)"),
    ("reorder_products", "FROM mxv(mxm(A, A, semiring := 'min_plus'), x)"),
    ("push_where", "FROM mxm(A, A) WHERE i = 1 OR j = 2"),
    ("push_where", "FROM mxm(A, A) WHERE NOT i = 1"),
    ("push_where", "FROM mxm(A, A) t(j, i, v) WHERE i = 1"),
    ("push_where", "FROM mxm(A, A) WHERE i = 1 + 1"),
    ("push_where", "SELECT p.* FROM mxm(A, A) p, x WHERE x.i = 1"),
    ("push_where", "SELECT * FROM x ASOF JOIN reduce_rows(A) r ON x.i >= r.i WHERE r.i = 3"),
    ("recognise_product", JOIN.format("sum(a.v * b.v)", "A", "A")),
    ("recognise_product", JOIN.format("min(a.v + b.v)", "A", "A").replace("JOIN", "LEFT JOIN")),
    ("recognise_product", "WITH A AS (FROM L) " + JOIN.format("min(a.v + b.v)", "A", "A")),
]


@pytest.mark.parametrize(("rule", "sql", "fires"), [(*c, True) for c in FIRING] + [(*c, False) for c in NOT_FIRING])
def test_a_rule_fires_only_where_it_may_and_changes_nothing(stocked, rule, sql, fires):
    expected = stocked.sql(f"SET graph_optimizer = false; SET engine = 'duckdb'; {sql}")
    assert rule not in plan(stocked, sql)
    for engine in ("duckdb", "numba"):
        found = stocked.sql(f"SET graph_optimizer = true; SET engine = '{engine}'; {sql}")
        assert (found.columns, found.types) == (expected.columns, expected.types)
        assert sorted(found, key=repr) == sorted(expected, key=repr)
    assert (rule in plan(stocked, sql)) == fires


@pytest.mark.parametrize("seed", seeds(4))
def test_rules_on_and_off(db, seed):
    generator = Generator(
        db, seed, types=[int, float], adds=["plus", "max"], multiplies=["times", "times", "minus", "pair", "secondj"]
    )
    check_expressions(db, generator, 25, [f"SET engine = 'duckdb'; SET graph_optimizer = {on}" for on in (True, False)])


def test_reordering_never_causes_an_overflow(on_engine):
    on_engine.sql("""
        CREATE MATRIX small FROM (SELECT src, dst, 0 FROM erdos_renyi(30, 800));
        CREATE MATRIX large FROM (SELECT src, dst, 4000000000 FROM erdos_renyi(30, 800));
        CREATE VECTOR x FROM (VALUES (1, 4000000000))""")
    assert "reorder_products" in plan(on_engine, "FROM mxv(mxm(small, large), x)")
    assert one(on_engine, "SELECT max(v) FROM mxv(mxm(small, large), x)") == 0


def test_explain_shows_engines_semirings_and_sizes(stocked):
    sql = "SELECT count(*) FROM mxm(A, transpose(L), semiring := 'min_plus')"
    count = one(stocked, f"SET engine = 'numba'; {sql}")
    assert re.search(r"mxm min_plus.*\[numba, BIGINT, ~[\d,]+ entries\]", plan(stocked, sql))
    assert plan(stocked, sql).startswith('sql SELECT count(*) FROM (…) AS "mxm"  [duckdb]')
    assert re.search(rf"mxm min_plus.*actual {count:,}, [\d.]+ ms", plan(stocked, f"ANALYZE {sql}"))
    stocked.sql("SET engine = 'duckdb'")
    assert re.search(r"vxm min_custom complemented mask.* in \d+ runs", plan(stocked, "ANALYZE FROM bfs(g, 1)"))


def test_auto_gives_each_node_an_engine_that_can_run_it(stocked):
    sql = "FROM apply(scc(g), 'list_contains([0, 1], v)')"
    assert re.search(r"apply .*\[duckdb.*scc  \[numba", plan(stocked, sql), re.DOTALL)
    assert len(stocked.sql(sql)) == 40


def test_small_queries_wait_for_numba_only_once_they_have_paid_for_it():
    script = """
import sys, gbstore
db = gbstore.connect()
db.sql("CREATE GRAPH g FROM grid_graph(3, 3); FROM bfs(g, 0); FROM mxm(g.adjacency, g.adjacency)")
db.sql("INSERT INTO g.edges VALUES (99, 1, 2, 1)")
print(sorted({"numba", "pandas", "sqlglot", "scipy", "cupy"} & set(sys.modules)))
for _ in range(2000):
    db.sql("FROM bfs(g, 0)")
    if "numba" in sys.modules:
        break
print(db.sql("EXPLAIN FROM bfs(g, 0)").fetchone()[1])
"""
    imported, plan = run_python(script).split("\n", 1)
    assert imported == "[]" and "bfs  [numba" in plan


def test_repeated_lookups_come_to_load_the_index(db):
    sql = "SELECT j FROM g.adjacency WHERE i = 5"
    db.sql(f"CREATE GRAPH g FROM erdos_renyi(100000, 2000000); SET engine = 'numba'; {sql}")
    db.sql("SET index_memory = '0MB'; RESET index_memory; RESET engine")
    for _ in range(100):
        db.sql(sql)
    assert "[duckdb, BIGINT" not in plan(db, sql).partition("list")[0]


def test_a_long_loop_on_a_small_graph_moves_to_the_kernels():
    script = (
        "import sys, gbstore; print(len(gbstore.connect().sql('FROM bfs(grid_graph(1, "
        "3000), 0)')), 'numba' in sys.modules)"
    )
    assert run_python(script).split() == ["3000", "True"]


def test_a_product_that_a_hub_makes_large_moves_to_the_kernels():
    script = """
import sys, gbstore
db = gbstore.connect()
for inner in ("range", "0"):
    a, b = (f"(SELECT {keys} FROM range(20000))" for keys in (f"range, {inner}, 1", f"{inner}, range, 1"))
    print(db.sql(f"FROM reduce(mxm({a}, {b}))").fetchone()[0], "numba" in sys.modules)
"""
    assert run_python(script).split() == ["20000", "False", "400000000", "True"]


def test_a_second_process_compiles_nothing(tmp_path):
    script = """
import gbstore
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    db = gbstore.connect()
    db.sql("SET engine = 'numba'; FROM bfs((VALUES (1, 2)), 1)")
    db.sql("FROM mxm((VALUES (1, 1, 2)), (VALUES (1, 1, 2)), semiring := 'max_minus')")
print(len(recorder.buffer))
"""
    first, second = (int(run_python(script, env={**os.environ, "GBSTORE_CACHE": str(tmp_path)})) for _ in range(2))
    assert first > 0 == second


OUTER = "mxm((SELECT range, 0, 2 FROM range(4000)), (SELECT 0, range, 3 FROM range(2000)))"


def test_a_product_beyond_the_memory_limit_streams_or_moves_to_duckdb(db):
    db.sql("SET memory_limit = '150MB'; SET engine = 'numba'")
    assert rows(db, f"SELECT count(*), sum(v) FROM {OUTER}") == [(8_000_000, 48_000_000)]
    assert one(db, f"FROM reduce({OUTER})") == 48_000_000
    whole = f"SELECT count(*) FROM ewise_mult({OUTER}, (VALUES (1, 1)), op := 'first')"
    with pytest.raises(gbstore.OperationalError, match="memory_limit"):
        db.sql(f"SET graph_optimizer = false; {whole}")
    assert one(db, f"SET engine = 'auto'; {whole}") == 1


def test_an_error_in_a_stream_keeps_its_class(db):
    with pytest.raises(gbstore.DataError, match="overflow"):
        db.sql(
            "SET memory_limit = '150MB'; SET engine = 'numba'; SELECT sum(v) "
            f"FROM apply({OUTER}, 'v * i * 1000000000000000')"
        )


def test_threads_bind_the_kernels():
    script = f"""
import threading, gbstore
db = gbstore.connect(threads=1)
for threads in (1, 2):
    db.sql(f"SET threads = {{threads}}; SET engine = 'numba'; FROM reduce({OUTER})")
    print(sum(thread.name.startswith("gbstore") for thread in threading.enumerate()) > 0)
"""
    assert run_python(script).split() == ["False", "True"]


def test_limits(stocked, engine):
    def nested(depth):
        return "FROM " + "ewise_add(x, " * depth + "x" + ")" * depth

    assert rows(stocked, f"SET engine = '{engine}'; {nested(50)}") == [(1, 102), (7, 153)]
    for sql in (nested(51), nested(5000), " UNION ALL ".join(["FROM diag(x)"] * 2001)):
        with pytest.raises(gbstore.ProgrammingError, match="at most"):
            stocked.sql(sql)


def test_a_subquery_of_keys_runs_once(db):
    db.sql("CREATE MATRIX A FROM (VALUES (1, 1, 10))")
    queries = (
        "FROM extract(A, rows := (SELECT nextval('n')))",
        "WITH r AS (SELECT nextval('n')) FROM extract(A, rows := r)",
    )
    for query in queries:
        # DuckDB itself draws a number as it binds, so the count is compared with that of the bare call.
        drawn = [
            db.sql(f"CREATE OR REPLACE SEQUENCE n; {query} {where}; SELECT nextval('n')").fetchone()
            for where in ("", "WHERE v < 99")
        ]
        assert drawn[0] == drawn[1]


def test_cached_kernels_run_without_numbas_compiler():
    script = """
import sys, gbstore
db = gbstore.connect()
db.sql("CREATE GRAPH g FROM (SELECT *, 1 + src % 3 AS weight FROM erdos_renyi(50, 300)); SET engine = 'numba'")
for call in "bfs(g, 1)", "sssp(g, 1)", "pagerank(g)", "wcc(g)", "apply(g.adjacency, 'pow(v, 1.5) + exp(v)')":
    print(db.sql(f"FROM {call}").fetchall())
try:
    db.sql("FROM apply(g.adjacency, 'v * 9223372036854775807')")
except gbstore.DataError as error:
    print(error)
print("numba.np.linalg" in sys.modules)
"""
    first, second = (run_python(script).splitlines() for _ in range(2))
    assert second == [*first[:-1], "False"] and "overflow" in second[-2]
