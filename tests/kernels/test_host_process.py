"""gbstore as a guest: its cache of kernels may be damaged or deleted, and its host's threads are not its own."""

import os
import shutil
import threading

import pytest
from support import run_python

from gbstore.kernels.cpu.algorithms import triangles
from gbstore.query.execute import warm_up

SEARCH = """
import gbstore, sys
db = gbstore.connect(config={"engine": "numba"})
def square(value):
    return db.sql(f"FROM reduce((VALUES (1, 1, 1), (1, 2, {value})), op := 'max')").fetchone()[0]
"""


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    run_python(f"{SEARCH}square(2), square(2.5)", env={**os.environ, "GBSTORE_CACHE": str(folder)})
    return folder


@pytest.mark.parametrize("damage", ["emptied", "flipped", "swapped"])
def test_a_damaged_kernel_is_compiled_again(filled, tmp_path, damage):
    files = sorted(shutil.copytree(filled, tmp_path / "cache").rglob("*.kernel"))
    contents = [file.read_bytes() for file in files]
    assert len(files) > 1
    for number, (file, data) in enumerate(zip(files, contents, strict=True)):
        flipped = data[:3000] + bytes(byte ^ 0xFF for byte in data[3000:3200]) + data[3200:]
        file.write_bytes({"emptied": b"", "flipped": flipped, "swapped": contents[number - 1]}[damage])
    environment = {**os.environ, "GBSTORE_CACHE": str(tmp_path / "cache")}
    assert run_python(f"{SEARCH}print(square(2), square(2.5))", env=environment) == "2 2.5\n"


def test_the_cache_may_be_deleted_under_a_live_process(filled, tmp_path):
    folder = shutil.copytree(filled, tmp_path / "cache")
    script = f"{SEARCH}import shutil; square(2); shutil.rmtree(sys.argv[1]); print(square(2.5))"
    assert run_python(script, folder, env={**os.environ, "GBSTORE_CACHE": str(folder)}) == "2.5\n"


def test_threads_go_on_after_the_main_thread_has_returned():
    script = """
import threading, gbstore
def serve():
    threading.main_thread().join()
    db = gbstore.connect(config={"engine": "numba"}, threads=2)
    print(db.sql("SELECT count(DISTINCT component) FROM wcc(grid_graph(500, 500))").fetchone()[0])
threading.Thread(target=serve).start()
"""
    assert run_python(script) == "1\n"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="threads are not steered here")
def test_no_thread_of_the_hosts_is_steered():
    script = """
import os, threading
steered, steer = set(), os.sched_setaffinity
os.sched_setaffinity = lambda thread, cores: steered.add(thread or threading.get_native_id()) or steer(thread, cores)
import gbstore
db = gbstore.connect(config={"engine": "numba"})
own = threading.Thread(target=db.sql, args=["FROM wcc(grid_graph(500, 500))"])
own.start(), own.join(), db.sql("FROM wcc(grid_graph(500, 500))")
print(steered & {own.native_id, threading.get_native_id()})
"""
    assert run_python(script) == "set()\n"


def test_kernels_are_compiled_in_the_background_while_duckdb_answers(tmp_path):
    script = """
import gbstore, sys
from gbstore.query.execute import warm_up
db = gbstore.connect()
db.sql("CREATE MATRIX m FROM erdos_renyi(3000, 60000)")
sql, totals = "FROM mxm(m, m, semiring := 'max_plus')", set()
while not warm_up.is_busy():
    totals.add(len(db.sql(sql)))
print("[numba" in db.sql(f"EXPLAIN {sql}").fetchone()[1])
while warm_up.is_busy():
    totals.add(len(db.sql(sql)))
print("[numba" in db.sql(f"EXPLAIN {sql}").fetchone()[1], totals == {len(db.sql(sql))})
"""
    assert run_python(script, env={**os.environ, "GBSTORE_CACHE": str(tmp_path)}).split() == ["False", "True", "True"]


def test_warming_up_gives_a_kernel_only_what_it_can_take(db, monkeypatch):
    """It counts on symmetry, and would write past its arrays without it."""
    given = []
    monkeypatch.setattr(triangles, "count", lambda backend, graph, per_vertex: given.append(graph))
    db.sql("CREATE GRAPH g FROM grid_graph(3, 3) WITH (directed = false)")
    db._client.table(db.graph("g")._call("triangles"), lambda table: warm_up._compile([table], threading.Event()))
    pairs = set(zip(given[0].row_ids().tolist(), given[0].columns.tolist(), strict=True))
    assert pairs and pairs == {(j, i) for i, j in pairs}
