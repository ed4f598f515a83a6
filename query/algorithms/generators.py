"""Tables of edges that are the same on every run and engine. Vertices are numbered from 0."""

from gbstore.algebra import types
from gbstore.kernels import generators
from gbstore.query.plan.calls import require
from gbstore.query.plan.nodes import Generated
from gbstore.storage.database.sql import Column

_COLUMNS = Column("src", types.INTEGER), Column("dst", types.INTEGER)


def kronecker_graph(scale: int, edge_factor: int = 16, seed: int = 0) -> Generated:
    """`edge_factor` × 2^`scale` random edges `src, dst`, with the skewed degrees of Graph 500."""
    require(0 <= scale <= 30, f"scale is between 0 and 30, not {scale}")
    require(edge_factor >= 0 and seed >= 0, "edge_factor and seed cannot be negative")
    return Generated(generators.kronecker, (scale, edge_factor, seed), _COLUMNS, edge_factor << scale)


def erdos_renyi(n: int, m: int, seed: int = 0) -> Generated:
    """`m` different random edges `src, dst` among `n` vertices, with no self-loop."""
    require(0 <= n < 2**31 and m >= 0 and seed >= 0, "n is between 0 and 2³¹, and m and seed cannot be negative")
    require(m <= n * (n - 1), f"{n} vertices have room for {n * (n - 1)} edges, not {m}")
    return Generated(generators.erdos_renyi, (n, m, seed), _COLUMNS, m)


def grid_graph(rows: int, cols: int) -> Generated:
    """The edges `src, dst` from each cell of a grid to the right and downwards."""
    require(rows >= 0 and cols >= 0, "rows and cols cannot be negative")
    return Generated(generators.grid, (rows, cols), _COLUMNS, 2 * rows * cols)
