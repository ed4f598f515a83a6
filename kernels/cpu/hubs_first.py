"""A skewed graph's rows, laid out to be summed along many times.

Most edges of such a graph leave a few hubs. Numbered first, those take two bytes to name, and their
values stay in a core's cache. Rows of like length are interleaved in groups of four, which gives
four independent sums and a loop whose length is predicted.
"""

from typing import NamedTuple

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span, uint64
from gbstore.kernels.csr import Csr, offsets_of
from gbstore.kernels.workers import Workers

LANES = 4
_HUBS = 2**16 - 1
_LEAST_EDGES = 1 << 20
_LEAST_DEGREE = 12


class Groups(NamedTuple):
    """Vertices go by their new numbers, from 1. The number 0 pads rows and groups."""

    # Each vertex's new number.
    numbers: Array
    # Four for each group.
    rows: Array
    hub_offsets: Array
    hub_sources: Array
    other_offsets: Array
    other_sources: Array


def lay_out(workers: Workers, into: Csr, out_degrees: Array) -> Groups | None:
    """None for a graph that would gain nothing."""
    n = into.height
    if into.size < max(_LEAST_EDGES, _LEAST_DEGREE * n):
        return None
    busiest = np.argsort(-out_degrees, kind="stable")
    if 2 * out_degrees[busiest[:_HUBS]].sum() < into.size:
        return None
    numbers = np.empty(n, np.uint32)
    numbers[busiest] = np.arange(1, n + 1)
    ranges, from_hubs = workers.balance(into.offsets), np.empty(n, np.int64)
    workers.each(_count, ranges, into.offsets, into.columns, numbers, from_hubs)
    order = busiest[np.argsort(-from_hubs[busiest], kind="stable")]
    hub_offsets, hub_starts = _interleave(from_hubs, order)
    other_offsets, other_starts = _interleave(into.degrees() - from_hubs, order)
    hubs, others = np.zeros(hub_offsets[-1], np.uint16), np.zeros(other_offsets[-1], np.uint32)
    workers.each(_deal, ranges, into.offsets, into.columns, numbers, hub_starts, hubs, other_starts, others)
    return Groups(numbers, np.pad(numbers[order], (0, -n % LANES)), hub_offsets, hubs, other_offsets, others)


def _interleave(lengths: Array, order: Array) -> tuple[Array, Array]:
    """Where each group begins, and where each row does."""
    offsets = offsets_of(LANES * np.maximum.reduceat(lengths[order], np.arange(0, len(order), LANES)))
    starts = np.empty(len(order), np.int64)
    starts[order] = (offsets[:-1, None] + np.arange(LANES)).ravel()[: len(order)]
    return offsets, starts


@kernel
def _count(first: int, last: int, offsets: Array, columns: Array, numbers: Array, counts: Array) -> None:
    for row in range(first, last):
        count = 0
        for p in span(offsets, row):
            count += numbers[columns[p]] <= _HUBS
        counts[row] = count


@kernel
def _deal(
    first: int,
    last: int,
    offsets: Array,
    columns: Array,
    numbers: Array,
    hub_starts: Array,
    hubs: Array,
    other_starts: Array,
    others: Array,
) -> None:
    for row in range(first, last):
        hub, other = uint64(hub_starts[row]), uint64(other_starts[row])
        for p in span(offsets, row):
            number = numbers[columns[p]]
            if number <= _HUBS:
                hubs[hub], hub = number, hub + uint64(LANES)
            else:
                others[other], other = number, other + uint64(LANES)
