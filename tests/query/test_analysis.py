"""Centralities, communities, orders, cuts, flows and walks, against NetworkX, igraph and XGI on random multigraphs."""

from collections import Counter, defaultdict
from itertools import pairwise
from math import sqrt
from random import Random

import igraph
import networkx as nx
import pytest
import xgi
from support import assert_close, entries, one, rows, seeds

import gbstore


@pytest.fixture(params=seeds(2))
def graph(request, db):
    """With parallel edges, self-loops, isolated vertices and several components. It is stored as g."""
    random = Random(request.param)
    made = nx.MultiDiGraph() if request.param % 2 else nx.MultiGraph()
    made.add_nodes_from(range(30))
    for low, high, count in ((0, 8, 30), (5, 18, 20), (20, 27, 7)):
        for _ in range(count):
            made.add_edge(random.randrange(low, high), random.randrange(low, high), weight=random.randint(1, 4))
    db.register("given", made)
    db.sql("CREATE GRAPH g FROM given")
    return made


def merged(graph, fold, weighted=True, kind=None):
    simple, weights = (kind or (nx.DiGraph if graph.is_directed() else nx.Graph))(), defaultdict(list)
    simple.add_nodes_from(graph)
    for a, b, weight in graph.edges(data="weight"):
        weights[(a, b) if simple.is_directed() else (min(a, b), max(a, b))].append(weight if weighted else 1)
    simple.add_weighted_edges_from((*ends, fold(found)) for ends, found in weights.items())
    return simple


def test_centralities_of_distance(db, graph):
    assert_close(entries(db.sql("FROM closeness(g)")), nx.closeness_centrality(graph))
    assert_close(entries(db.sql("FROM harmonic(g)")), {v: float(x) for v, x in nx.harmonic_centrality(graph).items()})
    expected = nx.betweenness_centrality(merged(graph, min), weight="weight", normalized=False)
    assert_close(entries(db.sql("FROM betweenness(g, weight := 'weight')")), expected)


def test_more_sources_than_one_word_holds(db):
    db.sql("CREATE GRAPH g FROM erdos_renyi(1100, 2500)")
    other = igraph.Graph.from_networkx(db.graph("g").to_networkx())
    expected = dict(zip(other.vs["_nx_name"], other.harmonic_centrality(mode="in", normalized=False), strict=True))
    assert_close(entries(db.sql("FROM harmonic(g)")), expected)


def test_spectral_centralities(db, graph):
    counts, sums = merged(graph, sum, weighted=False), merged(graph, sum)
    assert_close(entries(db.sql("FROM eigenvector(g)")), nx.eigenvector_centrality(counts, 1000, weight="weight"))
    assert_close(
        entries(db.sql("FROM katz(g, 0.01, weight := 'weight')")), nx.katz_centrality(sums, 0.01, weight="weight")
    )
    for column, expected in zip(("hub", "authority"), nx.hits(counts), strict=True):
        assert entries(db.sql(f"SELECT vertex, {column} FROM hits(g)")) == pytest.approx(expected, abs=1e-6)


def test_katz_says_when_it_diverges(db):
    with pytest.raises(gbstore.DataError, match="alpha must be below"):
        db.sql("SET engine = 'numba'; FROM katz((VALUES (1, 2), (2, 1)), 1.5)")


@pytest.mark.parametrize("method", ["louvain", "leiden"])
def test_communities_and_their_modularity(db, graph, method):
    simple, members = merged(graph, sum, kind=nx.Graph), defaultdict(set)
    for vertex, community in db.sql(f"FROM {method}(g)"):
        members[community].add(vertex)
    found = nx.community.modularity(simple, members.values())
    assert one(db, f"FROM modularity(g, {method}(g))") == pytest.approx(found)
    assert found >= nx.community.modularity(simple, nx.community.louvain_communities(simple, seed=0)) - 0.005
    assert method == "louvain" or all(nx.is_connected(simple.subgraph(part)) for part in members.values())
    huge = "(SELECT src, dst, weight * 2.0 ** 900 AS weight FROM g.edges)"
    assert rows(db, f"FROM {method}({huge}, directed := false)") == rows(
        db, f"FROM {method}((FROM g.edges), directed := false)"
    )
    with pytest.raises(gbstore.DataError, match="vertex 3 has no community"):
        db.sql("FROM modularity(g, (FROM wcc(g) WHERE vertex <> 3))")


@pytest.mark.parametrize("metric", ["jaccard", "cosine", "adamic_adar", "common"])
def test_similar(db, graph, metric):
    simple = nx.Graph(graph)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    shared = {v: count for v in simple if v != 6 and (count := len(nx.common_neighbors(simple, 6, v)))}
    score = {
        "jaccard": lambda v: next(nx.jaccard_coefficient(simple, [(6, v)]))[2],
        "adamic_adar": lambda v: next(nx.adamic_adar_index(simple, [(6, v)]))[2],
        "cosine": lambda v: shared[v] / sqrt(simple.degree[6] * simple.degree[v]),
        "common": shared.get,
    }[metric]
    best = sorted(shared, key=lambda v: (-round(score(v), 9), v))[:4]
    assert_close(entries(db.graph("g").similar(6, metric=metric, k=4)), {(6, v): score(v) for v in best})


@pytest.mark.parametrize("weight", [None, "weight"])
def test_distances(db, graph, weight):
    pairs = [(a, b) for a in (0, 6, 21, 29) for b in (0, 12, 22)]
    lengths = dict(nx.shortest_path_length(graph, weight=weight))
    found = db.sql(f"FROM distances(g, (VALUES {str(pairs * 2)[1:-1]}), weight := ?)", [weight])
    assert entries(found) == {(a, b): lengths[a][b] for a, b in pairs if b in lengths[a]}


def test_topological_sort(db, graph):
    forward = nx.DiGraph((a, b) for a, b in db.sql("SELECT src, dst FROM g.edges WHERE src < dst"))
    order = [
        (vertex, level) for level, some in enumerate(nx.topological_generations(forward)) for vertex in sorted(some)
    ]
    found = db.sql("FROM topological_sort((FROM g.edges WHERE src < dst), directed := true)").fetchall()
    assert found == [(vertex, position, level) for position, (vertex, level) in enumerate(order)]
    with pytest.raises(gbstore.DataError, match="cycle 2 → 3 → 4 → 2$"):
        db.sql("FROM topological_sort((VALUES (1, 2), (2, 3), (3, 4), (4, 2), (4, 5)))")


def test_cuts(db, graph):
    either = nx.MultiGraph(list(graph.edges()))
    found = rows(db, "SELECT src, dst FROM bridges(g) JOIN g.edges USING (edge, src, dst)")
    assert Counter(map(frozenset, found)) == Counter(map(frozenset, nx.bridges(either)))
    assert {vertex for (vertex,) in db.sql("FROM articulation_points(g)")} == set(nx.articulation_points(either))


@pytest.mark.parametrize("target", [7, 12, 29])
def test_max_flow(db, graph, target):
    found, net = (
        rows(db, f"SELECT src, dst, flow, weight FROM max_flow(g, 1, {target}) JOIN g.edges USING (edge, src, dst)"),
        Counter(),
    )
    for a, b, flow, capacity in found:
        assert (0 if graph.is_directed() else -capacity) <= flow <= capacity
        net.update({a: -flow}), net.update({b: flow})
    value = nx.maximum_flow_value(merged(graph, sum), 1, target, capacity="weight")
    assert len(found) == len(graph.edges) and dict(+net) == ({target: value} if value else {}) and net[1] == -value


def test_random_walks_follow_edges_with_any_number_of_threads(db, graph):
    query, walks = "FROM random_walks(g, 6, 3, p := 0.5, q := 2, seed := 1) ORDER BY ALL", defaultdict(list)
    found = db.sql(query).fetchall()
    for walk, _, vertex in found:
        walks[walk].append(vertex)
    assert Counter(walk[0] for walk in walks.values()) == dict.fromkeys(graph, 3)
    assert all(graph.has_edge(*step) for walk in walks.values() for step in pairwise(walk))
    assert all(len(walk) == 6 or not graph[walk[-1]] for walk in walks.values())
    assert db.sql(f"SET threads = 1; {query}").fetchall() == found


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.5, 4), (100, 0.01)])
def test_random_walks_have_the_odds_of_node2vec(db, p, q, weighted):
    edges = "VALUES ('a', 'b', 2), ('b', 'c', 5), ('a', 'c', 1), ('b', 'd', 1), ('b', 'e', 0), ('b', '0', 0)"
    kept = f"FROM ({edges}) t(a, b, weight) WHERE weight > 0 OR {weighted}"
    db.sql(f"CREATE GRAPH g FROM ({kept}) WITH (directed = false)")
    call = f"random_walks(g, 3, 20000, p := {p}, q := {q}" + ", weight := 'weight'" * weighted
    walks = f"SELECT list(vertex ORDER BY step) AS w FROM {call}) GROUP BY walk"
    third = entries(
        db.sql(f"SELECT w[3], count(*) / sum(count(*)) OVER () FROM ({walks}) WHERE w[:2] = ['a', 'b'] GROUP BY 1")
    )
    odds = {"a": 2**weighted / p, "c": 5**weighted, "d": 1 / q}
    assert set(third) <= set(odds)
    assert [third.get(v, 0) for v in odds] == pytest.approx([x / sum(odds.values()) for x in odds.values()], abs=0.02)


@pytest.mark.parametrize("seed", seeds(1))
def test_hypergraph_degrees_and_components(on_engine, seed):
    random = Random(seed)
    other = xgi.Hypergraph([random.sample(range(25), random.randint(1, 5)) for _ in range(16)])
    on_engine.register("given", {"edge": list(other.edges), "vertex": list(map(list, other.edges.members()))})
    on_engine.sql("CREATE HYPERGRAPH h FROM given")
    assert entries(on_engine.sql("SELECT vertex, out_degree FROM hyperdegrees(h)")) == other.nodes.degree.asdict()
    for s in (1, 2):
        expected = {edge: min(part) for part in nx.connected_components(xgi.to_line_graph(other, s)) for edge in part}
        assert entries(on_engine.sql(f"FROM s_components(h, {s})")) == expected
