"""NetworkX's own tests, from the installed package, with gbstore as the back end."""

import os
import subprocess
import sys

import networkx as nx
import pytest

from gbstore.interop import networkx_backend

MODULES = [
    "link_analysis.tests.test_pagerank",
    *(f"components.tests.test_{kind}connected" for kind in ("", "weakly_", "strongly_", "bi")),
    *(f"centrality.tests.test_{name}_centrality" for name in ("betweenness", "closeness", "harmonic")),
    *(
        "shortest_paths.tests.test_unweighted",
        "shortest_paths.tests.test_weighted",
        "tests.test_cluster",
        "tests.test_core",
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
