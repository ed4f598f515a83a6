"""The algorithms that an analyst runs once: the first call on a stored graph, with nothing derived from it yet."""

import statistics
import tempfile
from pathlib import Path

import igraph
import networkit as nk
import numpy as np

import gbstore
from benchmarks.graphs import Sample, kronecker, road
from benchmarks.timing import once, shown

_ROUNDS = 3


def _first_calls(sample, directed, path, call):
    """Once right after the graph is stored, which leaves its index in memory, and once on a new connection."""
    settings, query = {"engine": "numba"}, f"FROM {call}"
    path.unlink(missing_ok=True)
    with gbstore.connect(path, config=settings) as db:
        sample.store(db, directed=directed)
        seconds, answer = once(lambda: db.sql(query).to_arrow())
    with gbstore.connect(path, config=settings) as db:
        return seconds, answer, once(lambda: db.sql(query).to_arrow())[0]


def _partition(method):
    return method.run().getPartition().getVector()


def _peers(sample, directed):
    """For each call, its goal and its peers."""
    ends, weights = (sample.src.astype(np.uint64), sample.dst.astype(np.uint64)), sample.weight
    ig = igraph.Graph(sample.n, np.stack([sample.src, sample.dst], axis=1), directed=directed)
    plain = nk.GraphFromCoo(ends, sample.n, directed=directed)
    if directed:
        strong = nk.components.StronglyConnectedComponents
        return ig, {"scc(g)": (1, {"igraph": ig.connected_components, "NetworKit": lambda: strong(plain).run()})}
    weighted = nk.GraphFromCoo((weights, ends), sample.n, weighted=True)
    plain.indexEdges()
    jobs = {
        "louvain(g)": (
            1.5,
            lambda: ig.community_multilevel(weights).membership,
            lambda: _partition(nk.community.PLM(weighted, True)),
        ),
        "leiden(g)": (
            1.5,
            lambda: ig.community_leiden("modularity", weights).membership,
            lambda: _partition(nk.community.ParallelLeiden(weighted)),
        ),
        "k_core(g)": (1.5, ig.coreness, lambda: nk.centrality.CoreDecomposition(plain).run()),
        "msf(g)": (1.5, lambda: ig.spanning_tree(weights, False), lambda: nk.graph.KruskalMSF(weighted).run()),
    }
    found = {call: (goal, {"igraph": first, "NetworKit": second}) for call, (goal, first, second) in jobs.items()}
    # igraph's label propagation and NetworKit's harmonic centrality take minutes, and are far behind the other's.
    return ig, found | {
        "cdlp(g)": (1.5, {"NetworKit": lambda: nk.community.PLP(plain, maxIterations=10).run()}),
        "harmonic(g)": (10, {"igraph": ig.harmonic_centrality}),
        "k_truss(g, 5)": (0.5, {"NetworKit's triangles": lambda: nk.sparsification.TriangleEdgeScore(plain).run()}),
    }


def _race(report, sample, directed, path, call, goal, peers, ig):
    """They take turns. A peer that is three times slower than another is run once."""
    _first_calls(sample, directed, path, call)
    runs = {name: [] for name in ("gbstore", *peers)}
    for _ in range(_ROUNDS):
        runs["gbstore"].append(_first_calls(sample, directed, path, call))
        best = min((runs[name][0][0] for name in peers if runs[name]), default=0)
        for name, work in peers.items():
            if not runs[name] or runs[name][0][0] < 3 * best:
                runs[name].append(once(work))
    job = f"{call}, {sample.name}"
    if call.startswith(("louvain", "leiden")):
        parts = {name: found[0][1] for name, found in runs.items()}
        parts["gbstore"] = parts["gbstore"].sort_by("vertex")["community"].to_pylist()
        job += f" ({', '.join(f'{name} {ig.modularity(part, sample.weight):.4f}' for name, part in parts.items())})"
    times = {name: statistics.median(run[0] for run in found) for name, found in runs.items()}
    report.against_peers(job, times, goal, from_the_file=shown(statistics.median(run[2] for run in runs["gbstore"])))


def _turned_at_random(sample):
    turned = np.random.default_rng(2).random(len(sample.src)) < 0.5
    return Sample(sample.name, np.where(turned, sample.dst, sample.src), np.where(turned, sample.src, sample.dst))


def algorithms(report):
    calls = ("cdlp(g)", "louvain(g)", "leiden(g)", "k_core(g)", "msf(g)", "k_truss(g, 5)")
    samples = kronecker(17, 16), road()
    heats = [(sample, False, calls) for sample in samples]
    heats += [(_turned_at_random(sample), True, ["scc(g)"]) for sample in samples]
    with tempfile.TemporaryDirectory() as folder:
        for sample, directed, chosen in [*heats, (kronecker(14, 16), False, ["harmonic(g)"])]:
            ig, jobs = _peers(sample, directed)
            for call in chosen:
                _race(report, sample, directed, Path(folder) / "g.db", call, *jobs[call], ig)


PARTS = {"algorithms": algorithms}
