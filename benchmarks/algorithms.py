"""The algorithms that an analyst runs once: the first call on a stored graph, with nothing derived from it yet."""

import statistics
import tempfile
from pathlib import Path

import igraph
import networkit as nk
import numpy as np

import gbstore
from benchmarks.graphs import kronecker, road
from benchmarks.timing import once

_ROUNDS = 3


def _first_call(path, call):
    """On a new connection, so that the index is read from the file. The kernels are compiled."""
    with gbstore.connect(path, config={"engine": "numba"}) as db:
        return once(lambda: db.sql(f"FROM {call}").to_arrow())


def _peers(sample):
    pairs = np.stack([sample.src, sample.dst], axis=1)
    ig, weights = igraph.Graph(sample.n, pairs), sample.weight.astype(float)
    plain = nk.GraphFromCoo((sample.src.astype(np.uint64), sample.dst.astype(np.uint64)), sample.n)
    weighted = nk.GraphFromCoo(
        (weights, (sample.src.astype(np.uint64), sample.dst.astype(np.uint64))), sample.n, weighted=True
    )
    plain.indexEdges()

    def found(method):
        return method.run().getPartition().getVector()

    return ig, {
        "cdlp(g)": (1.5, {"NetworKit": lambda: nk.community.PLP(plain, maxIterations=10).run()}),
        "louvain(g)": (1.5, {"NetworKit": lambda: found(nk.community.PLM(weighted, True))}),
        "leiden(g)": (1.5, {"igraph": lambda: ig.community_leiden("modularity", weights).membership}),
        "k_core(g)": (1.5, {"igraph": ig.coreness, "NetworKit": lambda: nk.centrality.CoreDecomposition(plain).run()}),
        "msf(g)": (
            1.5,
            {
                "NetworKit": lambda: nk.graph.KruskalMSF(weighted).run(),
                "igraph": lambda: ig.spanning_tree(weights, False),
            },
        ),
        "scc(g)": (1, {"igraph": ig.as_directed().connected_components}),
        "k_truss(g, 5)": (0.5, {"NetworKit's triangles": lambda: nk.sparsification.TriangleEdgeScore(plain).run()}),
    }


def _race(report, path, job, call, goal, peers, score=None):
    _first_call(path, call)
    runs = {"gbstore": [_first_call(path, call) for _ in range(_ROUNDS)]}
    runs |= {name: [once(work) for _ in range(_ROUNDS)] for name, work in peers.items()}
    if score:
        table = runs["gbstore"][0][1].sort_by("vertex")
        parts = {name: found[0][1] for name, found in runs.items()} | {"gbstore": table["community"].to_pylist()}
        job += f" (modularity {', '.join(f'{score(part):.4f}' for part in parts.values())})"
    report.against_peers(job, {name: statistics.median(t for t, _ in found) for name, found in runs.items()}, goal)


def algorithms(report):
    with tempfile.TemporaryDirectory() as folder:
        for name, sample in (
            ("Kronecker 17", kronecker(17, 16)),
            ("road", road()),
            ("Kronecker 14", kronecker(14, 16)),
        ):
            path, (ig, jobs) = Path(folder) / f"{name}.db", _peers(sample)
            sample.store(gbstore.connect(path)).close()
            if name == "Kronecker 14":
                jobs = {"harmonic(g)": (10, {"igraph": ig.harmonic_centrality})}
            for call, (goal, peers) in jobs.items():

                def score(part, ig=ig, sample=sample):
                    return ig.modularity(part, sample.weight.astype(float))

                _race(report, path, f"{call}, {name}", call, goal, peers, score if call[0] == "l" else None)


PARTS = {"algorithms": algorithms}
