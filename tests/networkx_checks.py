"""NetworkX's own tests, from the installed package, with gbstore as the back end."""

import inspect
import os
import subprocess
import sys
from collections.abc import Iterator

import networkx as nx
import pytest

from gbstore.interop import networkx_backend

MODULES = [
    *(f"link_analysis.tests.test_{name}" for name in ("pagerank", "hits")),
    *(f"components.tests.test_{kind}connected" for kind in ("", "weakly_", "strongly_", "bi")),
    *(
        f"centrality.tests.test_{name}_centrality"
        for name in ("betweenness", "closeness", "harmonic", "eigenvector", "katz", "degree")
    ),
    *(
        "shortest_paths.tests.test_unweighted",
        "shortest_paths.tests.test_weighted",
        "tests.test_cluster",
        "tests.test_core",
        "tests.test_bridges",
        "tests.test_dag",
        "traversal.tests.test_bfs",
        "community.tests.test_quality",
        "flow.tests.test_maxflow",
    ),
]


@pytest.mark.parametrize("module", MODULES)
def test_networkxs_own(module, tmp_path):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "-p",
        "no:cacheprovider",
        "--pyargs",
        f"networkx.algorithms.{module}",
    ]
    settings = {"NETWORKX_TEST_BACKEND": "gbstore", "NETWORKX_FALLBACK_TO_NX": "True"}
    done = subprocess.run(command, cwd=tmp_path, env={**os.environ, **settings}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]


def test_a_stored_graph_goes_straight_to_networkx(db):
    club = nx.karate_club_graph()
    db.register("club", club)
    db.sql("CREATE GRAPH g FROM club")
    for graph, options in ((db.graph("g"), {}), (club, {"backend": "gbstore"})):
        for function in (nx.pagerank, nx.betweenness_centrality, nx.core_number, nx.triangles):
            assert function(graph, **options) == pytest.approx(function(club))
        assert nx.single_source_dijkstra_path_length(graph, 0, **options) == nx.single_source_dijkstra_path_length(
            club, 0
        )
        with pytest.raises(NotImplementedError):
            nx.betweenness_centrality(graph, k=3, **options)
    assert networkx_backend.convert_to_nx(db.graph("g")).edges == club.edges


ARGUMENTS = {"source": 0, "target": 7, "sources": [0, 9], "n": 3, "k": 3, "distance": 2, "_s": 0, "_t": 5}
ARGUMENTS |= {"communities": [set(range(10)), set(range(10, 30))]}
OPTIONS = {"maximum_flow_value": {"capacity": "weight"}}


def plain(answer):
    if isinstance(answer, nx.Graph):
        return sorted(map(sorted, answer.edges)), sorted(answer)
    return sorted(sorted(x) if isinstance(x, set) else x for x in answer) if isinstance(answer, Iterator) else answer


@pytest.mark.parametrize("name", networkx_backend.FUNCTIONS)
def test_each_function_answers_for_a_stored_graph(db, name):
    """NetworkX's own tests would pass if we declined everything."""
    function, answered = getattr(nx, name, None) or getattr(nx.community, name), 0
    needed = [p.name for p in inspect.signature(function).parameters.values() if p.default is p.empty][1:]
    arguments, options = [ARGUMENTS[each] for each in needed if each in ARGUMENTS], OPTIONS.get(name, {})
    for directed in (False, True):
        graph = nx.gnm_random_graph(30, 62, seed=2, directed=directed)
        nx.add_path(graph, [0, 1, 7])
        nx.set_edge_attributes(graph, {(a, b): 1 + (a * b) % 5 for a, b in graph.edges}, "weight")
        db.register("given", graph)
        db.sql("CREATE OR REPLACE GRAPH g FROM given")
        try:
            found = plain(function(db.graph("g"), *arguments, **options))
        except (NotImplementedError, nx.NetworkXNotImplemented):
            continue
        expected, answered = plain(function(graph, *arguments, **options)), answered + 1
        for ours, theirs in zip(found, expected, strict=True) if name == "hits" else [(found, expected)]:
            assert ours == (pytest.approx(theirs, abs=1e-4) if isinstance(theirs, dict | float) else theirs)
    assert answered
