"""Matches a cyclic pattern a variable at a time, by intersecting sorted neighbour lists (generic join; Ngo, 2014)."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import add_exact, int64_at, load_shared, multiply_exact, uint32_at
from gbstore.kernels.matrix import JoinQuery
from gbstore.kernels.runtime.workers import Workers

# The columns of the table of links: the level that gives the row, the matrix, and where its marks start, or -1.
_SOURCE, _OFFSETS, _COLUMNS, _VALUES, _STEP, _MARKS = range(6)
# A link's state: its row's span, the row that is marked, and the row that is being searched, at what cost so far.
_START, _END, _MARKED, _SEARCHED, _SPENT = range(5)
# A level's state: its vertex, the link whose list it goes through and how far, and the product so far.
_VERTEX, _LEAD, _NEXT, _LAST, _PRODUCT = range(5)
# A binary search costs as much as this many looks at a mark.
_SEARCH_COST = 8
_MOST_MARKS = 1 << 22
_BLOCK_ROWS = 1 << 16


def _step(values: Array) -> int:
    """ANDed with a position, this lets a single value stand for all."""
    return 0 if len(values) == 1 else -1


class _Tables:
    """The query as arrays of addresses. It must be kept for as long as they are used."""

    def __init__(self, query: JoinQuery) -> None:
        self._query, self.marks = query, 0
        rows, targets = [], [target for _, target, _ in query.links]
        for source, target, csr in sorted(query.links, key=lambda link: link[1]):
            marked = source < target - 1 and targets.count(target) > 1 and csr.width <= _MOST_MARKS
            addresses = (array.ctypes.data for array in csr.arrays)
            rows.append((source, *addresses, _step(csr.values), self.marks if marked else -1))
            self.marks += csr.width * marked
        firsts = np.searchsorted(sorted(targets), np.arange(len(query.weights) + 1))
        weights = np.array([(weight.ctypes.data, _step(weight)) for weight in query.weights], np.int64)
        self.arrays = np.array(rows, np.int64), firsts, weights

    def state(self) -> tuple[Array, Array, Array]:
        levels = np.zeros((len(self._query.weights), 8), np.int64)
        return levels, np.full((len(self._query.links), 8), -1), np.zeros(self.marks, np.int64)


def count_matches(workers: Workers, query: JoinQuery) -> Array:
    """For each vertex of the first level, the sum over its matches of the product of their values."""
    tables, spaces, totals = _Tables(query), threading.local(), np.zeros(query.height, np.int64)

    def count(vertices: tuple[int, int]) -> None:
        if not hasattr(spaces, "state"):
            spaces.state = tables.state()
        spaces.state[0][0, _NEXT], spaces.state[0][0, _LAST] = vertices
        _match(tables.arrays, spaces.state, 0, totals, np.empty((0, 0), np.uint32), workers.stop)

    parts = min(8 * workers.threads, sum(csr.size for _, _, csr in query.links) // 20_000 + 1)
    workers.map(count, [(query.height * part // parts, query.height * (part + 1) // parts) for part in range(parts)])
    return totals


def list_matches(workers: Workers, query: JoinQuery) -> Iterator[Array]:
    """In blocks, each with a row of vertices for every level."""
    tables, level = _Tables(query), 0
    state = tables.state()
    state[0][0, _LAST] = query.height
    while level >= 0:
        block = np.empty((len(query.weights), _BLOCK_ROWS), np.uint32)
        level, found = _match(tables.arrays, state, level, np.empty(0, np.int64), block, workers.stop)
        workers.check()
        yield block[:, :found]


@inlined
def _mark(links: Array, link: int, row: int, marks: Array, present: int) -> None:
    for p in range(int64_at(links[link, _OFFSETS], row), int64_at(links[link, _OFFSETS], row + 1)):
        value = int64_at(links[link, _VALUES], p & links[link, _STEP])
        marks[links[link, _MARKS] + uint32_at(links[link, _COLUMNS], p)] = value * present


@inlined
def _enter(links: Array, first: int, last: int, level: int, levels: Array, spans: Array, marks: Array) -> None:
    """Chooses the list to go through. A row is spread into marks once searching it has cost as much as that would."""
    shortest, lead = 1 << 62, first
    for link in range(first, last):
        row = levels[links[link, _SOURCE], _VERTEX]
        start, end = int64_at(links[link, _OFFSETS], row), int64_at(links[link, _OFFSETS], row + 1)
        spans[link, _START], spans[link, _END] = start, end
        if end - start < shortest:
            shortest, lead = end - start, link
    if shortest > 1 and last - first > 1:
        unmarked, other = 0, lead
        for link in range(first, last):
            row = levels[links[link, _SOURCE], _VERTEX]
            if links[link, _MARKS] >= 0 and spans[link, _MARKED] != row:
                spent = shortest * _SEARCH_COST + (spans[link, _SPENT] if spans[link, _SEARCHED] == row else 0)
                spans[link, _SEARCHED], spans[link, _SPENT] = row, spent
                if spent >= 2 * (spans[link, _END] - spans[link, _START]) + 4 * _SEARCH_COST:
                    if spans[link, _MARKED] >= 0:
                        _mark(links, link, spans[link, _MARKED], marks, 0)
                    _mark(links, link, row, marks, 1)
                    spans[link, _MARKED] = row
            if spans[link, _MARKED] != row:
                unmarked, other = unmarked + 1, link
        if unmarked == 1 and spans[other, _END] - spans[other, _START] <= 2 * _SEARCH_COST * shortest:
            lead = other
    levels[level, _LEAD], levels[level, _NEXT], levels[level, _LAST] = lead, spans[lead, _START], spans[lead, _END]


@inlined
def _value(links: Array, link: int, vertex: int, levels: Array, spans: Array, marks: Array) -> Any:
    """The link's entry at the vertex, or 0."""
    if spans[link, _MARKED] == levels[links[link, _SOURCE], _VERTEX]:
        return marks[links[link, _MARKS] + vertex]
    low, size, columns = spans[link, _START], spans[link, _END] - spans[link, _START], links[link, _COLUMNS]
    while size > 1:
        half = size >> 1
        low += half if uint32_at(columns, low + half) <= vertex else 0
        size -= half
    return int64_at(links[link, _VALUES], low & links[link, _STEP]) if uint32_at(columns, low) == vertex else 0


@inlined
def _sum_marked(links: Array, lead: int, other: int, start: int, end: int, marks: Array, weight: Any) -> Any:
    columns, values, value_step, base = (
        links[lead, _COLUMNS],
        links[lead, _VALUES],
        links[lead, _STEP],
        links[other, _MARKS],
    )
    total = 0
    if not (value_step or weight[1]):
        for p in range(start, end):
            total = add_exact(total, marks[np.uint64(base + uint32_at(columns, p))])
        return multiply_exact(multiply_exact(total, int64_at(values, 0)), int64_at(weight[0], 0))
    for p in range(start, end):
        vertex = uint32_at(columns, p)
        term = multiply_exact(marks[np.uint64(base + vertex)], int64_at(values, p & value_step))
        total = add_exact(total, multiply_exact(term, int64_at(weight[0], vertex & weight[1])))
    return total


@kernel
def _match(tables: Any, state: Any, level: int, totals: Array, block: Array, stop: Array) -> tuple[int, int]:
    """Adds to the totals, or else fills the block and gives the level to go on from."""
    (links, firsts, weights), (levels, spans, marks) = tables, state
    deepest, found, counting = len(levels) - 1, 0, len(totals) > 0
    while level >= 0:
        p, lead = levels[level, _NEXT], levels[level, _LEAD]
        if p == levels[level, _LAST] or load_shared(stop, 0):
            level -= 1
            continue
        levels[level, _NEXT] = p + 1
        vertex = uint32_at(links[lead, _COLUMNS], p) if level else p
        product = int64_at(weights[level, 0], vertex & weights[level, 1])
        for link in range(firsts[level], firsts[level + 1]):
            if product:
                held = (
                    int64_at(links[link, _VALUES], p & links[link, _STEP])
                    if link == lead
                    else _value(links, link, vertex, levels, spans, marks)
                )
                product = multiply_exact(product, held)
        if not product:
            continue
        product = multiply_exact(product, levels[level - 1, _PRODUCT]) if level and counting else product
        levels[level, _VERTEX], levels[level, _PRODUCT] = vertex, product
        if level < deepest:
            level += 1
            first, last = firsts[level], firsts[level + 1]
            _enter(links, first, last, level, levels, spans, marks)
            lead = levels[level, _LEAD]
            other = first + last - 1 - lead
            if (
                counting
                and level == deepest
                and last - first == 2
                and spans[other, _MARKED] == levels[links[other, _SOURCE], _VERTEX]
            ):
                weight = weights[level, 0], weights[level, 1]
                total = _sum_marked(links, lead, other, levels[level, _NEXT], levels[level, _LAST], marks, weight)
                totals[levels[0, _VERTEX]] = add_exact(totals[levels[0, _VERTEX]], multiply_exact(product, total))
                level -= 1
        elif counting:
            totals[levels[0, _VERTEX]] = add_exact(totals[levels[0, _VERTEX]], product)
        else:
            for each in range(len(levels)):
                block[each, found] = levels[each, _VERTEX]
            found += 1
            if found == block.shape[1]:
                break
    return level, found
