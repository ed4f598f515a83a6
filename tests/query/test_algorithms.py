"""Each algorithm against NetworkX or XGI, on random multigraphs with self-loops, zero weights and isolated vertices."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest
import xgi
from support import assert_close, entries, one, rows, seeds

import gbstore


class Case:
    def __init__(self, db, seed):
        self.db, self.random, self.directed = db, random.Random(seed), seed % 2 == 0
        size = self.random.choice([6, 12, 25])
        self.vertices = [f"v{n}" if seed % 4 > 1 else 3 * n - 7 for n in range(size)]
        self.graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        self.graph.add_nodes_from(self.vertices)
        for _ in range(self.random.choice([1, 2, 4]) * size):
            ends = self.random.choices(self.vertices[:-1], k=2)
            self.graph.add_edge(
                *ends, weight=self.random.randrange(4) * (0.5 if seed % 3 else 1), toll=self.random.randrange(1, 9)
            )
        self.source = self.random.choice(self.vertices[:-1])
        db.register("given", self.graph)
        db.sql("CREATE GRAPH g FROM given")
        self.g = db.graph("g")
        self.plain = nx.DiGraph(self.graph) if self.directed else nx.Graph(self.graph)
        self.plain.remove_edges_from(list(nx.selfloop_edges(self.plain)))
        self.simple = nx.Graph(self.plain)

    def towards(self, direction):
        if not self.directed or direction == "out":
            return self.graph
        return self.graph.reverse() if direction == "in" else self.undirected()

    def undirected(self):
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.vertices)
        graph.add_edges_from(self.graph.edges(data=True))
        return graph


@pytest.fixture(params=seeds(4))
def case(on_engine, request):
    return Case(on_engine, request.param)


@pytest.fixture(params=seeds(12))
def kernel_case(db, request):
    return Case(db, request.param)


def named_by_least(groups):
    return {vertex: min(group) for group in groups for vertex in group}


def search_tree(graph, source, weight):
    """Each vertex's distance and parent: of its shortest paths those with the fewest hops, and then the least
    parent.
    """
    distance = nx.single_source_dijkstra_path_length(graph, source, weight=weight or (lambda *_: 1))
    arcs = graph.to_directed().edges(data=True)
    tight = nx.DiGraph(
        (u, v) for u, v, data in arcs if u in distance and distance[u] + data.get(weight, 1) == distance[v]
    )
    tight.add_node(source)
    hops = nx.single_source_shortest_path_length(tight, source)
    return {(v, distance[v], min((u for u in tight.pred[v] if hops[u] == hops[v] - 1), default=None)) for v in distance}


@pytest.mark.parametrize("direction", ["out", "in", "both"])
def test_searches(case, direction):
    graph, source = case.towards(direction), case.source
    assert set(case.g.bfs(source, direction=direction, parents=True)) == search_tree(graph, source, None)
    assert set(case.g.sssp(source, direction=direction, parents=True)) == search_tree(graph, source, "weight")


def test_searches_from_several_sources(case):
    sources = case.random.sample(case.vertices, 3)
    nearest = nx.multi_source_dijkstra_path_length(case.graph, sources, cutoff=2, weight=lambda *_: 1)
    assert entries(case.g.bfs(sources, max_hops=2)) == nearest
    assert entries(case.g.sssp(sources, weight="toll")) == nx.multi_source_dijkstra_path_length(
        case.graph, sources, weight="toll"
    )
    for search, weight in ((case.g.bfs, None), (case.g.sssp, "weight")):
        expected = {(source, *row) for source in sources for row in search_tree(case.graph, source, weight)}
        assert set(search(sources, each=True, parents=True)) == expected


def test_shortest_path(case):
    tree = {vertex: (distance, parent) for vertex, distance, parent in search_tree(case.graph, case.source, "weight")}
    target, edges = max(tree, key=lambda vertex: (tree[vertex][0], vertex)), case.g.edges().fetchall()
    expected, vertex = [], target
    while vertex is not None:
        distance, parent = tree[vertex]
        joining = [
            (e[3], e[0])
            for e in edges
            if e[1:3] == (parent, vertex) or (not case.directed and e[1:3] == (vertex, parent))
        ]
        expected.insert(0, (vertex, min(joining)[1] if joining else None, distance))
        vertex = parent
    assert case.g.shortest_path(case.source, target).fetchall() == [(n, *row) for n, row in enumerate(expected)]
    assert case.g.shortest_path(case.source, case.vertices[-1]).fetchall() == []


def test_closure(case):
    arcs = case.graph.to_directed()
    lengths = dict(nx.all_pairs_dijkstra_path_length(arcs))
    walks = {}
    for u, v, weight in arcs.edges(data="weight"):
        for w, rest in lengths[v].items():
            walks[u, w] = min(walks.get((u, w), np.inf), weight + rest)
    assert entries(case.g.closure(semiring="min_plus")) == walks
    assert entries(case.g.closure(source=case.source)) == {pair: True for pair in walks if pair[0] == case.source}
    a = nx.to_numpy_array(case.graph, case.vertices, weight="toll")
    total = a + a @ a + a @ a @ a
    counts = {(case.vertices[i], case.vertices[j]): total[i, j] for i, j in zip(*total.nonzero(), strict=True)}
    assert entries(case.g.closure(semiring="plus_times", max_hops=3, weight="toll")) == counts


def test_degrees_and_components(case):
    counts = nx.to_numpy_array(case.graph, case.vertices, weight=None)
    assert set(case.g.degrees()) == set(zip(case.vertices, counts.sum(1), counts.sum(0), strict=True))
    assert entries(case.g.wcc()) == named_by_least(nx.connected_components(case.simple))


def test_pagerank(case):
    chosen = case.vertices[:2]
    exact = {"tol": 1e-13, "max_iter": 1000}
    assert_close(
        entries(case.g.pagerank(damping=0.5)), nx.pagerank(case.graph, 0.5, weight=None, **exact), tolerance=1e-6
    )
    found = entries(case.g.pagerank(damping=0.3, weight="weight", personalize=chosen, tolerance=1e-13))
    assert_close(found, nx.pagerank(case.graph, 0.3, dict.fromkeys(chosen, 1), **exact), tolerance=1e-6)
    found = entries(
        case.db.sql(
            "FROM pagerank(g, damping := 0.3, tolerance := 1e-13, personalize := (VALUES (?, 3), (?, 1)))", chosen
        )
    )
    assert_close(
        found,
        nx.pagerank(case.graph, 0.3, dict(zip(chosen, (3, 1), strict=True)), weight=None, **exact),
        tolerance=1e-6,
    )


def test_triangles_and_their_kin(case):
    simple, expected = case.simple, nx.triangles(case.simple)
    assert entries(case.g.triangles()) == expected
    assert case.g.triangle_count().fetchall() == [(sum(expected.values()) // 3,)]
    possible = {v: d * (d - 1) * (1 if case.directed else 0.5) for v, d in simple.degree}
    among = {v: case.plain.subgraph(simple[v]).number_of_edges() / possible[v] if possible[v] else 0.0 for v in simple}
    assert_close(
        entries(case.g.lcc()), among if case.directed else {v: float(c) for v, c in nx.clustering(simple).items()}
    )
    scores = nx.jaccard_coefficient(simple, list(itertools.combinations(sorted(simple), 2)))
    assert_close(entries(case.g.jaccard()), {(u, v): score for u, v, score in scores if score})
    for k in (2, 3, 4):
        assert set(case.g.k_truss(k)) == {tuple(sorted(edge)) for edge in nx.k_truss(simple, k).edges}


def test_label_propagation(case):
    label = {vertex: vertex for vertex in case.vertices}
    for _ in range(3):
        votes = {v: [label[u] for u in nx.all_neighbors(case.plain, v)] for v in label}
        label = {
            v: min(cast, key=lambda one, cast=cast: (-cast.count(one), one), default=label[v])
            for v, cast in votes.items()
        }
    assert entries(case.g.cdlp(iterations=3)) == label


def test_laplacian(case):
    expected = nx.laplacian_matrix(case.undirected(), case.vertices, weight="toll").todok()
    assert entries(case.g.laplacian(weight="toll")) == {
        (case.vertices[i], case.vertices[j]): v for (i, j), v in expected.items() if v
    }


def test_kernel_only_algorithms(kernel_case):
    case = kernel_case
    assert entries(case.g.scc()) == named_by_least(nx.strongly_connected_components(case.graph.to_directed()))
    assert entries(case.g.k_core()) == nx.core_number(case.simple)
    assert_close(entries(case.g.betweenness()), nx.betweenness_centrality(case.plain, normalized=False))
    some = case.vertices[:3]
    assert_close(
        entries(case.g.betweenness(source=some)), nx.betweenness_centrality_subset(case.plain, some, case.vertices)
    )
    forest, best = case.g.msf().fetchall(), nx.minimum_spanning_tree(case.undirected())
    assert (len(forest), sum(edge[3] for edge in forest)) == (best.number_of_edges(), best.size("weight"))
    assert set(forest) <= {edge[:4] for edge in case.g.edges()}
    assert nx.is_forest(nx.MultiGraph([edge[1:3] for edge in forest]))


@pytest.mark.parametrize("resolution", [1, 2.5])
def test_louvain_is_as_good_as_networkx(kernel_case, resolution):
    graph, found = (kernel_case.undirected(), entries(kernel_case.g.louvain(weight="toll", resolution=resolution)))
    groups = list(nx.utils.groups(found).values())
    theirs = nx.community.louvain_communities(graph, "toll", resolution, seed=1)
    ours, reference = (nx.community.modularity(graph, split, "toll", resolution) for split in (groups, theirs))
    assert ours >= reference - 0.01
    assert found == named_by_least(groups) == entries(kernel_case.g.louvain(weight="toll", resolution=resolution))


@pytest.mark.parametrize("seed", seeds(4))
def test_negative_weights(on_engine, seed):
    draw = random.Random(seed)
    # Weights of the form w + p[u] - p[v] leave every cycle at w's length.
    potential = [draw.randrange(9) for _ in range(12)]
    edges = [
        (u, v, draw.randrange(3) + potential[u] - potential[v])
        for u, v in (draw.choices(range(12), k=2) for _ in range(40))
    ]
    graph, source = nx.MultiDiGraph(), edges[0][0]
    graph.add_weighted_edges_from(edges)
    found = entries(on_engine.sql(f"FROM sssp((VALUES {', '.join(map(str, edges))}), {source})"))
    assert found == nx.single_source_bellman_ford_path_length(graph, source)


@pytest.mark.parametrize("seed", seeds(4))
def test_hypergraph_calls(on_engine, seed):
    draw, db = random.Random(seed), on_engine
    sides = [
        (draw.sample(range(12), draw.randint(1, 2)), draw.sample(range(12), draw.randint(1, 3))) for _ in range(14)
    ]
    db.sql(f"CREATE HYPERGRAPH h FROM (VALUES {', '.join(map(str, sides))}) t(src, dst)")
    h, members = db.graph("h"), xgi.Hypergraph({n: {*tail, *head} for n, (tail, head) in enumerate(sides, 1)})
    lines = xgi.to_line_graph(members, s=2, weights="absolute").to_directed()
    assert entries(h.line_graph(s=2)) == {(u, v): weight for u, v, weight in lines.edges(data="weight")}
    shared, names = xgi.adjacency_matrix(members, weighted=True, index=True)
    assert entries(h.clique_expansion()) == {(names[i], names[j]): v for (i, j), v in shared.todok().items() if v}
    source = sides[0][0]
    level = dict.fromkeys(source, 0)
    for depth in range(1, 13):
        level = {v: depth for tail, head in sides if set(tail) <= set(level) for v in head} | level
    assert entries(h.b_reach(source)) == level
    arcs = nx.DiGraph((u, v) for tail, head in sides for u in tail for v in head)
    assert entries(h.bfs(source[0])) == nx.single_source_shortest_path_length(arcs, source[0])


@pytest.mark.parametrize("directed", [True, False])
def test_fused_kernels_match_their_plans_on_a_graph_large_enough_for_threads(db, directed):
    edges = "(SELECT src, dst, hash(src, dst) % 50 / 4 AS weight FROM kronecker_graph(14, 40))"
    db.sql(f"CREATE GRAPH g FROM {edges} WITH (directed = {directed})")
    hub = one(db, "SELECT mode(src) FROM g.edges")
    some = "(SELECT vertex FROM g.vertices ORDER BY vertex LIMIT 70)"
    calls = [
        f"bfs(g, {hub}, parents := true)",
        f"sssp(g, {hub})",
        "wcc(g)",
        f"bfs((FROM g.edges WHERE edge % 20 = 0), {hub})",
    ]
    calls += [
        f"(SELECT source, level, count(*), sum(vertex) FROM bfs(g, {some}, each := true, max_hops := 1) GROUP BY ALL)"
    ]
    calls += [
        "(SELECT vertex, round(rank * 1e6, 4) FROM pagerank(g, iterations := 3, weight := 'weight'))",
        "triangles((FROM g.edges WHERE edge % 8 = 0))",
    ]
    for call in calls:
        expected = rows(db, f"SET engine = 'duckdb'; FROM {call}")
        # A directed search pushes until its transpose has come to pay.
        for _ in range(5 if call == calls[0] else 1):
            assert rows(db, f"SET engine = 'numba'; FROM {call}") == expected, call


def test_a_long_thin_graph(db):
    db.sql(
        "CREATE GRAPH g FROM grid_graph(2, 100000); INSERT INTO g.edges (src, "
        "dst) VALUES (199999, 0); SET engine = 'numba'"
    )
    assert one(db, "SELECT max(level) FROM bfs(g, 0)") == one(db, "SELECT max(distance) FROM sssp(g, 0)") == 100_000
    assert one(db, "SELECT count(*) FROM shortest_path(g, 0, 199999)") == 100_001
    assert one(db, "SELECT max(component) FROM scc(g)") == one(db, "SELECT max(component) FROM wcc(g)") == 0


def test_betweenness_survives_more_paths_than_a_double_can_count(db):
    ladder = "(SELECT range // 4 * 2 + range % 2, range // 4 * 2 + 2 + range // 2 % 2 FROM range(4400))"
    assert one(db, f"SELECT centrality FROM betweenness({ladder}, source := 0) WHERE vertex = 2") == pytest.approx(1099)


def test_the_empty_graph(db):
    db.sql("CREATE GRAPH g; CREATE GRAPH lonely WITH (vertices = (VALUES ('a'))); SET engine = 'numba'")
    for name in ("degrees", "pagerank", "wcc", "scc", "triangles", "lcc", "cdlp", "k_core", "betweenness", "louvain"):
        assert (len(db.sql(f"FROM {name}(g)")), len(db.sql(f"FROM {name}(lonely)"))) == (0, 1), name
    for name in ("closure", "jaccard", "msf", "laplacian", "line_graph", "clique_expansion"):
        assert len(db.sql(f"FROM {name}(g)")) == len(db.sql(f"FROM {name}(lonely)")) == 0, name


def test_generators(db):
    assert rows(db, "FROM grid_graph(2, 2)") == [(0, 1), (0, 2), (1, 3), (2, 3)]
    assert set(db.sql("FROM erdos_renyi(4, 12)")) == set(itertools.permutations(range(4), 2))
    first, again, other = (db.sql("FROM kronecker_graph(10, 4, seed := ?)", [seed]).fetchall() for seed in (1, 1, 2))
    assert first == again != other and len(first) == 4096
    # The busiest source takes the top half, of odds .76, at each of the ten levels.
    assert one(
        db, "SELECT count(*) AS n FROM kronecker_graph(10, 400) GROUP BY src ORDER BY n DESC LIMIT 1"
    ) == pytest.approx(409_600 * 0.76**10, rel=0.03)
    with pytest.raises(gbstore.ProgrammingError, match="room for 12 edges"):
        db.sql("FROM erdos_renyi(4, 13)")
