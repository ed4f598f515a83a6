"""Each algorithm as a method. `make methods` writes this file from query/algorithms/; do not edit it."""

from abc import ABC, abstractmethod
from typing import Any

from gbstore.result import Result


class AlgorithmMethods(ABC):
    @abstractmethod
    def _run(self, name: str, *arguments: Any, **options: Any) -> Result: ...

    def neighbors(self, source: Any, *, direction: str = "out", directed: bool | None = None) -> Result:
        """Each distinct `vertex` that an edge joins `source` to.

        `source` is a key or several. `direction` is 'out', 'in' or 'both'. An unknown source is a ProgrammingError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("neighbors", source, direction=direction, directed=directed)

    def bfs(
        self,
        source: Any,
        *,
        max_hops: int | None = None,
        direction: str = "out",
        parents: bool = False,
        each: bool = False,
        directed: bool | None = None,
    ) -> Result:
        """Each `vertex` that `source` reaches, and its `level`: the fewest hops to it.

        `source` is a key or several, and an unknown one is a ProgrammingError. The search stops after `max_hops`.
        `direction` is 'out', 'in' or 'both'. `parents` adds the `parent` that each vertex is reached from.
        `each` searches from every source apart, and adds a `source` column.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run(
            "bfs", source, max_hops=max_hops, direction=direction, parents=parents, each=each, directed=directed
        )

    def sssp(
        self,
        source: Any,
        *,
        weight: str | None = None,
        direction: str = "out",
        parents: bool = False,
        each: bool = False,
        max_distance: float | None = None,
        directed: bool | None = None,
    ) -> Result:
        """Each `vertex` that `source` reaches, and its least `distance`, up to `max_distance`.

        `weight` names a column to use for the lengths. `direction` is 'out', 'in' or 'both'. `parents` adds the
        `parent` on a shortest path. `each` searches from every source apart, and adds a `source` column.
        A NULL or NaN weight, or a negative cycle within reach, is a DataError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run(
            "sssp",
            source,
            weight=weight,
            direction=direction,
            parents=parents,
            each=each,
            max_distance=max_distance,
            directed=directed,
        )

    def shortest_path(
        self,
        source: Any,
        target: Any,
        *,
        weight: str | None = None,
        max_hops: int | None = None,
        direction: str = "out",
        weighted: bool = True,
        directed: bool | None = None,
    ) -> Result:
        """The cheapest path from `source` to `target`, as `step, vertex, edge, distance`; no rows if there is none.

        `weight` names a column to use for the lengths; with `weighted` false, every edge counts as 1. With `max_hops`,
        it is the cheapest of the paths that short, and no weight may be negative. `direction` is 'out', 'in' or 'both'.
        Ties go to the fewest hops, then the least vertex, then the least edge.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run(
            "shortest_path",
            source,
            target,
            weight=weight,
            max_hops=max_hops,
            direction=direction,
            weighted=weighted,
            directed=directed,
        )

    def closure(
        self,
        *,
        semiring: str = "or_pair",
        source: Any = None,
        max_hops: int | None = None,
        weight: str | None = None,
        directed: bool | None = None,
    ) -> Result:
        """A ⊕ A² ⊕ A³ ⊕ … under `semiring`, as `i, j, v`. By default that is who reaches whom.

        `source` chooses the rows, `max_hops` the highest power, and `weight` the column of values. A sum that a cycle
        keeps adding to is a DataError, unless `max_hops` is given.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run(
            "closure", semiring=semiring, source=source, max_hops=max_hops, weight=weight, directed=directed
        )

    def b_reach(self, source: Any, *, directed: bool | None = None) -> Result:
        """Each `vertex` that `source` reaches and its `level`, where a hyperedge needs all of its out-vertices.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("b_reach", source, directed=directed)

    def distances(self, pairs: Any, *, weight: str | None = None, directed: bool | None = None) -> Result:
        """For a table of origins and destinations, each `source, target` that a path joins, and its least `distance`.

        It counts hops, unless `weight` names a column of lengths.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("distances", pairs, weight=weight, directed=directed)

    def random_walks(
        self,
        length: int = 80,
        walks: int = 10,
        *,
        p: float = 1,
        q: float = 1,
        seed: int = 0,
        weight: str | None = None,
        directed: bool | None = None,
    ) -> Result:
        """`walks` walks from every vertex, each of up to `length` vertices, as `walk, step, vertex`, counted from 0.

        As in node2vec, a step back has the odds 1 / `p`, and one away from the last vertex's neighbours 1 / `q`.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("random_walks", length, walks, p=p, q=q, seed=seed, weight=weight, directed=directed)

    def degrees(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` with its `out_degree` and `in_degree`. Parallel edges all count.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("degrees", directed=directed)

    def pagerank(
        self,
        *,
        damping: float = 0.85,
        tolerance: float = 1e-08,
        iterations: int | None = None,
        personalize: Any = None,
        weight: str | None = None,
        directed: bool | None = None,
    ) -> Result:
        """Each `vertex` and its `rank`. The ranks sum to 1.

        `damping` is the chance of following an edge. It runs until the ranks move by less than `tolerance` in all, or
        for exactly `iterations`. `personalize` gives the vertices to restart at, or a vector of their weights.
        Edges count alike unless `weight` names a column; a negative weight is a DataError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run(
            "pagerank",
            damping=damping,
            tolerance=tolerance,
            iterations=iterations,
            personalize=personalize,
            weight=weight,
            directed=directed,
        )

    def betweenness(self, *, source: Any = None, weight: str | None = None, directed: bool | None = None) -> Result:
        """Each `vertex` and its `centrality`: its share of the shortest paths between others, not normalised.

        `source` limits the paths to those from some vertices. `weight` names a column of lengths, all above 0.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("betweenness", source=source, weight=weight, directed=directed)

    def closeness(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its `centrality`: one over its mean hops from those that reach it, times their share.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("closeness", directed=directed)

    def harmonic(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its `centrality`: the sum of one over its hops from each other vertex.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("harmonic", directed=directed)

    def eigenvector(
        self, *, weight: str | None = None, tolerance: float = 1e-06, directed: bool | None = None
    ) -> Result:
        """Each `vertex` and its `centrality`, which is in proportion to the sum of those that point at it.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("eigenvector", weight=weight, tolerance=tolerance, directed=directed)

    def katz(
        self,
        alpha: float = 0.1,
        beta: float = 1,
        *,
        weight: str | None = None,
        tolerance: float = 1e-06,
        directed: bool | None = None,
    ) -> Result:
        """Each `vertex` and its `centrality`: `beta`, plus `alpha` times those that point at it, scaled to length 1.

        An `alpha` that is too large for the sums to converge is a DataError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("katz", alpha, beta, weight=weight, tolerance=tolerance, directed=directed)

    def hits(self, *, weight: str | None = None, tolerance: float = 1e-10, directed: bool | None = None) -> Result:
        """Each `vertex` with its scores as a `hub` and as an `authority`. Each kind sums to 1.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("hits", weight=weight, tolerance=tolerance, directed=directed)

    def wcc(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its weakly connected `component`, which is named by its least vertex.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("wcc", directed=directed)

    def scc(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its strongly connected `component`, which is named by its least vertex.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("scc", directed=directed)

    def cdlp(self, *, iterations: int = 10, directed: bool | None = None) -> Result:
        """Each `vertex` and its `label`, after `iterations` rounds of taking the commonest label among its neighbours.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("cdlp", iterations=iterations, directed=directed)

    def louvain(
        self, *, weight: str | None = None, resolution: float = 1, seed: int = 0, directed: bool | None = None
    ) -> Result:
        """Each `vertex` and its `community`, named by its least vertex, by the Louvain method.

        Direction is ignored, and edges count by their weights, or by the column `weight`. A higher `resolution` gives
        smaller communities. One `seed` always gives the same answer.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("louvain", weight=weight, resolution=resolution, seed=seed, directed=directed)

    def leiden(
        self, *, weight: str | None = None, resolution: float = 1, seed: int = 0, directed: bool | None = None
    ) -> Result:
        """Each `vertex` and its `community`, as for `louvain`, by the Leiden method. Each one is connected.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("leiden", weight=weight, resolution=resolution, seed=seed, directed=directed)

    def modularity(
        self, communities: Any, *, weight: str | None = None, resolution: float = 1, directed: bool | None = None
    ) -> Result:
        """The `modularity` of a table that gives each vertex its community, such as the result of `louvain`.

        As there, direction is ignored and edges count by their weights. A vertex with no community is a DataError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("modularity", communities, weight=weight, resolution=resolution, directed=directed)

    def msf(self, *, weight: str | None = None, directed: bool | None = None) -> Result:
        """The edges of a minimum spanning forest, as `edge, src, dst, weight`.

        Direction is ignored. `weight` names a column to use in place of the graph's own weights.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("msf", weight=weight, directed=directed)

    def topological_sort(self, *, directed: bool | None = None) -> Result:
        """Each `vertex`, its `position` from 0 in an order in which every edge leads forward, and its `level`.

        The level is the longest path to it, and in one the least vertex is first. A cycle is a DataError.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("topological_sort", directed=directed)

    def bridges(self, *, directed: bool | None = None) -> Result:
        """The edges that lie on no cycle, as `edge, src, dst`. Direction is ignored, and a parallel edge is no bridge.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("bridges", directed=directed)

    def articulation_points(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` whose removal would split its component. Direction is ignored.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("articulation_points", directed=directed)

    def max_flow(self, source: Any, target: Any, *, weight: str | None = None, directed: bool | None = None) -> Result:
        """Every edge as `edge, src, dst`, and its `flow` in a greatest flow from `source` to `target`.

        The weights, or the column `weight`, are the capacities. An undirected edge's flow may be negative.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("max_flow", source, target, weight=weight, directed=directed)

    def triangles(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and the number of `triangles` at it, in the simple undirected graph.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("triangles", directed=directed)

    def triangle_count(self, *, directed: bool | None = None) -> Result:
        """One row, with the number of `triangles` in the simple undirected graph.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("triangle_count", directed=directed)

    def lcc(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its clustering `coefficient`: the share of the possible edges that its neighbours have.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("lcc", directed=directed)

    def k_core(self, *, directed: bool | None = None) -> Result:
        """Each `vertex` and its `core`: the highest k for which it is in a subgraph where every degree is at least k.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("k_core", directed=directed)

    def k_truss(self, k: int, *, directed: bool | None = None) -> Result:
        """The pairs `src, dst` of the largest subgraph in which every edge is in `k` - 2 triangles or more.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("k_truss", k, directed=directed)

    def jaccard(self, *, directed: bool | None = None) -> Result:
        """For vertices `i` < `j` with a neighbour in common, the share `v` of their neighbours that both have.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("jaccard", directed=directed)

    def similar(self, source: Any, *, metric: str = "jaccard", k: int = 10, directed: bool | None = None) -> Result:
        """For each `source`, the `k` other vertices that share most of its neighbours, as `source, vertex, score`.

        `metric` is 'jaccard', 'cosine', 'adamic_adar' or 'common'. Direction is ignored; the least vertex wins a tie.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("similar", source, metric=metric, k=k, directed=directed)

    def laplacian(self, *, weight: str | None = None, directed: bool | None = None) -> Result:
        """The Laplacian matrix D - A of the undirected graph, as `i, j, v`. `weight` names another column of weights.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("laplacian", weight=weight, directed=directed)

    def line_graph(self, *, s: int = 1, directed: bool | None = None) -> Result:
        """The edges `i` and `j` that share at least `s` vertices, and how many, `v`, they share.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("line_graph", s=s, directed=directed)

    def clique_expansion(self, *, directed: bool | None = None) -> Result:
        """The vertices `i` and `j` that share a hyperedge, and how many, `v`, they share.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("clique_expansion", directed=directed)

    def hyperdegrees(self, *, directed: bool | None = None) -> Result:
        """Each `vertex`, with the hyperedges that leave it, `out_degree`, and that enter it, `in_degree`.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("hyperdegrees", directed=directed)

    def s_components(self, s: int = 1, *, directed: bool | None = None) -> Result:
        """Each `edge` and its `component`, named by its least edge. Edges that share `s` vertices or more are joined.

        With `directed` false, every edge is taken to run both ways.
        """
        return self._run("s_components", s, directed=directed)
