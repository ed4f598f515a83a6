"""A tour that needs no files."""

import re
import tempfile
import textwrap
import time
from pathlib import Path

import gbstore

_SMALL = """
CREATE GRAPH rail FROM (VALUES
    ('London', 'Paris', 140), ('London', 'Brussels', 120), ('Paris', 'Brussels', 85),
    ('Brussels', 'Amsterdam', 115), ('Brussels', 'Cologne', 110), ('Amsterdam', 'Berlin', 350),
    ('Cologne', 'Berlin', 260), ('Paris', 'Zurich', 245), ('Zurich', 'Milan', 200)
) t(src, dst, weight) WITH (directed = false)"""
_ON_SMALL = {
    "Cities by the number of trains from London": "FROM bfs(rail, 'London', parents := true) ORDER BY level, vertex",
    "A pattern: the quickest way from London to Berlin": """
FROM GRAPH_TABLE (rail
    MATCH p = ANY CHEAPEST (a {vertex: 'London'})-[train COST train.weight]-*(b {vertex: 'Berlin'})
    COLUMNS (vertices(p) AS stops, sum(train.weight) AS minutes))""",
    "The quickest trips with one change, in minutes: A min.+ A": """
SELECT j AS city, v AS minutes
FROM mxm(rail.adjacency, rail.adjacency, semiring := 'min_plus')
WHERE i = 'London' AND j <> i ORDER BY minutes""",
}
_LARGE = "CREATE GRAPH web FROM kronecker_graph(16, 16) WITH (directed = false)"
_HUB = "SELECT src FROM web.edges GROUP BY src ORDER BY count(*) DESC, src LIMIT 1"
_SEARCH = "SELECT level, count(*) AS vertices FROM bfs(web, {hub}) GROUP BY level ORDER BY level"


def _show(db: gbstore.Connection, title: str, sql: str) -> None:
    print(f"\n-- {title}\n{textwrap.dedent(sql).strip()};", flush=True)
    engines = ""
    if not sql.lstrip().startswith("CREATE"):
        # The first run loads or compiles the kernels; the second is the one that is timed.
        db.sql(sql)
        plan = db.sql(f"EXPLAIN {sql}").fetchall()[0][1]
        engines = " on " + " and ".join(sorted(set(re.findall(r"\[(\w+), .*entries", plan))))
    started = time.perf_counter()
    result = db.sql(sql)
    print(f"{result!r}, {(time.perf_counter() - started) * 1e3:,.1f} ms{engines}", flush=True)


def run_demo() -> None:
    with tempfile.TemporaryDirectory() as folder, gbstore.connect(Path(folder) / "demo.db") as db:
        _show(db, "A small graph with text keys", _SMALL)
        for title, sql in _ON_SMALL.items():
            _show(db, title, sql)
        _show(db, "A generated graph of a million edges", _LARGE)
        search = _SEARCH.format(hub=db.sql(_HUB).fetchall()[0][0])
        db.sql("SET engine = 'duckdb'")
        _show(db, "Breadth-first search as DuckDB joins", search)
        db.sql("SET engine = 'numba'")
        _show(db, "The same on Numba kernels, which are compiled once and then kept on disk", search)
        _show(db, "Triangles", "FROM triangle_count(web)")
        _show(db, "The highest PageRank", "FROM pagerank(web) ORDER BY rank DESC LIMIT 3")
