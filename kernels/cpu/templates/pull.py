"""One dot product for each entry of a mask."""

from typing import Any

from gbstore.kernels.cpu.primitives import *

function: Any
add: Any
finished: Any

AHEAD, CACHED = 32, 1 << 17


@kernel
def pull(first: int, last: int, row: int, job: Any, scattered: Any, present: Any, values: Any, found: Any) -> None:
    """The mask's entries first to last, of which the first lies in `row`. B comes by columns."""
    (a_offsets, a_columns, a_values, a_step), (b_offsets, b_rows, b_values, b_step) = job[0], job[1]
    (mask_offsets, mask_columns, _, _), (i_keys, k_keys, j_keys, j_step) = job[2], job[3]
    i_step, k_step, integers, reals = job[4]
    # Where a wide vector meets one column after the next, what lies ahead in B will be read soon.
    sweeps = len(present) > CACHED and len(mask_offsets) == 2 and 2 * len(mask_columns) > len(b_offsets)
    looks_ahead = uint64(max(len(b_rows) - AHEAD, 0) if sweeps else 0)
    while first < last:
        end = min(last, mask_offsets[row + 1])
        if end > first:
            i = i_keys[uint64(row) & i_step]
            for p in span(a_offsets, row):
                scattered[a_columns[p]], present[a_columns[p]] = a_values[p & a_step], True
            for m in range(uint64(first), uint64(end)):
                column = mask_columns[m]
                j, total, started = j_keys[uint64(column) & j_step], values[m], False
                for q in span(b_offsets, column):
                    if q < looks_ahead:
                        prefetch(scattered, b_rows[q + uint64(AHEAD)])
                        prefetch(present, b_rows[q + uint64(AHEAD)])
                    inner = b_rows[q]
                    if present[inner]:
                        k = k_keys[uint64(inner) & k_step]
                        term = function(scattered[inner], b_values[q & b_step], i, k, j, integers, reals)
                        total = add(total, term, integers, reals) if started else term
                        started = True
                        if finished(total):
                            break
                values[m], found[m] = total, started
            for p in span(a_offsets, row):
                present[a_columns[p]] = False
            first = end
        row += 1
