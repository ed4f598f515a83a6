"""Gustavson's product: each row of the result is a sum of rows of B."""

from typing import Any

from gbstore.kernels.cpu.primitives import *

function: Any
add: Any
HAS_IDENTITY: bool

EMPTY = 0xFFFFFFFF


@kernel
def push(
    first: int, last: int, job: Any, flops: Any, bounds: Any, dense: Any, listing: Any, table: Any, out: Any
) -> int:
    """Rows first to last, each summed in the way that its number of terms suits.

    A light row finds a column's place in the output through a hash table, a middling one through an
    array, and a heavy one sums into an array. The workspaces come clean and are left clean, but for
    `latest`, whose old places all lie below `base`.
    """
    (a_offsets, a_columns, a_values, a_step), (b_offsets, b_columns, b_values, b_step) = job[0], job[1]
    (mask_offsets, mask_columns, masked, complement), (i_keys, k_keys, j_keys, j_step) = job[2], job[3]
    i_step, k_step, integers, reals = job[4]
    hash_below, dense_from, base = bounds
    sums, seen, identity = dense
    latest, listed = listing
    slots, places = table
    offsets, columns, values = out
    count = uint64(0)
    for row in range(first, last):
        start = count
        i = i_keys[uint64(row) & i_step]
        if HAS_IDENTITY and flops[row] >= dense_from:
            for p in span(a_offsets, row):
                x, k = a_values[p & a_step], k_keys[uint64(a_columns[p]) & k_step]
                # Whether a column is new is a toss-up here, so each is written out and only a new one kept.
                for q in span(b_offsets, a_columns[p]):
                    column = b_columns[q]
                    term = function(x, b_values[q & b_step], i, k, j_keys[uint64(column) & j_step], integers, reals)
                    sums[column] = add(sums[column], term, integers, reals)
                    columns[count] = column
                    count += uint64(not seen[column])
                    seen[column] = True
            for p in range(start, count):
                column = columns[p]
                values[p], sums[column], seen[column] = sums[column], identity[0], False
            offsets[row - first + 1] = count
            continue
        if masked:
            for p in span(mask_offsets, row):
                listed[mask_columns[p]] = True
        hashed = flops[row] < hash_below
        wrap = uint64(15)
        while hashed and wrap < uint64(2 * flops[row]):
            wrap = wrap * uint64(2) + uint64(1)
        for p in span(a_offsets, row):
            x, k = a_values[p & a_step], k_keys[uint64(a_columns[p]) & k_step]
            for q in span(b_offsets, a_columns[p]):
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
                    slots[slot], places[slot] = column, count
                elif latest[column] >= base + start:
                    place = latest[column] - base
                    values[place] = add(values[place], term, integers, reals)
                    continue
                else:
                    latest[column] = base + count
                columns[count], values[count] = column, term
                count += uint64(1)
        if hashed:
            for p in range(wrap + uint64(1)):
                slots[p] = EMPTY
        if masked:
            for p in span(mask_offsets, row):
                listed[mask_columns[p]] = False
        offsets[row - first + 1] = count
    return int(count)
