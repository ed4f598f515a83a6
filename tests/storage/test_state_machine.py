"""Random writes, rollbacks, reopens and queries, against a plain Python model."""

import copy
import random
from collections import Counter

import duckdb
import networkx as nx
import pytest
from support import entries, seeds

import gbstore
from gbstore.storage.write import journal


class Model:
    def __init__(self):
        self.vertices, self.edges, self.last_edge = set(), {}, 0
        self.matrix, self.hyperedges, self.members, self.incidences = {}, set(), set(), {}


class Machine:
    def __init__(self, path, seed):
        self.path, self.random, self.directed = path, random.Random(seed), seed % 2 == 0
        self.keys = [f"k{n}" for n in range(9)] if seed % 4 > 1 else [n * n - 5 for n in range(9)]
        self.db, self.model, self.saved = gbstore.connect(path), Model(), None
        self.db.sql(f"CREATE GRAPH g WITH (directed = {self.directed}); CREATE MATRIX m; CREATE HYPERGRAPH h")
        for step in (self.add_edges, self.set_entry, self.set_incidence):
            step()

    def key(self):
        return self.random.choice(self.keys)

    def _added(self, src, dst, weight):
        self.model.last_edge += 1
        self.model.edges[self.model.last_edge] = src, dst, weight
        self.model.vertices |= {src, dst}

    def add_edges(self):
        new = [(self.key(), self.key(), self.random.choice([1, 1, 2, 3])) for _ in range(self.random.randint(1, 4))]
        self.db.sql(
            f"INSERT INTO g.edges (src, dst, weight) VALUES {', '.join(['(?, ?, ?)'] * len(new))}",
            [x for row in new for x in row],
        )
        for edge in new:
            self._added(*edge)

    def delete_edges(self):
        key = self.key()
        self.db.sql("DELETE FROM g.edges WHERE src = ? AND edge % 3 > 0", [key])
        self.model.edges = {n: edge for n, edge in self.model.edges.items() if edge[0] != key or n % 3 == 0}

    def delete_by_ends(self):
        ends = self.key(), self.key()
        self.db.sql("DELETE FROM g.edges WHERE src = ? AND dst = ?", ends)
        self.model.edges = {n: edge for n, edge in self.model.edges.items() if edge[:2] != ends}

    def update_edges(self):
        old, new, more = self.key(), self.key(), self.random.choice([0, 1, 1, 0.5])
        self.db.sql("UPDATE g.edges SET dst = ?, weight = weight + ? WHERE dst = ?", [new, more, old])
        for n, (src, dst, weight) in self.model.edges.items():
            if dst == old:
                self.model.edges[n] = src, new, weight + more
                self.model.vertices.add(new)

    def add_vertex(self):
        key = self.key()
        self.db.sql("INSERT OR IGNORE INTO g.vertices VALUES (?)", [key])
        self.model.vertices.add(key)

    def delete_vertex(self):
        key, model = self.key(), self.model
        self.db.sql("DELETE FROM g.vertices WHERE vertex = $1; DELETE FROM h.vertices WHERE vertex = $1", [key])
        model.vertices.discard(key)
        model.members.discard(key)
        model.edges = {n: edge for n, edge in model.edges.items() if key not in edge[:2]}
        model.incidences = {place: v for place, v in model.incidences.items() if place[1] != key}

    def rename_vertex(self):
        old, new, model = self.key(), self.key(), self.model
        if old in model.vertices and new not in model.vertices:
            self.db.sql("UPDATE g.vertices SET vertex = ? WHERE vertex = ?", [new, old])
            model.vertices ^= {old, new}
            model.edges = {
                n: (*(new if end == old else end for end in edge[:2]), edge[2]) for n, edge in model.edges.items()
            }

    def set_entry(self):
        i, j, v = self.key(), self.key(), self.random.randrange(3)
        self.db.sql("INSERT OR REPLACE INTO m VALUES (?, ?, ?)", [i, j, v])
        self.model.matrix[i, j] = v

    def delete_entries(self):
        key = self.key()
        self.db.sql("DELETE FROM m WHERE j = ?", [key])
        self.model.matrix = {place: v for place, v in self.model.matrix.items() if place[1] != key}

    def set_incidence(self):
        edge, vertex, v = self.random.randrange(4), self.key(), self.random.randint(1, 3)
        self.db.sql(
            f"INSERT OR REPLACE INTO h.{self.random.choice(['e_out', 'e_in'])} VALUES (?, ?, ?)", [edge, vertex, v]
        )
        self.model.incidences[edge, vertex] = v
        self.model.hyperedges.add(edge)
        self.model.members.add(vertex)

    def failed_write(self):
        with pytest.raises(gbstore.DataError):
            self.db.sql("INSERT INTO g.edges (src, dst) VALUES (?, ?), (NULL, NULL)", [self.key(), self.key()])
        if self.saved:
            with pytest.raises(gbstore.OperationalError, match="rolled back"):
                self.db.sql("COMMIT")
            self.model, self.saved = self.saved, None

    def transaction(self):
        verb = self.random.choice(["COMMIT", "ROLLBACK"]) if self.saved else "BEGIN"
        self.db.sql(verb)
        self.model, self.saved = (
            self.saved if verb == "ROLLBACK" else self.model,
            copy.deepcopy(self.model) if verb == "BEGIN" else None,
        )

    def reopen(self):
        self.db.close()
        self.db, self.model, self.saved = gbstore.connect(self.path), self.saved or self.model, None

    def replace(self):
        self.db.sql("CREATE OR REPLACE GRAPH g FROM g")

    def write_elsewhere(self):
        if not self.saved and self.model.vertices:
            src, dst = self.random.choices(sorted(self.model.vertices), k=2)
            with (duckdb if self.random.random() < 0.5 else gbstore).connect(self.path) as other:
                other.cursor().execute("INSERT INTO g.edges VALUES (?, ?, ?, 2)", [self.model.last_edge + 1, src, dst])
            self._added(src, dst, 2)

    def step(self):
        steps = [
            self.add_edges,
            self.add_edges,
            self.delete_edges,
            self.delete_by_ends,
            self.update_edges,
            self.add_vertex,
            self.delete_vertex,
            self.rename_vertex,
        ]
        steps += [
            self.set_entry,
            self.delete_entries,
            self.set_incidence,
            self.failed_write,
            self.transaction,
            self.transaction,
        ]
        self.random.choice([*steps, self.reopen, self.replace, self.write_elsewhere])()

    def check(self):
        db, model = self.db, self.model
        assert sorted(db.sql("FROM g.edges")) == sorted((n, *edge) for n, edge in model.edges.items())
        assert set(db.sql("FROM h.edges")) == {(edge,) for edge in model.hyperedges}
        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.add_nodes_from(model.vertices)
        graph.add_weighted_edges_from(model.edges.values())
        summed = Counter()
        for src, dst, weight in graph.to_directed().edges(data="weight"):
            summed[src, dst] += weight
        arriving = Counter(dst for _, dst in graph.to_directed().edges())
        db.sql("SET engine = 'auto'")
        for key in self.keys:
            leaving = [(n, *edge) for n, edge in model.edges.items() if edge[0] == key]
            assert sorted(db.sql("FROM g.edges WHERE src = ?", [key])) == sorted(leaving)
            assert len(db.sql("FROM g.vertices WHERE vertex = ?", [key])) == (key in model.vertices)
            incident = {place: v for place, v in model.incidences.items() if place[1] == key}
            assert entries(db.sql("FROM h.e_in WHERE j = ?", [key])) == incident
            if key in model.vertices:
                near = nx.single_source_shortest_path_length(graph, key, 2)
                assert entries(db.sql("FROM bfs(g, ?, max_hops := 2)", [key])) == near
        for engine in ("duckdb", "numba"):
            db.sql(f"SET engine = '{engine}'")
            assert entries(db.sql("FROM adjacency(g)")) == summed
            assert entries(db.sql("SELECT vertex, in_degree FROM degrees(g)")) == {
                v: arriving[v] for v in model.vertices
            }
            assert entries(db.sql("FROM transpose(transpose(m))")) == model.matrix
            assert entries(db.sql("FROM ewise_mult(h.e_out, h.e_in, op := 'first')")) == model.incidences
        if model.vertices:
            source = min(model.vertices)
            assert entries(db.sql("FROM bfs(g, ?)", [source])) == nx.single_source_shortest_path_length(graph, source)


@pytest.mark.parametrize("seed", seeds(4))
def test_the_store_agrees_with_a_model(tmp_path, monkeypatch, seed):
    # A short log, so that the stored index is rebuilt as well as patched.
    monkeypatch.setattr(journal, "_LOG_ROWS", 25)
    machine = Machine(tmp_path / "store.db", seed)
    for _ in range(50):
        machine.step()
        machine.check()
    machine.db.close()
