"""What an application does all day, on a durable graph: lookups, short searches and small writes."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb
import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.sparse
from scipy.sparse import csgraph

import gbstore
from benchmarks.graphs import kronecker
from benchmarks.timing import once, shown

_WARM, _TIMED = 20, 100
# Ours, Ladybug's, and the least speed-up. Vertices are written into Ladybug's text where that is faster.
READS = {
    "g.adjacency WHERE i = ?": (
        "SELECT j, v FROM g.adjacency WHERE i = $a",
        "MATCH (a:V {id: $a})-[e:E]->(b) RETURN b.id, sum(e.weight)",
        1,
    ),
    "count(*) within two hops": (
        "SELECT count(*) FROM bfs(g, $a, max_hops := 2) WHERE level > 0",
        "MATCH (a:V {id: $a})-[:E*1..2]->(b) WHERE b.id <> $a RETURN count(DISTINCT b.id)",
        1,
    ),
    "g.edges WHERE src = ?": (
        "SELECT dst, weight FROM g.edges WHERE src = $a",
        "MATCH (a:V {id: $a})-[e:E]->(b) RETURN b.id, e.weight",
        0.7,
    ),
    "g.edges WHERE dst = ?": (
        "SELECT src, weight FROM g.edges WHERE dst = $a",
        "MATCH (a:V {id: $a})<-[e:E]-(b) RETURN b.id, e.weight",
        0.7,
    ),
    "one hop of bfs, joined to g.vertices": (
        "SELECT v.name FROM bfs(g, $a, max_hops := 1) b JOIN g.vertices v USING (vertex) WHERE b.level = 1",
        "MATCH (a:V {id: $a})-[:E]->(b) RETURN b.name",
        0.2,
    ),
}
SEARCHES = {
    "hops between two vertices": (
        "SELECT level FROM bfs(g, $a) WHERE vertex = $b",
        "MATCH (a:V {id: $a})-[e:E* SHORTEST 1..30]->(b:V {id: $b}) RETURN length(e)",
        100,
    ),
    "their cheapest path": (
        "FROM shortest_path(g, $a, $b)",
        "MATCH p = (a:V {id: $a})-[e:E* WSHORTEST(weight)]->(b:V {id: $b}) RETURN properties(nodes(p), 'id'), cost(e)",
        60,
    ),
}
ADD = "INSERT INTO {} (src, dst, weight) VALUES (?, ?, 1.0)"


def write_tables(folder, scale, edge_factor=16):
    """A Kronecker graph with each edge turned at random, and a name for each vertex. Gives its adjacency."""
    sample = kronecker(scale, edge_factor)
    turned = np.random.default_rng(3).random(len(sample.src)) < 0.5
    src, dst = np.where(turned, sample.dst, sample.src), np.where(turned, sample.src, sample.dst)
    pq.write_table(pa.table({"src": src, "dst": dst, "weight": sample.weight}), folder / "edges.parquet")
    pq.write_table(pa.table({"id": range(sample.n), "name": [f"v{n}" for n in range(sample.n)]}), folder / "v.parquet")
    with gbstore.connect(folder / "g.db") as db:
        db.sql(f"CREATE GRAPH g FROM '{folder}/edges.parquet' WITH (vertices = '{folder}/v.parquet')")
    return scipy.sparse.csr_array((sample.weight, (src.astype(np.int32), dst.astype(np.int32))), (sample.n,) * 2)


@contextmanager
def beside_ladybug():
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        matrix = write_tables(folder, 17)
        other = stack.enter_context(ladybug.Connection(stack.enter_context(ladybug.Database(folder / "g.lbug"))))
        other.execute("CREATE NODE TABLE V(id INT64 PRIMARY KEY, name STRING)")
        other.execute("CREATE REL TABLE E(FROM V TO V, weight DOUBLE)")
        other.execute(f"COPY V FROM '{folder}/v.parquet'; COPY E FROM '{folder}/edges.parquet'; CHECKPOINT")
        yield folder, matrix, stack.enter_context(gbstore.connect(folder / "g.db")), other


def medians(contestants, cases, warm=_WARM):
    """Each takes a run of cases in turn. Gives the median times, and each one's answers."""
    times, answers = ({name: [] for name in contestants} for _ in range(2))
    for start in range(0, len(cases), 20):
        for name, work in contestants.items():
            for case in cases[start : start + 20]:
                seconds, answer = once(lambda work=work, case=case: work(case))
                times[name].append(seconds), answers[name].append(answer)
    return {name: statistics.median(found[warm:]) for name, found in times.items()}, answers


def against_ladybug(db, other, ours, theirs, cases, warm=_WARM):
    def written(case):
        return theirs.replace("$a", str(case["a"])).replace("$b", str(case.get("b")))

    times, answers = medians(
        {
            "gbstore": lambda case: db.sql(ours, case).fetchall(),
            "Ladybug": lambda case: other.execute(theirs, case).get_all(),
            "written": lambda case: other.execute(written(case)).get_all(),
        },
        cases,
        warm,
    )
    return {"gbstore": times["gbstore"], "Ladybug": min(times["Ladybug"], times["written"])}, answers


def same_rows(answers):
    found = ([sorted(map(tuple, rows)) for rows in answers[name]] for name in ("gbstore", "Ladybug"))
    assert next(found) == next(found)


def application(report):
    random = np.random.default_rng(1)
    with beside_ladybug() as (folder, matrix, db, other):
        for job, (ours, theirs, goal) in READS.items():
            cases = [{"a": a} for a in random.integers(0, matrix.shape[0], _WARM + _TIMED).tolist()]
            times, answers = against_ladybug(db, other, ours, theirs, cases)
            same_rows(answers)
            report.against_peers(job, times, goal)
        for (job, (ours, theirs, goal)), weighted in zip(SEARCHES.items(), (False, True), strict=True):
            pairs = [random.choice(matrix.shape[0], 2, replace=False).tolist() for _ in range(45)]
            times, answers = against_ladybug(db, other, ours, theirs, [{"a": a, "b": b} for a, b in pairs], 5)
            expected = [csgraph.dijkstra(matrix, indices=a, unweighted=not weighted)[b] for a, b in pairs]
            for name in ("gbstore", "Ladybug"):
                assert [rows[-1][-1] if rows else np.inf for rows in answers[name]] == expected, name
            report.against_peers(job, times, goal)
        _writes(report, folder, matrix, db)
        db.close()
        _first_calls(report, folder / "g.db", matrix.shape[0])


def _writes(report, folder, matrix, db):
    random = np.random.default_rng(2)
    with duckdb.connect(folder / "plain.db") as plain:
        plain.execute(f"CREATE TABLE edges AS FROM '{folder}/edges.parquet'; CHECKPOINT")
        sides = {"gbstore": (db.sql, "g.edges"), "DuckDB": (plain.execute, "edges")}

        def race(job, goal, cases, *statements):
            def side(run, table):
                return lambda ends: [run(sql.format(table), ends[: sql.count("?")]).fetchall() for sql in statements]

            times, answers = medians({name: side(*given) for name, given in sides.items()}, cases)
            assert [sorted(a[-1]) for a in answers["gbstore"]] == [sorted(a[-1]) for a in answers["DuckDB"]]
            report.against_peers(job, times, goal)

        def pairs():
            return random.integers(0, matrix.shape[0], (_WARM + _TIMED, 2)).tolist()

        entries = matrix.tocoo()
        stored = [[int(entries.row[at]), int(entries.col[at])] for at in random.choice(entries.nnz, _WARM + _TIMED)]
        race("insert an edge", 0.4, pairs(), ADD)
        race("delete one by its ends", 1, stored, "DELETE FROM {} WHERE src = ? AND dst = ?")
        race("insert, then read", 1, pairs(), ADD, "SELECT dst FROM {} WHERE src = ?")


_LOOKUPS = """
import gbstore, random, sys, time
with gbstore.connect(sys.argv[1]) as db:
    for vertex in random.Random(1).sample(range(int(sys.argv[2])), 300):
        started = time.perf_counter()
        db.sql("SELECT dst, weight FROM g.edges WHERE src = ?", [vertex]).fetchall()
        print(time.perf_counter() - started)"""
_SQUARES = """
import gbstore, sys, time
with gbstore.connect(sys.argv[1]) as db:
    for _ in range(8):
        started = time.perf_counter()
        db.sql("FROM mxm(g.adjacency, g.adjacency)").to_arrow()
        print(time.perf_counter() - started)"""


def _timed_process(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=True, env={**os.environ, **environment})
    return list(map(float, done.stdout.split()))


def _first_calls(report, path, vertices):
    runs = [_timed_process(_LOOKUPS, path, vertices) for _ in range(5)]
    first, second, third, *later = map(statistics.median, zip(*runs, strict=True))
    steady = statistics.median(later[100:])
    figures = ", ".join(map(shown, (first, second, third, steady)))
    report.bounded("a new process's third lookup ÷ steady (first, second, third, steady)", figures, third / steady, 3)


def growth(report):
    found, random = [], np.random.default_rng(1)
    for scale, edge_factor in ((17, 16), (20, 19)):
        with tempfile.TemporaryDirectory() as name:
            matrix = write_tables(Path(name), scale, edge_factor)
            with gbstore.connect(Path(name) / "g.db") as db:
                work = {
                    "a lookup": lambda ends, db=db: db.sql(
                        READS["g.edges WHERE src = ?"][0], {"a": ends[0]}
                    ).fetchall(),
                    "an insert": lambda ends, db=db: db.sql(ADD.format("g.edges"), ends),
                }
                cases = random.integers(0, matrix.shape[0], (_WARM + 3 * _TIMED, 2)).tolist()
                found.append((matrix.nnz, {job: medians({job: run}, cases)[0][job] for job, run in work.items()}))
    (few, small), (many, large) = found
    for job in small:
        figures = f"{shown(large[job])}, {shown(small[job])}"
        report.bounded(f"{job}, {many:,} ÷ {few:,} edges", figures, large[job] / small[job], 2)


def empty_cache(report):
    with tempfile.TemporaryDirectory() as folder:
        kronecker(13, 16).store(gbstore.connect(Path(folder) / "g.db")).close()
        caches = (f"{folder}/cache{n}" for n in itertools.count())
        runs = [_timed_process(_SQUARES, Path(folder) / "g.db", GBSTORE_CACHE=next(caches)) for _ in range(3)]
    first, second, *later = map(statistics.median, zip(*runs, strict=True))
    figures = ", ".join(map(shown, (first, second, statistics.median(later))))
    report.bounded(
        "on an empty cache, the second A·A ÷ steady (first, second, steady)",
        figures,
        second / statistics.median(later),
        3,
    )


PARTS = {"application": application, "growth": growth, "empty_cache": empty_cache}
