"""The file: its versions, what plain DuckDB sees of it, and its index."""

import contextlib
import gzip
import shutil
import uuid
from datetime import date
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest
from support import entries, one, rows

import gbstore
from gbstore import migrations
from gbstore.storage.index import index_file, indexes
from gbstore.storage.index.cache import IndexCache

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path):
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql("CREATE GRAPH g FROM (VALUES (1, 2, 5), (2, 3, 7)); CREATE MATRIX m FROM g.adjacency")
    return tmp_path / "store.db"


@pytest.fixture
def builds(monkeypatch):
    """The indexes that are built from the tables."""
    built, build, store = [], indexes.build, index_file.write
    monkeypatch.setattr(indexes, "build", lambda duck, triples: built.append(triples.label) or build(duck, triples))
    # One that is built to be stored is not built to answer a query.
    monkeypatch.setattr(index_file, "write", lambda *given: built.pop() and store(*given))
    return built


@pytest.mark.parametrize("version", range(1, len(migrations.STEPS) + 1))
def test_a_file_of_every_version_opens_whole(tmp_path, engine, version):
    """Each fixture was written by fixtures/contents.sql, when its version was the newest."""
    (tmp_path / "old.db").write_bytes(gzip.decompress((FIXTURES / f"format{version}.db.gz").read_bytes()))
    with gbstore.connect(tmp_path / "old.db") as old, gbstore.connect() as new:
        new.sql((FIXTURES / "contents.sql").read_text())
        checks = [
            "SHOW GRAPHS",
            "SHOW MATRICES",
            "SHOW SEMIRINGS",
            "FROM roads.edges",
            "FROM notes",
            "FROM sssp(roads, 'a')",
        ]
        checks += [
            "FROM mxv(A, x, semiring := 'safest')",
            "FROM adjacency(sales)",
            "FROM transpose(sales.customer)",
            "FROM wcc(kept)",
        ]
        for sql in [
            *checks,
            "INSERT INTO roads.edges (src, dst) VALUES ('c', 'e') RETURNING edge",
            "FROM bfs(roads, 'e')",
        ]:
            assert rows(old, f"SET engine = '{engine}'; {sql}") == rows(new, sql) != [], sql


@pytest.mark.parametrize("read_only", [True, False])
def test_a_first_version_file_answers_rightly_whatever_its_index_holds(tmp_path, engine, read_only):
    path = tmp_path / "old.db"
    path.write_bytes(gzip.decompress((FIXTURES / "format1.db.gz").read_bytes()))
    with duckdb.connect(path) as plain:
        [(id,)] = plain.sql("SELECT id FROM _gbstore.objects WHERE name = 'roads'").fetchall()
        plain.sql(f"UPDATE _gbstore.index_adjacency_entries_{id} SET v = 100")
    before = path.read_bytes()
    with gbstore.connect(path, read_only=read_only, config={"engine": engine}) as db:
        assert rows(db, "FROM sssp(roads, 'a')") == [("a", 0), ("b", 1.5), ("c", 3.5)]
        assert rows(db, "FROM GRAPH_TABLE (roads MATCH (a {vertex: 'c'})->(b) COLUMNS (b))") == [("b",)]
        assert rows(db, "SHOW PROPERTY GRAPHS") == []
    assert (path.read_bytes() == before) == read_only


def test_an_index_too_large_to_sort_in_memory_is_sorted_by_duckdb(db, monkeypatch):
    monkeypatch.setattr(indexes, "build", None)
    db.sql("SET memory_limit = '120MB'; CREATE GRAPH g FROM (SELECT n % 999 i, n % 1000 j FROM range(3000000) t(n))")
    assert rows(db, "SET engine = 'numba'; SELECT sum(out_degree), max(in_degree) FROM degrees(g)") == [(3000000, 3000)]


def test_a_newer_file_is_refused_untouched(path):
    with duckdb.connect(path) as plain:
        plain.execute("UPDATE _gbstore.format SET version = 99")
    before = path.read_bytes()
    with pytest.raises(gbstore.OperationalError, match="format version 99.*upgrade gbstore"):
        gbstore.connect(path)
    assert path.read_bytes() == before


def test_migrations_are_one_transaction(path, monkeypatch):
    steps = [*migrations.STEPS, lambda run, schema: run(f"CREATE TABLE {schema}.added (a INTEGER)")]
    monkeypatch.setattr(migrations, "STEPS", [*steps, lambda run, schema: run("SELECT error('halfway')")])
    with pytest.raises(gbstore.OperationalError, match="halfway"):
        gbstore.connect(path)
    monkeypatch.setattr(migrations, "STEPS", steps)
    with gbstore.connect(path) as db:
        assert one(db, "FROM _gbstore.format") == len(steps)


@pytest.mark.parametrize("read_only", [True, False])
def test_an_ordinary_duckdb_file_opens(tmp_path, engine, read_only):
    with duckdb.connect(tmp_path / "plain.db") as plain:
        plain.execute("CREATE TABLE t AS FROM (VALUES (1, 2)) t(src, dst)")
    with gbstore.connect(tmp_path / "plain.db", read_only=read_only) as db:
        assert rows(db, f"SET engine = '{engine}'; FROM bfs(t, 1)") == [(1, 0), (2, 1)]
        assert rows(db, "SHOW GRAPHS") == rows(db, "SHOW SEMIRINGS") == []
        assert rows(db, "SHOW TABLES") == [("t",)]


def test_plain_duckdb_reads_every_object(tmp_path):
    names = [
        f"{graph}.{part}"
        for graph in ("roads", "sales")
        for part in ("vertices", "edges", "e_out", "e_in", "adjacency")
    ]
    with gbstore.connect(tmp_path / "roads.db") as db:
        db.sql((FIXTURES / "contents.sql").read_text())
        expected = {name: rows(db, f"FROM {name}") for name in [*names, "sales.customer", "A", "x"]}
    shutil.copy(tmp_path / "roads.db", tmp_path / "renamed.db")
    with duckdb.connect(tmp_path / "roads.db") as same, duckdb.connect(tmp_path / "renamed.db") as renamed:
        for name, found in expected.items():
            assert (
                rows_of(renamed, f"FROM {name}")
                == rows_of(same, f"FROM {'roads.' * name.startswith('roads')}{name}")
                == found
                != []
            )


def rows_of(connection, sql):
    return sorted(connection.sql(sql).fetchall(), key=repr)


def test_the_index_is_read_from_the_file_and_patched(path, builds):
    for expected in ({1: 0, 2: 5, 3: 12}, {0: 13, 1: 0, 2: 5, 3: 12}):
        with gbstore.connect(path) as db:
            assert entries(db.sql("SET engine = 'numba'; FROM sssp(g, 1)")) == expected
            db.sql("INSERT INTO g.edges (src, dst) VALUES (3, 0); BEGIN; DELETE FROM g.vertices WHERE vertex = 2")
            assert entries(db.sql("FROM bfs(g, 1)")) == {1: 0}
            assert len(db.sql("ROLLBACK; FROM bfs(g, 1)")) == 4
    assert builds == []


@pytest.mark.parametrize("while_open", [False, True])
@pytest.mark.parametrize(
    ("change", "sql", "expected"),
    [
        ("INSERT INTO g.edges (src, dst) VALUES (3, 9)", "FROM sssp(g, 2)", {2: 0, 3: 7, 9: 8}),
        ("TRUNCATE g.edges", "FROM wcc(g)", {1: 1, 2: 2, 3: 3}),
        ("UPDATE m SET v = -v", "FROM reduce_rows(m)", {1: -5, 2: -7}),
        ("CREATE OR REPLACE TABLE m AS SELECT 4 AS i, 4 AS j, 1.5 AS v", "FROM reduce_rows(m)", {4: 1.5}),
    ],
)
def test_a_write_by_plain_duckdb_is_seen(path, engine, while_open, change, sql, expected):
    sql, db = f"SET engine = '{engine}'; {sql}", gbstore.connect(path)
    db.sql(sql)
    if not while_open:
        db.close()
    with duckdb.connect(path) as plain:
        plain.execute(change)
    with db if while_open else gbstore.connect(path, read_only=True) as db:
        assert entries(db.sql(sql)) == expected
    with gbstore.connect(path) as db:
        assert entries(db.sql(sql)) == expected
        assert one(db, "SELECT bool_and(stamp = checked) FROM _gbstore.objects") or "REPLACE" in change


def test_a_repeat_that_plain_duckdb_made_is_an_error_until_it_is_deleted(path, engine):
    with duckdb.connect(path) as plain:
        plain.execute("INSERT INTO m VALUES (1, 2, 6)")
    with gbstore.connect(path) as db:
        with pytest.raises(gbstore.DataError, match=r"\(1, 2\) is repeated"):
            db.sql(f"SET engine = '{engine}'; FROM transpose(m)")
        assert one(db, "DELETE FROM m WHERE v = 5; FROM reduce(m)") == 13


@pytest.mark.parametrize(
    "damage", ["UPDATE {}entries{} SET j = 4000000000", "UPDATE {}rows{} SET degree = 99", "DROP TABLE {}rows{}"]
)
def test_a_damaged_index_is_not_used(path, damage):
    with duckdb.connect(path) as plain:
        [(id,)] = plain.execute("SELECT id FROM _gbstore.objects WHERE name = 'g'").fetchall()
        plain.execute(damage.format("_gbstore.index_adjacency_", f"_{id}"))
    with gbstore.connect(path) as db:
        assert entries(db.sql("SET engine = 'numba'; FROM bfs(g, 1)")) == {1: 0, 2: 1, 3: 2}


def test_the_least_recently_used_index_is_dropped_first(db):
    for name in "abc":
        db.sql(f"CREATE MATRIX {name} FROM erdos_renyi(1000, 100000)")
    db.sql("SET index_memory = '0MB'; SET index_memory = '1MB'; SET engine = 'numba'")
    for name in "abac":
        assert one(db, f"FROM reduce({name})") == 100_000
    cache, ids = db._client.session.duck.shared.part(IndexCache), dict(db.sql("SELECT id, name FROM _gbstore.objects"))
    assert {ids[key[0]] for key in cache._entries} == {"a", "c"} and cache.size() <= 1_000_000


def test_unordered_scans_do_not_scramble_an_index(path):
    with gbstore.connect(path) as db:
        db.sql(
            "SET preserve_insertion_order = false; CREATE GRAPH big FROM grid_graph(600, "
            "600); INSERT INTO big.edges (src, dst) VALUES (0, -1)"
        )
    with gbstore.connect(path) as db:
        assert one(db, "SET engine = 'numba'; SELECT max(level) FROM bfs(big, 0)") == 1198


@pytest.mark.parametrize(
    "name",
    [
        "my graph",
        'a"b',
        "o'brien; DROP TABLE t; --",
        "select",
        "граф 图",
        "store",
        "temp",
        "main",
        "a.b",
        "{x}",
        "$1 ?",
    ],
)
def test_any_name_works(tmp_path, engine, name):
    q = '"' + name.replace('"', '""') + '"'
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql(f"SET engine = '{engine}'; CREATE TABLE t AS SELECT $1 AS a, 'z' AS b, 2 AS {q}", [name])
        db.sql(f"CREATE GRAPH {q} FROM t; INSERT INTO {q}.edges (src, dst, {q}) VALUES ('z', 'y', 3)")
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql(f"SET engine = '{engine}'")
        assert entries(db.sql(f"FROM sssp({q}, $1, weight := $1)", [name])) == {name: 0, "z": 2, "y": 5}
        assert one(db, f"SELECT edges.{q} FROM {q}.edges WHERE src = ?", [name]) == 2
        with pytest.raises(gbstore.ProgrammingError, match="is not a vertex"):
            db.graph(name).bfs("nobody")
        db.graph(name).adjacency().save("m " + name)
        db.sql(f"DROP GRAPH {q}; CREATE MATRIX {q} FROM t; UPDATE {q} SET v = 9")
        assert entries(db.matrix(name)) == {(name, "z"): 9}
        assert db.matrix("m " + name).nnz == 2


@pytest.mark.parametrize(
    "keys",
    [
        [date(1999, 12, 31), date(2000, 1, 1), date(2020, 5, 5)],
        [uuid.UUID(int=n) for n in (1, 2**100, 2**127)],
        [Decimal("-1.50"), Decimal("9.00"), Decimal("10.25")],
        [-0.5, 9.0, 10.0],
        [-(2**63), 0, 2**63 - 1],
        [5, 2**64, 2**100],
        [b"\x00", b"a'", b"\xff"],
        ["", "A", "a\0b"],
        [{"a": 2, "b": "x, y"}, {"a": 10, "b": "'"}, {"a": 10, "b": "z"}],
    ],
    ids=lambda keys: type(keys[1]).__name__,
)
def test_keys_of_any_sortable_type(tmp_path, engine, keys):
    a, b, c = keys
    with gbstore.connect(tmp_path / "k.db") as db:
        db.sql("CREATE GRAPH g FROM (SELECT k[3], k[2] FROM (SELECT $1 AS k))", [keys])
        db.sql("INSERT INTO g.edges (src, dst) SELECT k[2], k[1] FROM (SELECT $1 AS k)", [keys])
    with gbstore.connect(tmp_path / "k.db") as db:
        db.sql(f"SET engine = '{engine}'")
        assert db.sql("FROM bfs(g, [?], parents := true) ORDER BY level", [c]).fetchall() == [
            (c, 0, None),
            (b, 1, c),
            (a, 2, b),
        ]
        assert [row[1] for row in db.sql("FROM wcc(g)")] == [a] * 3
        assert len(db.sql("FROM tril(g.adjacency)")) == 2 and db.graph("g").adjacency().row_keys == keys


def test_a_case_blind_column_gives_exact_keys(on_engine):
    on_engine.sql(
        "CREATE TABLE t (i VARCHAR COLLATE NOCASE, j VARCHAR COLLATE NOCASE); "
        "INSERT INTO t VALUES ('x', 'a'), ('A', 'y')"
    )
    assert rows(on_engine, "FROM mxm(t, t)") == []
    assert on_engine.sql("CREATE GRAPH g FROM t").fetchone()[3] == 4


def test_the_keys_of_an_answer_have_no_collation(on_engine, engine):
    on_engine.sql("CREATE TABLE t AS SELECT 'a' AS src, 'b' AS dst; CREATE GRAPH g FROM t")
    calls = ["degrees(t)", "degrees(g)", "transpose(t)", "shortest_path(t, 'a', 'b')"]
    for call in [*calls, *["msf(t) m(edge, vertex)"] * (engine == "numba")]:
        keys = f"SELECT COLUMNS('^(vertex|j)$') AS key FROM {call}"
        assert rows(on_engine, f"FROM ({keys}) WHERE key = 'A' COLLATE NOCASE") == [("a",)], call


def test_other_objects_beside_a_graph_named_like_the_file(path):
    with gbstore.connect(path) as db:
        db.sql("CREATE GRAPH store FROM g; CREATE OR REPLACE GRAPH g FROM store; CREATE OR REPLACE GRAPH store FROM g")
        db.sql("CREATE VIEW links AS FROM store.edges; CREATE OR REPLACE MATRIX m FROM links; DROP GRAPH g")
        assert one(db, "FROM reduce(m)") == 12


@pytest.mark.parametrize("name", ["g", "store"])
@pytest.mark.parametrize("shadow_first", [True, False])
def test_temporary_tables_never_stand_in_for_a_graphs_own(tmp_path, name, shadow_first):
    shadows = """CREATE TEMP TABLE edges AS SELECT 9 AS edge, 9 AS src, 9 AS dst, 9 AS weight;
        CREATE TEMP VIEW e_out AS SELECT 1 AS i, 'a:9' AS j, 9 AS v"""
    graphs = f"""CREATE GRAPH {name} FROM (VALUES (1, 2, 5));
        CREATE HYPERGRAPH h FROM (SELECT 1 AS a, 2 AS b) WITH (parts = ['a', 'b'])"""
    expected = {
        f"FROM {name}.adjacency": [(1, 2, 5)],
        f"SELECT e_in.j, o.j FROM {name}.e_in JOIN {name}.e_out o USING (i)": [(2, 1)],
        "FROM h.adjacency": [("a:1", "b:2", 1)],
        "FROM transpose(h.a)": [(1, 1, 1)],
    }
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql(f"{shadows}; {graphs}" if shadow_first else f"{graphs}; {shadows}")
        assert {sql: db.sql(sql).fetchall() for sql in expected} == expected
        db.sql(f"COPY {name} TO '{tmp_path}/g.hif.json'; COPY {name} TO '{tmp_path}/g.mtx'")
        assert db.sql(f"SELECT v FROM matrix('{tmp_path}/g.mtx')").fetchall() == [(5,)]
        assert "9" not in (tmp_path / "g.hif.json").read_text()
    (tmp_path / "store.db").rename(tmp_path / "moved.db")
    with duckdb.connect(tmp_path / "moved.db") as plain:
        assert plain.sql(f"FROM {name}.adjacency").fetchall() == [(1, 2, 5)]
        plain.execute(shadows)
        for view in (f"{name}.adjacency", f"{name}.e_out", "h.adjacency", "h.a"):
            with pytest.raises(duckdb.Error, match="not found"):
                plain.sql(f"FROM {view}").fetchall()


def test_a_view_of_random_rows_is_read_once():
    with gbstore.connect() as db:
        db.sql("SELECT setseed(0.5)")
        db.sql("CREATE VIEW many AS SELECT (random() * 60)::INT AS i, (random() * 60)::INT AS j FROM range(500)")
        db.sql("CREATE HYPERGRAPH h FROM many")
        assert db.sql("SELECT count(*) - count(DISTINCT (i, j)) FROM h.e_out").fetchall() == [(0,)]
        db.sql("CREATE VIEW few AS FROM many LIMIT 70")
        for _ in range(40):
            # About half of the draws repeat a pair, and are refused.
            with contextlib.suppress(gbstore.DataError):
                db.sql("CREATE MATRIX m FROM few")
                assert db.sql("SELECT count(DISTINCT (i, j)) FROM m").fetchall() == [(70,)]
            db.sql("DROP MATRIX IF EXISTS m")
        db.sql("CREATE VIEW scattered AS SELECT range, 1000 + (random() * 1e15)::BIGINT FROM range(50)")
        for engine in ("duckdb", "numba"):
            db.sql(f"SET engine = '{engine}'")
            assert db.sql("SELECT count(*), count(DISTINCT component) FROM wcc(scattered)").fetchall() == [(100, 50)]


@pytest.mark.parametrize("least", [0, -100, -(2**63), 2**63 - 200])
def test_dense_integer_keys_become_the_vertices(least):
    ends = [(least + n * n % 200, least + 199 - n % 7) for n in range(300)]
    with gbstore.connect() as db:
        db.sql(f"CREATE GRAPH g FROM (SELECT a::BIGINT, b::BIGINT FROM (VALUES {str(ends)[1:-1]}) t(a, b))")
        assert db.sql("FROM g.vertices").fetchall() == [(key,) for key in sorted({k for pair in ends for k in pair})]
