"""Gustavson's product: each row of the result is a sum of rows of B."""

from typing import Any

from gbstore.kernels.cpu.primitives import *

function: Any
add: Any
HAS_IDENTITY: bool

EMPTY = 0xFFFFFFFF


@kernel
def push(first: int, last: int, job: Any, flops: Any, hash_below: int, dense: Any, table: Any, out: Any) -> int:
    """Rows first to last. Rows of fewer than `hash_below` terms are summed through a hash table.

    The workspaces come clean and are left clean.
    """
    (a_offsets, a_columns, a_values, a_step), (b_offsets, b_columns, b_values, b_step) = job[0], job[1]
    (mask_offsets, mask_columns, masked, complement), (i_keys, k_keys, j_keys, j_step) = job[2], job[3]
    i_step, k_step, integers, reals = job[4]
    sums, seen, listed, identity = dense
    slots, places = table
    offsets, columns, values = out
    count = uint64(0)
    for row in range(first, last):
        start = count
        i = i_keys[uint64(row) & i_step]
        if masked:
            for p in span(mask_offsets, row):
                listed[mask_columns[p]] = True
        hashed = flops[row] < hash_below
        wrap = uint64(15)
        while hashed and wrap < uint64(2 * flops[row]):
            wrap = wrap * uint64(2) + uint64(1)
        for p in span(a_offsets, row):
            inner = a_columns[p]
            x, k = a_values[p & a_step], k_keys[uint64(inner) & k_step]
            if HAS_IDENTITY and not (hashed or masked):
                # Branch-free: every column is written to the output, and only a new one is kept.
                for q in span(b_offsets, inner):
                    column = b_columns[q]
                    term = function(x, b_values[q & b_step], i, k, j_keys[uint64(column) & j_step], integers, reals)
                    sums[column] = add(sums[column], term, integers, reals)
                    columns[count] = column
                    count += uint64(not seen[column])
                    seen[column] = True
                continue
            for q in span(b_offsets, inner):
                column = b_columns[q]
                if masked and listed[column] == complement:
                    continue
                term = function(x, b_values[q & b_step], i, k, j_keys[uint64(column) & j_step], integers, reals)
                if hashed:
                    slot = (uint64(column) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & wrap
                    while slots[slot] != column and slots[slot] != EMPTY:
                        slot = (slot + uint64(1)) & wrap
                    if slots[slot] == column:
                        values[places[slot]] = add(values[places[slot]], term, integers, reals)
                        continue
                    slots[slot], places[slot], values[count] = column, count, term
                elif seen[column]:
                    sums[column] = add(sums[column], term, integers, reals)
                    continue
                else:
                    seen[column], sums[column] = True, term
                columns[count] = column
                count += uint64(1)
        if hashed:
            for p in range(wrap + uint64(1)):
                slots[p] = EMPTY
        else:
            for p in range(start, count):
                column = columns[p]
                values[p], sums[column], seen[column] = sums[column], identity[0], False
        if masked:
            for p in span(mask_offsets, row):
                listed[mask_columns[p]] = False
        offsets[row - first + 1] = count
    return int(count)
