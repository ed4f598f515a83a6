"""A write that has succeeded stays, and one that would change another value is refused."""

import asyncio
import gzip
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import duckdb
import pytest
from support import ROOT, entries, one, rows, run_cli

import gbstore
from gbstore import client

ADD = "INSERT INTO g.edges (src, dst) VALUES (?, ?)"
FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture
def path(tmp_path):
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql("CREATE GRAPH g FROM (VALUES (0, 1))")
    return tmp_path / "store.db"


def is_locked(path):
    script = "import duckdb, sys; duckdb.connect(sys.argv[1])"
    return "lock" in subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True).stderr


def test_nothing_releases_the_lock_of_an_open_database(path):
    os.link(path, path.with_name("link.csv"))
    with duckdb.connect(path), gbstore.connect(path) as db, gbstore.connect() as other:
        for connection in (db, other):
            for name in (path, path.with_name("link.csv")):
                with pytest.raises(gbstore.DataError, match="database"):
                    connection.sql("CREATE GRAPH h FROM ?", [str(name)])
        with pytest.raises(gbstore.OperationalError, match="another name"):
            gbstore.connect(path.with_name("link.csv"))
        assert is_locked(path)
    assert not is_locked(path)


def test_a_cursor_on_another_thread_waits_for_the_transaction(path):
    with gbstore.connect(path) as db, ThreadPoolExecutor(1) as pool:
        a, b = db.cursor(), db.cursor()
        a.execute("BEGIN").execute(ADD, [1, 2])
        written = pool.submit(b.execute, ADD, [1, 3])
        time.sleep(0.2)
        a.execute("ROLLBACK")
        assert written.result().rowcount == 1
        assert rows(db, "SELECT dst FROM g.edges") == [(1,), (3,)]


@pytest.mark.parametrize("act", ["write", "batch", "rollback", "save"])
def test_a_stranger_is_refused_once_it_has_waited(path, monkeypatch, act):
    monkeypatch.setattr(client, "SECONDS_TO_WAIT", 0.05)
    with gbstore.connect(path) as db, ThreadPoolExecutor(1) as pool:
        a, b, matrix = db.cursor(), db.cursor(), db.graph("g").adjacency()
        acts = {
            "write": lambda: b.execute(ADD, [1, 3]),
            "batch": lambda: b.executemany(ADD, [[1, 3]]),
            "rollback": db.rollback,
            "save": lambda: matrix.save("m"),
        }
        a.execute("BEGIN").execute(ADD, [1, 2])
        with pytest.raises(gbstore.OperationalError, match="another thread or task"):
            pool.submit(acts[act]).result()
        a.execute("COMMIT")
        assert rows(db, "SELECT dst FROM g.edges") == [(1,), (2,)]


def test_another_task_cannot_write_into_a_block_but_its_own_can(path):
    async def write(db, dst):
        db.sql(ADD, [1, dst])

    async def owner(db):
        with db.transaction():
            await asyncio.sleep(0.01)
            await asyncio.gather(write(db, 2))

    async def both(db):
        return await asyncio.gather(owner(db), write(db, 3), return_exceptions=True)

    with gbstore.connect(path) as db:
        done, refused = asyncio.run(both(db))
        assert done is None and isinstance(refused, gbstore.OperationalError)
        assert rows(db, "SELECT dst FROM g.edges") == [(1,), (2,)]


@pytest.mark.parametrize("through", ["connection", "cursor"])
def test_a_transaction_can_be_handed_from_thread_to_thread(path, through):
    with gbstore.connect(path) as db, ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        run = db.sql if through == "connection" else db.cursor().execute
        first.submit(run, "BEGIN").result()
        second.submit(run, ADD, [1, 2]).result()
        run(ADD, [1, 3])
        thread = threading.Thread(target=run, args=["ROLLBACK"])
        thread.start()
        thread.join()
        assert rows(db, "SELECT dst FROM g.edges") == [(1,)]


CHECKS = (
    "SHOW GRAPHS",
    "SHOW MATRICES",
    "SHOW SEMIRINGS",
    "FROM notes",
    "FROM sssp(roads, 'a')",
    "FROM adjacency(sales)",
)


@pytest.mark.parametrize("way", ["csv", "parquet", "copy", "version 1"])
def test_a_backup_restores_everything(tmp_path, way):
    old, new = tmp_path / "old.db", tmp_path / "new.db"
    if way == "version 1":
        old.write_bytes(gzip.decompress((FIXTURES / "format1.db.gz").read_bytes()))
        with duckdb.connect(old) as plain:
            plain.execute(f"EXPORT DATABASE '{tmp_path}/bk'")
    with gbstore.connect(old) as db:
        if way != "version 1":
            db.sql((FIXTURES / "contents.sql").read_text())
            db.sql(
                "INSERT INTO roads.edges (src, dst) VALUES ('a', 'y'), ('a', 'z');"
                "DELETE FROM roads.edges WHERE dst = 'z'"
            )
            copy = f"ATTACH '{new}' AS copy; COPY FROM DATABASE old TO copy; DETACH copy"
            db.sql(copy if way == "copy" else f"EXPORT DATABASE '{tmp_path}/bk' (FORMAT {way})")
        with gbstore.connect(new) as restored:
            if way != "copy":
                restored.sql(f"IMPORT DATABASE '{tmp_path}/bk'")
            for sql in (*CHECKS, "INSERT INTO roads.edges (src, dst) VALUES ('c', 'e') RETURNING edge"):
                assert rows(restored, f"SET engine = 'numba'; {sql}") == rows(db, sql) != [], sql
    with duckdb.connect(new) as plain:
        plain.execute("DELETE FROM roads.edges")
    with gbstore.connect(new) as restored:
        assert entries(restored.sql("SET engine = 'numba'; FROM bfs(roads, 'a')")) == {"a": 0}


def test_an_import_does_not_overwrite_graphs(path, tmp_path):
    with gbstore.connect(path) as db:
        with pytest.raises(gbstore.ProgrammingError, match="database with none"):
            db.sql(f"EXPORT DATABASE '{tmp_path}/bk'; IMPORT DATABASE '{tmp_path}/bk'")
        assert one(db, "SELECT count(*) FROM bfs(g, 0)") == 2


@pytest.mark.parametrize(
    ("stored", "write"),
    [
        ("9007199254740993", "INSERT INTO g.edges (src, dst, weight) VALUES (2, 3, 0.5)"),
        ("9007199254740993", "UPDATE g.edges SET weight = 0.5 WHERE src = 5"),
        ("0.5::DOUBLE", "INSERT INTO g.edges (src, dst, weight) VALUES (2, 3, 9007199254740993)"),
    ],
)
def test_no_weight_is_rounded(db, stored, write):
    db.sql(f"CREATE GRAPH g FROM (VALUES (1, 2, {stored}), (5, 6, 1))")
    before = rows(db, "FROM g.edges")
    with pytest.raises(gbstore.DataError, match="9007199254740993"):
        db.sql(write)
    assert rows(db, "FROM g.edges") == before


def old_file(path):
    with duckdb.connect() as plain:
        plain.execute(
            f"ATTACH '{path}' AS old (STORAGE_VERSION 'v1.0.0'); CREATE TABLE old.t AS SELECT 1 AS src, 2 AS dst"
        )
    return path


def test_opening_a_plain_database_does_not_write_to_it(tmp_path):
    before = old_file(tmp_path / "old.db").read_bytes()
    with gbstore.connect(tmp_path / "old.db") as db:
        assert one(db, "SELECT count(*) FROM bfs(t, 1)") == 2 and not rows(db, "SHOW GRAPHS")
        with pytest.raises(gbstore.OperationalError, match=r"upgrade=True.*no longer open"):
            db.sql("CREATE GRAPH g FROM t")
    assert (tmp_path / "old.db").read_bytes() == before


def test_an_upgrade_warns_and_lets_the_file_take_graphs(tmp_path):
    with pytest.warns(gbstore.Warning, match="1.x can no longer"):
        db = gbstore.connect(old_file(tmp_path / "one.db"), upgrade=True)
    with db:
        assert one(db, "CREATE GRAPH g FROM t; SELECT count(*) FROM g.vertices") == 2
    done = run_cli(old_file(tmp_path / "two.db"), "--upgrade", "-c", "CREATE GRAPH g FROM t")
    assert done.returncode == 0 and "Warning: " in done.stderr
