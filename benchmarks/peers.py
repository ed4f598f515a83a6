"""Each peer at its best, on a graph that it already holds in its own form. Each function returns the work to time."""

import graphblas as gb
import networkit as nk
import numpy as np
import pyarrow as pa
import ursa
from scipy.sparse import csgraph


def as_graphblas(sample, pattern=False):
    matrix = gb.io.from_scipy_sparse(sample.csr)
    return matrix.apply(gb.unary.one[bool]).new(bool) if pattern else matrix


def as_networkit(sample, weighted=False):
    ends = (sample.src.astype(np.uint64), sample.dst.astype(np.uint64))
    return nk.GraphFromCoo((sample.weight, ends) if weighted else ends, sample.n, weighted=weighted)


def as_ursa(sample, both_ways):
    src, dst = sample.src, sample.dst
    if both_ways:
        src, dst = np.concatenate([src, dst]), np.concatenate([dst, src])
    return ursa.from_arrow(pa.table({"s": src, "d": dst}), src="s", dst="d")


def suitesparse_bfs(matrix, source):
    """any_pair under a complemented mask, pulling once the frontier passes n/64."""
    n, semiring = matrix.nrows, gb.semiring.any_pair[bool]
    level, frontier = gb.Vector(np.int32, n), gb.Vector(bool, n)
    frontier[source] = True
    depth = 0
    while size := frontier.nvals:
        level(frontier.S) << depth
        step = matrix.mxv(frontier, semiring) if size > n / 64 else frontier.vxm(matrix, semiring)
        frontier(~level.S, replace=True) << step
        depth += 1
    return level.to_coo()


def scipy_bfs(csr, source):
    """It gives the order of visits and the parents, which is less than levels."""
    return csgraph.breadth_first_order(csr, source, directed=True)


def networkit_search(kind, graph, source):
    search = kind(graph, source, storePaths=False).run()
    return np.array(search.getDistances(asarray=True))


def suitesparse_square(matrix, semiring):
    return matrix.mxm(matrix, getattr(gb.semiring, semiring)).new().to_coo(sort=False)


def scipy_square(csr):
    product = (csr @ csr).tocoo(copy=False)
    return product.row, product.col, product.data


def suitesparse_triangles(matrix, dot):
    """Sandia's method, after sorting the vertices by degree, as LAGraph does."""
    degrees = matrix.reduce_rowwise(gb.agg.count).new().to_dense(0)
    order = np.argsort(degrees if dot else -degrees)
    ordered = matrix[order, order].new()
    lower, upper = ordered.select("tril", -1).new(), ordered.select("triu", 1).new()
    product = lower.mxm(upper.T if dot else lower, gb.semiring.plus_pair[np.int64])
    return product.new(mask=lower.S).reduce_scalar().value


def networkit_triangles(graph):
    scores = nk.sparsification.TriangleEdgeScore(graph).run().scores()
    return round(sum(scores) / 3)


def suitesparse_pagerank(matrix, rounds):
    """LAGraph's PageRank for the GAP benchmark, in double precision."""
    n = matrix.nrows
    share = matrix.reduce_rowwise(gb.agg.count).new(float).apply(gb.binary.truediv, right=0.85).new()

    def run():
        rank, offered = gb.Vector.from_scalar(1 / n, n), gb.Vector(float, n)
        for _ in range(rounds):
            offered << rank.ewise_mult(share, gb.binary.truediv)
            rank[:] << 0.15 / n
            rank(gb.binary.plus) << matrix.mxv(offered, gb.semiring.plus_second[float])
        return rank.to_dense()

    return run


def ursa_column(edges, expression):
    return lambda: edges.nodes().with_columns(value=expression).collect().to_arrow()
