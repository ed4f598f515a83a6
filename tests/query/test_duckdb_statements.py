"""DuckDB's own SQL does here what it does there."""

import os

import duckdb
import pytest
from support import one, rows

import gbstore

SETUP = """
CREATE TABLE matrix (a INTEGER PRIMARY KEY, b VARCHAR); INSERT INTO matrix VALUES (1, 'x'), (2, 'y');
CREATE SCHEMA s; CREATE TABLE s.edges AS SELECT range AS i, range % 3 AS j, range AS v FROM range(6);
CREATE TABLE a AS FROM s.edges"""
PRODUCT = "SELECT x.i, y.j, min(x.v + y.v) AS v FROM a x JOIN a y ON x.j = y.i GROUP BY ALL"
SCRIPTS = [
    "PREPARE p AS SELECT $1::INT + 1; EXECUTE p(2)",
    "PREPARE p AS SELECT v FROM s.edges WHERE i = ?; EXECUTE p(2); DEALLOCATE p; SELECT 1",
    f"WITH c AS ({PRODUCT}) FROM query_table('c')",
    f"WITH c AS ({PRODUCT}) FROM query('FROM c')",
    "COPY matrix(a) TO 'out.csv'; FROM 'out.csv'",
    "COPY matrix TO 'out.csv'; DELETE FROM matrix; COPY matrix(a, b) FROM 'out.csv'; FROM matrix",
    "INSERT INTO matrix(a) VALUES (3) RETURNING *",
    "INSERT INTO matrix VALUES (1, 'z') ON CONFLICT (a) DO UPDATE SET b = excluded.b; FROM matrix",
    "MERGE INTO matrix USING (SELECT 5 AS a) n USING (a) WHEN NOT MATCHED THEN INSERT VALUES (n.a, 'n'); FROM matrix",
    "UPDATE s.edges SET v = 0 FROM a WHERE a.i = s.edges.i AND a.j = 1; FROM s.edges",
    "DELETE FROM s.edges USING a WHERE a.i = edges.v + 1; FROM s.edges",
    "CREATE INDEX vector ON matrix(b); CREATE TABLE r (a INTEGER REFERENCES matrix(a)); SHOW TABLES",
    "CREATE MACRO transpose(n) AS TABLE FROM range(n); FROM transpose(2)",
    "CREATE MACRO degrees(x) AS x + 1; SELECT degrees(2), apply([1], lambda x: x + 1), reduce([1], lambda x, y: x)",
    "SELECT extract(year FROM DATE '2020-01-01'), degrees(0), jaccard('a', 'b'), 1 IS DISTINCT FROM degrees(1)",
    "SELECT substring('abc' FROM jaccard('a', 'a')::INTEGER), trim(BOTH 'a' FROM 'ab')",
    "WITH matrix(n) AS (SELECT 1), keep(m) AS (FROM matrix) FROM keep",
    "WITH RECURSIVE closure(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM closure WHERE n < 3) FROM closure",
    "FROM range(2) AS vector(n), range(2) diag(m)",
    "PIVOT s.edges ON j USING sum(v) GROUP BY i",
    "UNPIVOT (FROM s.edges) ON j, v",
    "DESCRIBE s.edges",
    "SELECT column_name, min FROM (SUMMARIZE s.edges)",
    "SELECT s.edges.i, e.edges FROM s.edges, (SELECT {'edges': 1} AS e) WHERE i = 1",
    "CREATE VIEW w AS FROM s.edges WHERE i = 1; ALTER VIEW w RENAME TO u; FROM u",
    "ALTER TABLE s.edges ADD c INTEGER DEFAULT 4; ALTER TABLE s.edges RENAME TO vertices; FROM s.vertices",
    "CREATE SEQUENCE q; CREATE TYPE graph AS ENUM ('a'); SELECT nextval('q'), 'a'::graph",
    "SET VARIABLE engine = 3; SELECT getvariable('engine')",
    "ATTACH ':memory:' AS other; USE other; CREATE TABLE t AS SELECT 1; FROM other.t",
    "BEGIN; TRUNCATE s.edges; ROLLBACK; CHECKPOINT; ANALYZE; VACUUM; FROM s.edges",
    "COMMENT ON TABLE matrix IS 'FROM bfs(g, 1)'; SELECT comment FROM duckdb_tables() WHERE table_name = 'matrix'",
    "SELECT $$ FROM bfs(; $$, e'\\'', \"a\" /* ; FROM wcc( */ FROM matrix -- ;",
    "CALL range(2)",
    "PRAGMA table_info('matrix')",
    "FROM s.edges ASOF JOIN a USING (i) QUALIFY row_number() OVER (ORDER BY i) < 3",
    "SELECT COLUMNS('i|j') FROM s.edges WHERE i = 1 UNION BY NAME SELECT 1 AS k",
    "DROP SCHEMA s CASCADE; DROP TABLE IF EXISTS s.edges; SHOW TABLES",
    f"{PRODUCT} HAVING count(*) > 0",
]


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_gives_what_duckdb_gives(db, script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with duckdb.connect() as plain:
        cursor = plain.execute(f"{SETUP}; {script}")
        names, expected = [column[0] for column in cursor.description], sorted(cursor.fetchall(), key=repr)
    found = db.sql(f"CREATE GRAPH g FROM (VALUES (1, 2)); {SETUP}; {script}")
    assert (found.columns, sorted(found, key=repr)) == (names, expected)


def test_graphs_work_after_use(db):
    db.sql("ATTACH ':memory:' AS other; USE other; CREATE TABLE t AS SELECT 1 AS src, 2 AS dst; CREATE GRAPH g FROM t")
    db.sql("INSERT INTO g.edges (src, dst) VALUES (2, 3); CREATE MATRIX m FROM g.adjacency")
    assert one(db, "SELECT count(*) FROM bfs(g, 1)") == one(db, "SELECT count(*) FROM g.vertices") == 3
    assert one(db, "SELECT current_database()") == "other" and one(db, "USE memory; FROM reduce(m)") == 2


def test_a_named_database_in_memory_is_shared_and_makes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with gbstore.connect(":memory:x") as first, gbstore.connect(":memory:x") as second:
        first.sql("CREATE GRAPH g FROM (VALUES (1, 2))")
        assert rows(second, "FROM neighbors(g, 1)") == [(2,)] and not os.listdir()
