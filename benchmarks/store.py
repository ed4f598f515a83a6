"""gbstore as a database: loading, opening, looking up and writing."""

import compileall
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import duckdb
import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gbstore
from benchmarks.graphs import kronecker, query
from benchmarks.timing import once, race, shown

_OPEN_AND_SEARCH = {
    "gbstore": """
import gbstore, sys
with gbstore.connect(sys.argv[1], read_only=True) as db:
    print(db.sql("FROM bfs(g, ?)", [int(sys.argv[2])]).to_arrow().num_rows)""",
    "Ladybug": """
import ladybug, sys
db = ladybug.Connection(ladybug.Database(sys.argv[1], read_only=True))
search = f"MATCH (a:V {{id: {sys.argv[2]}}})-[e:E* SHORTEST 1..30]-(b:V) RETURN b.id, length(e)"
print(db.execute(search).get_as_arrow().num_rows + 1)""",
}


def _load_gbstore(path, edges):
    with gbstore.connect(path) as db:
        db.sql("CREATE GRAPH g FROM ? WITH (directed = false)", [str(edges)])
    return path


def _load_ladybug(path, vertices, edges):
    with ladybug.Database(path) as database, ladybug.Connection(database) as db:
        db.execute("CREATE NODE TABLE V(id INT64 PRIMARY KEY); CREATE REL TABLE E(FROM V TO V)")
        db.execute(f"COPY V FROM '{vertices}'; COPY E FROM '{edges}'; CHECKPOINT")
    return path


def database(report):
    sample, numbers = kronecker(18), itertools.count()
    with tempfile.TemporaryDirectory() as name:
        folder, paths = Path(name), {}
        edges, vertices = folder / "edges.parquet", folder / "vertices.parquet"
        pq.write_table(sample.edges.drop_columns("weight"), edges)
        pq.write_table(pa.table({"id": np.arange(sample.n)}), vertices)
        loads = {
            "gbstore": lambda: _load_gbstore(folder / f"{next(numbers)}.db", edges),
            "Ladybug": lambda: _load_ladybug(folder / f"{next(numbers)}.lbug", vertices, edges),
        }
        times = race(loads, 2, paths.__setitem__)
        report.against_peers(f"load {sample.name} from Parquet to a file", times, 2)
        _new_process(report, paths, sample.hubs(1)[0])
        _plain_lookup(report, folder)
        _small_writes(report, paths["gbstore"], sample, times["gbstore"])


def _new_process(report, paths, source):
    # pip compiles what it installs, but a checkout may have no bytecode.
    for package in ("", "storage", "query", "kernels", "migrations"):
        compileall.compile_dir(Path(gbstore.__file__).parent / package, quiet=1)

    def start(name):
        command = [sys.executable, "-c", _OPEN_AND_SEARCH[name], str(paths[name]), str(source)]
        return lambda: subprocess.run(command, capture_output=True, check=True).stdout

    counts = set()
    times = race({name: start(name) for name in paths}, 5, lambda name, count: counts.add(count))
    assert len(counts) == 1, counts
    report.against_peers("new process: open that file and run one BFS", times, 1)


def _plain_lookup(report, folder):
    sql, table = (
        "SELECT name FROM t WHERE id = ?",
        "CREATE TABLE t AS SELECT range AS id, 'n' || id AS name FROM range(100000)",
    )
    with gbstore.connect(folder / "ours.db") as db, duckdb.connect(folder / "theirs.db") as plain:
        db.sql(table)
        plain.execute(table)
        lookups = {
            "gbstore": lambda: [db.sql(sql, [n]).to_arrow() for n in range(50)],
            "DuckDB": lambda: [plain.sql(sql, params=[n]).to_arrow_table() for n in range(50)],
        }
        names = set()
        times = race(lookups, 20, lambda name, tables: names.add(tables[7][0][0].as_py()))
    assert names == {"n7"}
    report.against_peers("a lookup in an ordinary table", {name: t / 50 for name, t in times.items()}, None)


def _small_writes(report, path, sample, load):
    random, source = np.random.default_rng(2), sample.hubs(1)[0]
    with gbstore.connect(path) as db:
        search = query(db, "FROM bfs(g, ?)", [source])
        reached, times = search().num_rows, {"inserting": [], "deleting": []}
        for _ in range(5):
            # Half of the new edges lead to new vertices, so that the answer shows them.
            ends = np.append(random.integers(0, sample.n, 50), random.integers(sample.n, 2**40, 50)).tolist()
            insert = "INSERT INTO g.edges (src, dst) SELECT $1, unnest($2) RETURNING edge"
            seconds, (added, found) = once(
                lambda ends=ends, sql=insert: (db.sql(sql, [source, ends]).to_numpy(), search())
            )
            assert found.num_rows >= reached + 50
            times["inserting"].append(seconds)
            delete = "DELETE FROM g.edges WHERE edge IN (SELECT unnest(?))"
            seconds, (_, found) = once(
                lambda added=added, sql=delete: (db.sql(sql, [added["edge"].tolist()]), search())
            )
            assert found.num_rows == reached
            times["deleting"].append(seconds)
    for verb, seconds in zip(times, map(median, times.values()), strict=True):
        report.bounded(
            f"{verb} 100 edges, then BFS ÷ the load", f"{shown(seconds)}, {shown(load)}", seconds / load, 0.1
        )


def hypergraph_load(report):
    def load(edges):
        with tempfile.TemporaryDirectory() as folder, gbstore.connect(Path(folder) / "h.db") as db:
            incidences = (
                f"SELECT range // 3 AS edge, (hash(range) % {edges // 2})::BIGINT AS vertex FROM range({3 * edges})"
            )
            db.sql(f"COPY ({incidences}) TO '{folder}/h.parquet'")
            seconds, made = once(lambda: db.sql(f"CREATE HYPERGRAPH h FROM '{folder}/h.parquet'").fetchone())
            assert made[4] == edges
            return seconds

    small, large = (median(load(edges) for _ in range(3)) for edges in (500_000, 5_000_000))
    report.bounded(
        "loading 5 million hyperedges ÷ half a million", f"{shown(large)}, {shown(small)}", large / small, 13
    )


PARTS = {"database": database, "hypergraph_load": hypergraph_load}
