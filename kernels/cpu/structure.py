"""Kernels that move entries about and never compute with a value."""

from typing import Any

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span, uint64

_SHELL_GAPS = (9_000_011, 1_800_017, 400_009, 90_001, 19_930, 4_001, 1_750, 701, 301, 132, 57, 23, 10, 4, 1)


@kernel
def gather(first: int, last: int, source: Array, positions: Array, out: Array) -> None:
    for p in range(uint64(first), uint64(last)):
        out[p] = source[uint64(positions[p])]


@kernel
def shift(first: int, last: int, positions: Array, start: int, out: Array) -> None:
    for p in range(uint64(first), uint64(last)):
        out[p] = start + positions[p]


@kernel
def spread(first: int, last: int, source: Array, offsets: Array, out: Array) -> None:
    for row in range(first, last):
        value = source[row]
        for p in span(offsets, row):
            out[p] = value


@kernel
def count_flops(first: int, last: int, offsets: Array, columns: Array, b_offsets: Array, out: Array) -> None:
    for row in range(first, last):
        total = 0
        for p in span(offsets, row):
            total += b_offsets[uint64(columns[p]) + uint64(1)] - b_offsets[columns[p]]
        out[row] = total


@kernel
def cut_rows(work: Array, enough: int, cuts: Array) -> tuple[int, int]:
    """Ends a block of rows once it has `enough` work, and notes the next row and the work before that.

    Gives the number of blocks, which is at least one, and the most work in any row.
    """
    count = done = begun = heaviest = 0
    for row in range(uint64(len(work))):
        if done - begun >= enough:
            count, begun = count + 1, done
            cuts[count, 0], cuts[count, 1] = row, done
        done, heaviest = done + work[row], max(heaviest, work[row])
    cuts[count + 1, 0], cuts[count + 1, 1] = len(work), done
    return count + 1, heaviest


@kernel
def count_columns(columns: Array, counts: Array) -> None:
    for column in columns:
        counts[column] += 1


@kernel
def scatter_columns(
    low: int, high: int, offsets: Array, columns: Array, cursors: Array, rows: Array, origins: Array
) -> None:
    """Transposes the columns from low to high. `origins`, unless empty, gets each entry's old position."""
    for row in range(len(offsets) - 1):
        for p in span(offsets, row):
            column = columns[p]
            if low <= column < high:
                place = uint64(cursors[column])
                cursors[column] += 1
                rows[place] = row
                if len(origins):
                    origins[place] = p


@kernel
def in_order(offsets: Array, columns: Array) -> bool:
    for row in range(len(offsets) - 1):
        for p in range(offsets[row] + 1, offsets[row + 1]):
            if columns[uint64(p - 1)] > columns[uint64(p)]:
                return False
    return True


@kernel
def sort_rows(first: int, last: int, offsets: Array, columns: Array, origins: Array, places: Array) -> None:
    """Sorts in place. `places` is all -1 and a row wide, or empty if no row is long enough to sweep."""
    for row in range(first, last):
        start, end = offsets[row], offsets[row + 1]
        if len(places) and (end - start) * 32 > len(places):
            for p in range(start, end):
                places[columns[p]] = p
            for column in range(len(places)):
                if places[column] >= 0:
                    columns[start], origins[start], places[column] = column, places[column], -1
                    start += 1
            continue
        for p in range(start, end):
            origins[p] = p
        for gap in _SHELL_GAPS:
            for p in range(start + gap, end):
                moved, origin, hole = columns[p], origins[p], p
                while hole - gap >= start and columns[hole - gap] > moved:
                    columns[hole], origins[hole] = columns[hole - gap], origins[hole - gap]
                    hole -= gap
                columns[hole], origins[hole] = moved, origin


@kernel
def match(
    first: int, last: int, offsets: Array, columns: Array, b_offsets: Array, b_columns: Array, out: Array
) -> None:
    for row in range(first, last):
        q, end = b_offsets[row], b_offsets[row + 1]
        bisect = end - q > 16 * (offsets[row + 1] - offsets[row])
        for p in span(offsets, row):
            column, high = columns[p], end
            while bisect and q < high:
                middle = (q + high) >> 1
                q, high = (middle + 1, high) if b_columns[middle] < column else (q, middle)
            while q < end and b_columns[uint64(q)] < column:
                q += 1
            out[p] = q if q < end and b_columns[uint64(q)] == column else -1


@kernel
def count_shared(first: int, last: int, offsets: Array, columns: Array, b_offsets: Array, b_columns: Array) -> int:
    count = 0
    for row in range(first, last):
        p, q, a_end, b_end = offsets[row], b_offsets[row], offsets[row + 1], b_offsets[row + 1]
        while p < a_end and q < b_end:
            left, right = columns[uint64(p)], b_columns[uint64(q)]
            p, q, count = p + (left <= right), q + (right <= left), count + (left == right)
    return count


@kernel
def merge(first: int, last: int, shared: int, a: Any, b: Any, out: Any) -> None:
    """The rows before `first` have so many entries in common."""
    (offsets, columns, values, a_step), (b_offsets, b_columns, b_values, b_step) = a, b
    out_offsets, out_columns, out_values, places, b_places = out
    count = offsets[first] + b_offsets[first] - shared
    for row in range(first, last):
        p, q, a_end, b_end = offsets[row], b_offsets[row], offsets[row + 1], b_offsets[row + 1]
        while p < a_end and q < b_end:
            left, right = columns[uint64(p)], b_columns[uint64(q)]
            x, y = values[uint64(p) & a_step], b_values[uint64(q) & b_step]
            out_columns[uint64(count)], out_values[uint64(count)] = min(left, right), x if left <= right else y
            if left == right:
                places[uint64(shared)], b_places[uint64(shared)], shared = count, q, shared + 1
            p, q, count = p + (left <= right), q + (right <= left), count + 1
        for rest in range(uint64(p), uint64(a_end)):
            out_columns[uint64(count)], out_values[uint64(count)] = columns[rest], values[rest & a_step]
            count += 1
        for rest in range(uint64(q), uint64(b_end)):
            out_columns[uint64(count)], out_values[uint64(count)] = b_columns[rest], b_values[rest & b_step]
            count += 1
        out_offsets[row + 1] = count


@kernel
def interleave(first: int, last: int, a: Any, b: Any, out: Any, keep: Array) -> None:
    """The entries of both, a's first where they tie. All are to be kept but those on b's diagonal."""
    (offsets, columns, values, step), (b_offsets, b_columns, b_values, _), (places, out_columns, out_values) = a, b, out
    for row in range(first, last):
        p, q, a_end, b_end = offsets[row], b_offsets[row], offsets[row + 1], b_offsets[row + 1]
        for place in span(places, row):
            left = columns[uint64(p)] if p < a_end else 1 << 32
            right = b_columns[uint64(q)] if q < b_end else 1 << 32
            out_columns[place], keep[place] = min(left, right), (left <= right) | (right != row)
            if step:
                out_values[place] = values[uint64(p)] if left <= right else b_values[uint64(q)]
            p, q = p + (left <= right), q + (left > right)


@kernel
def compress(first: int, last: int, count: int, end: int, a: Any, keep: Array, out: Any) -> None:
    """The kept entries of these rows go from `count` to `end`. One value that stands for all is not copied."""
    (offsets, columns, values, step), (out_offsets, out_columns, out_values) = a, out
    for row in range(first, last):
        for p in span(offsets, row):
            if count == end:
                break
            out_columns[uint64(count)] = columns[p]
            if step:
                out_values[uint64(count)] = values[p]
            count += keep[p]
        out_offsets[row + 1] = count
