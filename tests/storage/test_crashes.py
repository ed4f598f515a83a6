"""Kills a writer at random moments. `make test-crash` does so 200 times."""

import os
import random
import subprocess
import sys
import time

import duckdb
import pytest
from support import one, run_python

import gbstore

# Each numbered step is one commit, and is printed once it has returned.
WRITER = """
import sys, gbstore
print("opening", flush=True)
db = gbstore.connect(sys.argv[1])
for step in range(1, 10_000):
    with db.transaction():
        if step % 5 == 1:
            db.sql("CREATE OR REPLACE GRAPH g FROM (SELECT 0, range FROM range(1, 60001))")
        else:
            # The larger insert passes the log's limit, so the index is built again.
            size = 30_000 if step % 5 == 3 else 10
            db.sql("INSERT INTO g.edges (src, dst) SELECT 0, $1 * 100000 + range FROM range($2)", [step, size])
        db.sql("INSERT INTO steps SELECT ?, count(*) FROM g.edges", [step])
    print(step, flush=True)
    if step % 4 == 0:
        db.sql("CHECKPOINT")
"""


@pytest.mark.parametrize("seed", range(int(os.environ.get("GBSTORE_CRASHES", "6"))))
def test_a_killed_writer_leaves_whole_commits(tmp_path, seed):
    path, draw = tmp_path / "crash.db", random.Random(seed)
    # A plain DuckDB file, so that opening it is a migration.
    with duckdb.connect(path) as plain:
        plain.execute("CREATE TABLE steps (step INTEGER, edges BIGINT)")
    with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE, text=True) as writer:
        assert writer.stdout.readline() == "opening\n"
        time.sleep(draw.uniform(0, 0.06 if seed % 3 == 0 else 2.5))
        assert writer.poll() is None
        writer.kill()
        acknowledged = len(writer.stdout.read().split())
    with gbstore.connect(path) as db:
        steps = db.sql("FROM steps ORDER BY step").fetchall()
        assert [step for step, _ in steps] in (list(range(1, acknowledged + 1)), list(range(1, acknowledged + 2)))
        edges = steps[-1][1] if steps else None
        assert db.sql("SHOW GRAPHS").fetchall() == ([("g", "graph", True, edges + 1, edges)] if steps else [])
        assert one(db, "SELECT count(*) FROM duckdb_tables() WHERE table_name LIKE 'index_%'") == 3 * bool(steps)
        for engine in ("duckdb", "numba") * bool(steps):
            assert one(db, f"SET engine = '{engine}'; SELECT sum(level) FROM bfs(g, 0)") == edges


# Two threads add and remove pairs of edges through the overlay, and print each once it has returned. A third reads.
SMALL_WRITERS = """
import os, sys, threading, gbstore
def write(first):
    db = gbstore.connect(sys.argv[1])
    for middle in range(first, 10**6, 2):
        db.sql("INSERT INTO g.edges (src, dst) VALUES (0, $1), ($1, 1)", [middle])
        os.write(1, b"+%d\\n" % middle)
        if middle % 3 == 0:
            db.sql("DELETE FROM g.vertices WHERE vertex = ?", [middle])
            os.write(1, b"-%d\\n" % middle)
db = gbstore.connect(sys.argv[1])
for first in (2, 3):
    threading.Thread(target=write, args=[first]).start()
while True:
    db.sql("FROM bfs(g, 0, max_hops := 2)")
"""


@pytest.mark.parametrize("seed", range(int(os.environ.get("GBSTORE_CRASHES", "6")) // 2))
def test_killed_small_writers_lose_nothing_that_was_acknowledged(tmp_path, seed):
    path = tmp_path / "crash.db"
    with gbstore.connect(path) as db:
        db.sql("CREATE GRAPH g FROM (VALUES (1, 0))")
    with subprocess.Popen([sys.executable, "-c", SMALL_WRITERS, path], stdout=subprocess.PIPE, text=True) as writer:
        first = writer.stdout.readline()
        time.sleep(random.Random(seed).uniform(0, 1))
        assert writer.poll() is None
        writer.kill()
        done = set(map(int, (first + writer.stdout.read()).split()))
    with gbstore.connect(path) as db:
        stored = {dst for (dst,) in db.sql("SELECT dst FROM g.edges WHERE src + 0 = 0")}
        assert {n for n in done if n > 0 and n % 3} <= stored and not {-n for n in done} & stored
        assert len(stored - done) <= 2
        for engine in ("auto", "numba"):
            for end in ("0", "1, direction := 'in'"):
                assert {vertex for (vertex,) in db.sql(f"SET engine = '{engine}'; FROM neighbors(g, {end})")} == stored


def test_a_full_disk(tmp_path):
    """A limit on file size stands in for the disk."""
    script = """
import resource, signal, sys, gbstore
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
db = gbstore.connect(sys.argv[1])
db.sql("CREATE GRAPH small FROM (VALUES (1, 2))")
resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
try:
    db.sql("CREATE GRAPH large FROM erdos_renyi(100000, 1000000)")
except gbstore.OperationalError as error:
    print(error)
"""
    assert "File too large" in run_python(script, tmp_path / "full.db")
    with gbstore.connect(tmp_path / "full.db") as db:
        assert db.sql("SHOW GRAPHS").fetchall() == [("small", "graph", True, 2, 1)]


@pytest.mark.parametrize("kept", [0, 10, 5000, 0.3, 0.9])
def test_a_truncated_file(tmp_path, kept):
    path = tmp_path / "cut.db"
    with gbstore.connect(path) as db:
        db.sql("CREATE GRAPH g FROM erdos_renyi(10000, 200000)")
    os.truncate(path, kept if isinstance(kept, int) else int(kept * path.stat().st_size))
    before = path.read_bytes()
    with (
        pytest.raises(gbstore.OperationalError, match="not a database|damaged or truncated"),
        gbstore.connect(path) as db,
    ):
        db.sql("SELECT sum(src + dst) FROM g.edges; SET engine = 'numba'; FROM wcc(g)")
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["notes.db", "edges.csv"])
def test_a_file_that_is_no_database(tmp_path, name):
    (tmp_path / name).write_text("src,dst\n1,2\n" * 1000)
    with pytest.raises(gbstore.OperationalError, match="it is not a database"):
        gbstore.connect(tmp_path / name)
