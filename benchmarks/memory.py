"""Peak memory, each figure from a process of its own."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import gbstore
from benchmarks.timing import shown

_MEASURE = """
import json, sys, time
import gbstore
from gbstore.storage.index.cache import IndexCache

def status(field):
    return next(int(line.split()[1]) * 1024 for line in open("/proc/self/status") if line.startswith(field))

path, prepare, sql = sys.argv[1:]
with gbstore.connect(path) as db:
    db.sql(prepare)
    open("/proc/self/clear_refs", "w").write("5")
    before, started = status("VmRSS"), time.perf_counter()
    table = db.sql(sql).to_arrow()
    print(json.dumps({
        "seconds": time.perf_counter() - started, "before": before, "peak": status("VmHWM"), "result": table.nbytes,
        "row": list(map(str, table.slice(0, 1).to_pylist()[0].values())),
        "indexes": db._client.session.duck.shared.part(IndexCache).size(),
    }))
"""
GIB = 2**30


def _measure(path, prepare, sql):
    done = subprocess.run([sys.executable, "-c", _MEASURE, str(path), prepare, sql], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def _load(folder, name, call):
    with gbstore.connect() as db:
        db.sql(f"COPY (FROM {call}) TO '{folder}/{name}.parquet'")
    return _measure(
        folder / f"{name}.db", "SELECT 1", f"CREATE GRAPH g FROM '{folder}/{name}.parquet' WITH (directed = false)"
    )


def memory(report):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        large = _load(folder, "large", "kronecker_graph(20, 32)")
        report.bounded("peak while loading Kronecker 20", shown(large["seconds"]), large["peak"] / GIB, 4, " GiB")
        search = _measure(
            folder / "large.db",
            "SET engine = 'numba'",
            "SELECT count(*) FROM bfs(g, (SELECT any_value(src) FROM g.edges))",
        )
        vertices, entries = int(large["row"][3]), 2 * int(large["row"][4])
        per_entry = (search["indexes"] - 24 * vertices) / entries
        report.bounded(
            "index bytes an entry, beside 24 a vertex", f"{search['indexes'] / 1e6:,.0f} MB", round(per_entry, 2), 4
        )

        one, ten = (_load(folder, f"by{n}", f"erdos_renyi({100_000 * n}, {2_000_000 * n})") for n in (1, 10))
        report.bounded(
            "load time, 20 ÷ 2 million edges",
            f"{shown(ten['seconds'])}, {shown(one['seconds'])}",
            ten["seconds"] / one["seconds"],
            13,
        )
        grown = [run["peak"] - run["before"] for run in (ten, one)]
        report.bounded(
            "load memory, 20 ÷ 2 million edges",
            ", ".join(f"{size / 1e6:,.0f} MB" for size in grown),
            grown[0] / grown[1],
            11,
        )

        matrix = "CREATE OR REPLACE MATRIX A FROM (SELECT src, dst, 1.5 FROM {}) WITH (dup = 'plus')"
        warm = "; SET engine = 'numba'; FROM mxm(A, A) WHERE i = 0"
        product = _measure(folder / "p.db", matrix.format("kronecker_graph(15, 16)") + warm, "FROM mxm(A, A)")
        grown = product["peak"] - product["before"]
        report.bounded(
            "a product's peak ÷ its result",
            f"{grown / 1e6:,.0f} MB, {product['result'] / 1e6:,.0f} MB",
            grown / product["result"],
            2,
        )

        # A column of 20,000 times a row of 10,000.
        outer = (
            "SELECT count(*), sum(v) FROM mxm((SELECT range, 0, range % 5 "
            "FROM range(20000)), (SELECT 0, range, range % 3 FROM range(10000)))"
        )
        streamed = _measure(folder / "p.db", "SET memory_limit = '1GB'", outer)
        assert streamed["row"] == ["200000000", str(40_000 * 9_999)]
        report.bounded(
            "peak over 200 million entries at memory_limit = '1GB'",
            shown(streamed["seconds"]),
            streamed["peak"] / 1e9,
            2,
            " GB",
        )


PARTS = {"memory": memory}
