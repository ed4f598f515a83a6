"""Transactions, threads, processes and interruptions."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import entries, one, run_cli, run_python

import gbstore
from gbstore.kernels.runtime.workers import CORES, Workers
from gbstore.storage.index import indexes

ADD = "INSERT INTO g.edges (src, dst) VALUES (?, ?)"
REACHED = "SELECT count(*) FROM bfs(g, 0)"


@pytest.fixture
def path(tmp_path):
    with gbstore.connect(tmp_path / "store.db") as db:
        db.sql("CREATE GRAPH g FROM (VALUES (0, 1))")
    return tmp_path / "store.db"


def test_a_transaction_sees_its_own_writes_and_another_a_snapshot(path, engine):
    with gbstore.connect(path) as writer, gbstore.connect(path) as reader:
        for db in (writer, reader):
            db.sql(f"SET engine = '{engine}'")
        with reader.transaction():
            assert one(reader, REACHED) == 2
            with writer.transaction():
                writer.sql(ADD, [1, 2])
                assert (one(writer, REACHED), one(reader, REACHED)) == (3, 2)
            assert (one(writer, REACHED), one(reader, REACHED)) == (3, 2)
        assert one(reader, REACHED) == 3


def test_a_block_that_raises_is_rolled_back(db):
    with pytest.raises(ZeroDivisionError), db.transaction():
        db.sql(
            "CREATE GRAPH g FROM (VALUES (0, 1)); CREATE SEMIRING s WITH "
            "(add = 'min', multiply = 'plus', type = 'BIGINT')"
        )
        db.register("kept", {"a": [1]})
        raise ZeroDivisionError
    assert db.sql("SHOW GRAPHS").fetchall() == db.sql("SHOW SEMIRINGS").fetchall() == []
    assert one(db, "FROM kept") == 1


@pytest.mark.parametrize(
    "write",
    [
        "CREATE OR REPLACE GRAPH g FROM (VALUES (1, NULL))",
        "INSERT INTO nowhere VALUES (1)",
        "UPDATE g.edges SET nothing = 1",
    ],
)
def test_a_failed_write_aborts_its_transaction(path, write):
    with gbstore.connect(path) as db:
        db.sql(f"BEGIN; {ADD}", [1, 2])
        with pytest.raises(gbstore.Error):
            db.sql(write)
        with pytest.raises(gbstore.OperationalError, match="aborted"):
            db.sql(REACHED)
        with pytest.raises(gbstore.OperationalError, match="rolled back"):
            db.sql("COMMIT")
        assert one(db, REACHED) == 2


def test_two_transactions_cannot_write_one_object(path):
    with gbstore.connect(path) as first, gbstore.connect(path) as second, first.transaction():
        first.sql(ADD, [1, 2])
        with pytest.raises(gbstore.OperationalError, match="another transaction"):
            second.sql(ADD, [1, 3])


@pytest.mark.parametrize("shared", [True, False], ids=["one connection", "one each"])
def test_threads(path, shared):
    with gbstore.connect(path) as main:

        def work(thread):
            db = main if shared else gbstore.connect(path)
            for n in range(6):
                db.sql(ADD, [1, 100 * thread + n + 2])
                assert entries(db.sql("SET engine = 'numba'; FROM bfs(g, 0)"))[100 * thread + n + 2] == 2

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(4)))
        assert one(main, "SELECT count(DISTINCT edge) FROM g.edges") == 25


def test_readers_share_a_file_and_a_second_writer_is_refused(path):
    os.chmod(path.parent, 0o555)
    with gbstore.connect(path, read_only=True) as db:
        assert (
            run_cli(path, "--read-only", "--format", "csv", "-c", f"SET engine = 'numba'; {REACHED}").stdout.split()[1]
            == "2"
        )
        assert one(db, f"SET engine = 'duckdb'; {REACHED}") == 2
        for write in ("DELETE FROM g.edges", "CREATE MATRIX m", "CREATE TABLE t (a INTEGER)"):
            with pytest.raises(gbstore.OperationalError, match="read-only"):
                db.sql(write)
    assert os.listdir(path.parent) == [path.name]
    os.chmod(path.parent, 0o755)
    with gbstore.connect(path), gbstore.connect(path):
        assert "another process has it open" in run_cli(path, "-c", "SELECT 1").stderr


def test_a_process_that_has_run_kernels_can_fork(path):
    script = """
import os, sys, gbstore
def search(db):
    db.sql("SET engine = 'numba'")
    return db.sql("SELECT count(*) FROM mxm(erdos_renyi(3000, 90000), erdos_renyi(3000, 90000))").fetchone()
parent = gbstore.connect(sys.argv[1])
expected = search(parent)
if not os.fork():
    try:
        parent.sql("SELECT 1")
    except gbstore.InterfaceError:
        with gbstore.connect(sys.argv[1] + ".child") as own:
            print(search(own) == expected, flush=True)
    os._exit(0)
print(os.wait()[1], search(parent) == expected)
"""
    assert run_python(script, path).split() == ["True", "0", "True"]


ENDLESS = {
    "duckdb": "SELECT count(*) FROM range(1000000000000) WHERE hash(range) = 1",
    "loop": "FROM iterate((SELECT 1 AS i, 1 AS v), apply(state, '-v'), times := 1000000000)",
    "product": (
        "SET engine = 'numba'; FROM reduce(mxm((SELECT range, 0 FROM range({0})), "
        "(SELECT 0, range FROM range({0})), semiring := 'plus_pair'))"
    ),
    "kernel": "FROM betweenness(grid_graph({0} // 1000 + 1, 1000))",
}


@pytest.mark.parametrize("name", ENDLESS)
def test_interrupt_stops_a_query_and_the_connection_goes_on(db, name):
    if "{0}" in ENDLESS[name]:
        db.sql(ENDLESS[name].format(10))
    timer = threading.Timer(1, db.interrupt)
    timer.start()
    with pytest.raises(gbstore.OperationalError, match="interrupted"):
        db.sql(ENDLESS[name].format(1_000_000))
    timer.join()
    assert one(db, "SELECT count(*) FROM transpose((VALUES (1, 2)))") == 1


def test_an_interrupted_index_build_leaves_nothing_behind(path, monkeypatch):
    farthest = "SELECT max(distance) FROM sssp(g, 0, weight := 'km')"
    with gbstore.connect(path) as db:
        db.sql("SET engine = 'numba'; CREATE OR REPLACE GRAPH g FROM (VALUES (0, 1, 4), (1, 2, 5)) t(src, dst, km)")
        with monkeypatch.context() as patch:
            build = indexes.build_index
            patch.setattr(indexes, "build_index", lambda *arguments: db.interrupt() or build(*arguments))
            for sql in (farthest, "CREATE OR REPLACE GRAPH g FROM (VALUES (0, 7))"):
                with pytest.raises(gbstore.OperationalError, match="interrupted"):
                    db.sql(sql)
        assert (one(db, REACHED), one(db, farthest)) == (3, 9)
    with gbstore.connect(path) as db:
        assert (one(db, REACHED), one(db, farthest)) == (3, 9)


@pytest.mark.parametrize("name", ["duckdb", "product", "kernel"])
def test_ctrl_c_stops_a_query_and_the_connection_goes_on(name):
    script = """
import signal, sys, gbstore
signal.signal(signal.SIGINT, signal.default_int_handler)
db = gbstore.connect()
if "{0}" in sys.argv[1]:
    db.sql(sys.argv[1].format(10))
try:
    print("running", flush=True)
    db.sql(sys.argv[1].format(1_000_000))
except KeyboardInterrupt:
    print(db.sql("FROM transpose((VALUES (1, 2)))").fetchall())
"""
    with subprocess.Popen([sys.executable, "-c", script, ENDLESS[name]], stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "[(2, 1, 1)]\n"
        finally:
            child.kill()


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity") or not 2 <= CORES <= 8, reason="threads are not steered here")
def test_a_helper_keeps_off_one_core_and_the_caller_keeps_all():
    allowed, both = os.sched_getaffinity(0), threading.Barrier(2)

    def cores(_):
        both.wait(30)
        return threading.current_thread().name.startswith("gbstore"), os.sched_getaffinity(0)

    # A thread that has just been started is steered from its next task on.
    rounds = [dict(Workers(2).map(cores, range(2))) for _ in range(40)]
    assert all(found[False] == allowed and found[True] <= allowed for found in rounds)
    assert any(len(found[True]) == len(allowed) - 1 for found in rounds)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="threads are not steered here")
def test_statements_leave_the_main_thread_its_cores_however_they_end():
    script = """
import os, random, signal, gbstore
db, allowed = gbstore.connect(), os.sched_getaffinity(0)
db.sql("SELECT 1")
signal.signal(signal.SIGALRM, signal.default_int_handler)
random.seed(1)
kept = set()
for cores in (allowed, {min(allowed)}):
    os.sched_setaffinity(0, cores)
    for turn in range(400):
        try:
            signal.setitimer(signal.ITIMER_REAL, random.uniform(1e-4, 3e-3))
            for _ in range(500):
                try:
                    db.sql("SELECT 1" if turn % 4 else "SELECT error('no')")
                except gbstore.Error:
                    pass
        except KeyboardInterrupt:
            kept.add(os.sched_getaffinity(0) == cores)
print(kept)
"""
    assert run_python(script).strip() == "{True}"
