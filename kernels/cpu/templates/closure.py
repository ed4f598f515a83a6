"""One row of A ⊕ A² ⊕ A³ ⊕ …, a power at a time."""

from typing import Any

from gbstore.kernels.cpu.primitives import *
from gbstore.kernels.cpu.primitives import load_shared

function: Any
add: Any


@kernel
def closure(
    row: Any, edges: Any, rules: Any, total: Any, power: Any, offers: Any, code: Any, stop: Any
) -> tuple[int, bool]:
    """Gives how many vertices the total lists, and whether it was still changing after the last round.

    `offers` comes clean and is left so; the caller cleans the total.
    """
    (offsets, columns, values, step), (rounds, prunes, literal, keeps_first), (integers, reals) = edges, rules, code
    (sums, reached, listed), (terms, front), (offered, is_offered, targets) = total, power, offers
    count = size = len(row[0])
    for at in range(count):
        vertex = listed[at] = front[at] = row[0][at]
        sums[vertex], reached[vertex], terms[at] = row[1][at], True, row[1][at]
    busy = True
    while busy and rounds and not load_shared(stop, 0):
        found = 0
        for at in range(size):
            for p in span(offsets, front[at]):
                vertex, term = columns[p], function(terms[at], values[p & step], 0, 0, 0, integers, reals)
                if is_offered[vertex]:
                    offered[vertex] = add(offered[vertex], term, integers, reals)
                else:
                    offered[vertex], is_offered[vertex], targets[found], found = term, True, vertex, found + 1
        rounds, size, busy = rounds - 1, 0, literal and found > 0
        for vertex in targets[:found]:
            is_offered[vertex], before, changed = False, sums[vertex], not reached[vertex]
            if changed:
                sums[vertex], reached[vertex], listed[count], count = offered[vertex], True, vertex, count + 1
            elif not keeps_first:
                sums[vertex] = add(before, offered[vertex], integers, reals)
                changed = not equal(before, sums[vertex])
            busy |= changed
            if changed or not prunes:
                front[size], terms[size], size = vertex, offered[vertex], size + 1
    return count, busy
