"""Random and regular graphs, as Arrow tables of src and dst. They need only NumPy."""

from typing import Any

import numpy as np

from gbstore.kernels.arrays import table
from gbstore.kernels.runtime.workers import Workers

# The Graph 500 odds of the four quadrants are .57, .19, .19 and .05. Added up, in 65,536ths:
_A, _AB, _ABC = (round(share * 65_536) for share in (0.57, 0.76, 0.95))
_CHUNK = 1 << 17


def kronecker(workers: Workers, scale: int, edge_factor: int, seed: int) -> Any:
    """Parallel edges and self-loops stay. The vertices are shuffled, so that their numbers do not give away
    their degrees.
    """
    size = edge_factor << scale
    names = np.random.default_rng([seed, 0]).permutation(1 << scale)
    src, dst = np.empty(size, np.int64), np.empty(size, np.int64)

    def fill(start: int) -> None:
        count, random = min(_CHUNK, size - start), np.random.default_rng([seed, 1, start])
        row, column = np.zeros((2, count), np.uint32)
        for _ in range(scale):
            draw = random.integers(0, 65_536, count, np.uint16)
            lower = draw >= _AB
            row += row + lower
            column += column + ((draw >= _A) ^ lower ^ (draw >= _ABC))
        src[start : start + count], dst[start : start + count] = names[row], names[column]

    workers.map(fill, range(0, size, _CHUNK))
    return table(src=src, dst=dst)


def erdos_renyi(workers: Workers, n: int, m: int, seed: int) -> Any:
    """m different directed edges, with no self-loop."""
    src, other = np.divmod(np.random.default_rng(seed).choice(n * (n - 1), m, replace=False), max(n - 1, 1))
    return table(src=src, dst=other + (other >= src))


def grid(workers: Workers, rows: int, cols: int) -> Any:
    """An edge from each cell to the one on its right and the one below it."""
    cells = np.arange(rows * cols).reshape(rows, cols)
    src = np.concatenate([cells[:, :-1].ravel(), cells[:-1].ravel()])
    return table(src=src, dst=np.concatenate([cells[:, 1:].ravel(), cells[1:].ravel()]))
