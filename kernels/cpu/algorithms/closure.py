"""Some rows of a closure, each by one call of a kernel that is compiled for the semiring."""

import numpy as np

from gbstore.kernels.backend import Backend
from gbstore.kernels.cpu.jit import specialise
from gbstore.kernels.cpu.products import step
from gbstore.kernels.csr import Csr, single_row, stack
from gbstore.kernels.programs import Program, code_of


def closure_rows(
    backend: Backend, first: Csr, edges: Csr, program: Program, rounds: int, prunes: bool, literal: bool
) -> tuple[Csr, bool]:
    """From those rows of the first power. Also whether some row was still changing after the last round."""
    workers, n, dtype, values = backend.workers, edges.height, edges.values.dtype, first.all_values()
    run, code = specialise("closure", program).closure, code_of(program, False)
    rules = rounds, prunes, literal, program.add is not None and program.add.name == "any"

    def vectors() -> tuple[tuple[np.ndarray, ...], ...]:
        total, offers = ((np.empty(n, dtype), np.zeros(n, np.bool_), np.empty(n, np.uint32)) for _ in range(2))
        return total, (np.empty(n, dtype), np.empty(n, np.uint32)), offers

    space, graph = workers.for_each_thread(vectors), (*edges.arrays, step(edges.values))

    def search(row: int) -> tuple[Csr, bool]:
        own, (sums, reached, listed) = slice(*first.offsets[row : row + 2]), space()[0]
        start = first.columns[own], values[own]
        count, busy = run(start, graph, rules, *space(), (code.integers, code.reals), workers.stop)
        columns = np.sort(listed[:count])
        reached[columns] = False
        return single_row(n, columns, sums[columns]), busy

    found = workers.map(search, range(first.height))
    return stack([row for row, _ in found]) if found else first, any(busy for _, busy in found)
