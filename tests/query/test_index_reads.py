"""Lookups and bounded searches go through the index in memory. They give what DuckDB gives, as writes come and go."""

import random

import networkx as nx
import pytest
from support import one, rows, run_python, seeds

import gbstore

LOOKUPS = [
    "FROM g.edges WHERE src = $a",
    "SELECT dst, kind, weight AS w FROM g.edges WHERE dst = $a",
    "SELECT count(*) FROM g.edges e WHERE e.src = $a AND $b = e.dst",
    "FROM g.edges WHERE src IN ($a, $b) AND kind = 'x'",
    "SELECT upper(kind), weight + 1 FROM g.edges WHERE src = $a AND weight > 1",
    "SELECT edge FROM g.edges WHERE src = $a ORDER BY edge DESC LIMIT 2",
    "FROM g.vertices WHERE vertex = $a",
    "FROM g.adjacency WHERE i = $a",
    "SELECT v FROM g.adjacency WHERE j IN ($a, $b) AND i = $b",
    "SELECT e.edge, v.name FROM g.edges e JOIN g.vertices v ON v.vertex = e.dst WHERE e.src = $a",
    "FROM h.e_out WHERE j = $a",
    "FROM h.e_in WHERE i = 2",
]
SEARCHES = [
    "FROM neighbors(g, $a, direction := '{direction}')",
    "FROM bfs(g, [$a, $b], max_hops := 2, direction := '{direction}', parents := true)",
    "SELECT count(*) FROM bfs(g, $a, direction := '{direction}') WHERE level <= 2",
    "FROM bfs(g, $a, direction := '{direction}') WHERE vertex = $b",
    "FROM bfs(g, $a, max_hops := 1) JOIN g.vertices USING (vertex) WHERE level = 1",
    "FROM sssp(g, $a, max_distance := 3, direction := '{direction}')",
    "FROM sssp(g, $a, direction := '{direction}') WHERE vertex = $b",
    "FROM shortest_path(g, $a, $b, direction := '{direction}')",
    "FROM shortest_path(g, $a, $b, direction := '{direction}', weighted := false)",
    "FROM shortest_path(g, $a, $b, direction := '{direction}', max_hops := 2)",
]


def ask(db, sql, keys):
    return db.sql(sql, {name: key for name, key in zip("ab", keys, strict=True) if f"${name}" in sql})


@pytest.mark.parametrize("seed", seeds(8))
def test_the_index_agrees_with_the_plans(db, seed):
    draw = random.Random(seed)
    keys = [f"k{n}" for n in range(14)] if seed % 2 else [n * n - 9 for n in range(14)]
    draw.shuffle(keys)
    weights = [0, 1, 1, 2, 3, 5] if seed % 8 < 4 else [0.1, 0.2, 0.3, 0.5, 2.0]

    def edge(among):
        return [draw.choice(among), draw.choice(among), draw.choice(weights), draw.choice(["x", "y", None])]

    columns = zip(*(edge(keys[:9]) for _ in range(16)), strict=True)
    db.register("given", dict(zip(["src", "dst", "weight", "kind"], columns, strict=True)))
    db.register("people", {"vertex": keys[:10], "name": list("abcdefghij")})
    db.sql(f"CREATE GRAPH g FROM given WITH (directed = {seed % 4 < 2}, vertices = people)")
    db.sql("CREATE HYPERGRAPH h FROM (SELECT DISTINCT edge % 4 AS edge, src AS vertex FROM g.edges)")
    for _ in range(4):
        present = [vertex for (vertex,) in rows(db, "SELECT vertex FROM g.vertices")]
        for template in LOOKUPS + SEARCHES:
            sql, pair = template.format(direction=draw.choice(["out", "in", "both"])), draw.choices(present, k=2)
            db.sql("SET engine = 'auto'")
            assert "[index]" in ask(db, f"EXPLAIN {sql}", pair).fetchone()[1], sql
            found = ask(db, sql, pair)
            expected = ask(db, f"SET engine = '{'numba' if template in SEARCHES else 'duckdb'}'; {sql}", pair)
            assert (found.columns, found.types) == (expected.columns, expected.types)
            assert sorted(found, key=repr) == sorted(expected, key=repr), (sql, pair)
        for _ in range(3):
            db.sql("INSERT INTO g.edges (src, dst, weight, kind) VALUES (?, ?, ?, ?)", edge(keys))
        db.sql(
            "DELETE FROM g.edges WHERE src = ? AND dst = ?", list(draw.choice(rows(db, "SELECT src, dst FROM g.edges")))
        )
        db.sql("UPDATE g.edges SET weight = ? WHERE dst = ?", [draw.choice(weights), draw.choice(keys)])
        db.sql("DELETE FROM g.vertices WHERE vertex = ?", [draw.choice(keys)])


@pytest.mark.parametrize("engine", ["auto", "duckdb", "numba"])
def test_paths_agree_with_networkx(db, engine):
    db.sql("CREATE GRAPH g FROM (SELECT *, 1 + (src * 7 + dst) % 9 AS weight FROM erdos_renyi(12, 40))")
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(db.sql(f"SET engine = '{engine}'; SELECT src, dst, weight FROM g.edges"))
    for target in range(1, 12, 1 if engine != "duckdb" else 5):
        last = "SELECT max(distance) FROM shortest_path(g, 0, ?, {})"
        for hops in (1, 2, 3):
            costs = (nx.path_weight(graph, p, "weight") for p in nx.all_simple_paths(graph, 0, target, hops))
            assert one(db, last.format(f"max_hops := {hops}"), [target]) == min(costs, default=None)
        assert one(db, last.format("weighted := false"), [target]) == nx.shortest_path_length(graph, 0, target)
        assert one(db, last.format("direction := 'in'"), [target]) == nx.dijkstra_path_length(graph, target, 0)
    assert dict(db.sql("FROM sssp(g, 0, max_distance := 6)")) == nx.single_source_dijkstra_path_length(graph, 0, 6)
    assert {vertex for (vertex,) in db.sql("FROM neighbors(g, 3, direction := 'in')")} == set(graph.pred[3])


def test_faults_are_found_as_without_the_index(db):
    db.sql("CREATE GRAPH g FROM (VALUES (1, 2, 1), (2, 3, 1), (1, 3, 5)); FROM shortest_path(g, 1, 3)")
    for call in ("neighbors(g, 9)", "shortest_path(g, 1, 9)", "bfs(g, 9, max_hops := 1)"):
        with pytest.raises(gbstore.ProgrammingError, match="9 is not a vertex"):
            db.sql(f"FROM {call}")
    db.sql("INSERT INTO g.edges (src, dst, weight) VALUES (1, 4, 7), (4, 3, -9)")
    assert one(db, "SELECT distance FROM shortest_path(g, 1, 3) WHERE vertex = 3") == -2
    db.sql("UPDATE g.edges SET weight = NULL WHERE src = 4")
    for sql in ("FROM shortest_path(g, 1, 2)", "FROM g.adjacency WHERE i = 4"):
        with pytest.raises(gbstore.DataError, match="NULL"):
            db.sql(sql)


def test_what_a_subquery_could_not_stand_for_is_left_to_duckdb(db):
    db.sql("CREATE GRAPH g FROM (VALUES (1, 2)); ALTER TABLE g.edges ADD kind VARCHAR COLLATE NOCASE DEFAULT 'X'")
    assert rows(db, "SELECT dst FROM g.edges WHERE src = 1 AND kind = 'x'") == [(2,)]
    assert rows(db, "SELECT rowid, g.vertices.vertex FROM g.vertices WHERE vertex = 1") == [(0, 1)]
    assert rows(db, "SELECT vertex FROM g.vertices WHERE vertex = ?", ["1"]) == [(1,)]


def test_an_application_never_waits_for_numba():
    script = """
import sys, gbstore
db = gbstore.connect()
db.sql("CREATE GRAPH g FROM erdos_renyi(20000, 100000)")
for vertex in range(1, 200):
    db.sql("INSERT INTO g.edges (src, dst) VALUES (?, ?)", [vertex, -vertex])
    db.sql("FROM neighbors(g, $1); FROM g.edges WHERE dst = $1; FROM shortest_path(g, $1, -1)", [vertex])
    db.graph("g").bfs(vertex, max_hops=2)
print("numba" in sys.modules)
"""
    assert run_python(script) == "False\n"
