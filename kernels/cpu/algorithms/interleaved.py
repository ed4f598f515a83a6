"""A graph's rows, laid out to be summed along many times.

Rows of like length are interleaved in groups of four, which gives four independent sums and a loop
whose length is predicted. In a mesh, neighbouring rows are alike already. In a skewed graph they are
sorted to be so, and the hubs, which most edges leave, are numbered first: they then take two bytes to
name, and their values stay in a core's cache.
"""

from typing import NamedTuple

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import kernel
from gbstore.kernels.cpu.primitives import span, uint64
from gbstore.kernels.csr import Csr, offsets_of
from gbstore.kernels.runtime.workers import Workers

LANES = 4
_HUBS = 2**16 - 1
_LEAST_EDGES = 1 << 20
_LEAST_DEGREE = 12
_MOST_PADDED = 1.25


class InOrder(NamedTuple):
    """Group g holds the rows from 4g. The number after the last vertex pads them."""

    offsets: Array
    sources: Array


class HubsFirst(NamedTuple):
    """Vertices go by their new numbers, from 1. The number 0 pads rows and groups."""

    # Each vertex's new number.
    numbers: Array
    # Four for each group.
    rows: Array
    hub_offsets: Array
    hub_sources: Array
    other_offsets: Array
    other_sources: Array


def lay_out(workers: Workers, into: Csr, out_degrees: Array) -> InOrder | HubsFirst | None:
    """None for a graph that would gain nothing."""
    if into.size < _LEAST_EDGES:
        return None
    return (
        _in_order(workers, into) if into.size < _LEAST_DEGREE * into.height else _hubs_first(workers, into, out_degrees)
    )


def _in_order(workers: Workers, into: Csr) -> InOrder | None:
    offsets, starts = _interleave(into.degrees(), np.arange(into.height))
    if offsets[-1] > _MOST_PADDED * into.size:
        return None
    sources = np.full(offsets[-1], into.height, np.uint32)
    workers.each(_copy, workers.balance(into.offsets), into.offsets, into.columns, starts, sources)
    return InOrder(offsets, sources)


def _hubs_first(workers: Workers, into: Csr, out_degrees: Array) -> HubsFirst | None:
    n = into.height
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
    return HubsFirst(numbers, np.pad(numbers[order], (0, -n % LANES)), hub_offsets, hubs, other_offsets, others)


def _interleave(lengths: Array, order: Array) -> tuple[Array, Array]:
    """Where each group begins, and where each row does."""
    offsets = offsets_of(LANES * np.maximum.reduceat(lengths[order], np.arange(0, len(order), LANES)))
    starts = np.empty(len(order), np.int64)
    starts[order] = (offsets[:-1, None] + np.arange(LANES)).ravel()[: len(order)]
    return offsets, starts


@kernel
def _copy(first: int, last: int, offsets: Array, columns: Array, starts: Array, sources: Array) -> None:
    for row in range(first, last):
        for step in range(offsets[row + 1] - offsets[row]):
            sources[uint64(starts[row] + step * LANES)] = columns[uint64(offsets[row] + step)]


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
