"""Matches a cyclic pattern a variable at a time, by intersecting sorted neighbour lists (generic join; Ngo, 2014).

Partial matches move from level to level in blocks. Each pass over a block is a short loop whose reads do not wait
for each other, which matters where the lists are short and scattered.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array, filled
from gbstore.kernels.cpu.jit import inlined, kernel
from gbstore.kernels.cpu.primitives import add_exact, int64_at, load_shared, multiply_exact, uint32_at, uint64
from gbstore.kernels.matrix import JoinQuery
from gbstore.kernels.runtime.workers import Workers

# The table of links: the level that gives the row, the matrix, and where its marks start, or -1.
_SOURCE, _OFFSETS, _COLUMNS, _VALUES, _STEP, _MARKS = range(6)
# The table of levels: its links, its weights, and the last level that reads its vertex.
_FIRST_LINK, _LAST_LINK, _WEIGHTS, _WEIGHT_STEP, _READ_UNTIL = range(5)
# A link's state: the row that is spread into marks, and the row that is being searched, at what cost so far.
_MARKED, _SEARCHED, _SPENT = range(3)
# A level's state: the next of the matches that it has to extend, their number, and how far along its list that one is.
_NEXT, _LAST, _DONE = range(3)
# A binary search costs as much as this many looks at a mark, and marks are not considered for shorter lists.
_SEARCH_COST, _LONG = 8, 4
_MOST_MARKS = 1 << 22
_BLOCK, _LISTED_ROWS = 1 << 10, 1 << 16
# So many candidates are written for a list at once, whatever its length, since lengths are not predictable.
_AT_ONCE = 4


def _step(values: Array) -> int:
    """ANDed with a position, this lets a single value stand for all."""
    return 0 if len(values) == 1 else -1


class _Tables:
    """The query as arrays of addresses. It must be kept for as long as they are used."""

    def __init__(self, query: JoinQuery, listing: bool) -> None:
        self._query, self._marks, depth = query, 0, len(query.weights)
        links, targets = [], sorted(target for _, target, _ in query.links)
        for source, target, csr in sorted(query.links, key=lambda link: link[1]):
            marked = source < target - 1 and targets.count(target) > 1 and csr.width <= _MOST_MARKS
            addresses = (array.ctypes.data for array in csr.arrays)
            links.append((source, *addresses, _step(csr.values), self._marks if marked else -1))
            self._marks += csr.width * marked
        levels = []
        for level, weights in enumerate(query.weights):
            readers = [target for source, target, _ in query.links if source == level]
            until = depth if listing or level == 0 else max(readers, default=level)
            levels.append((*np.searchsorted(targets, [level, level + 1]), weights.ctypes.data, _step(weights), until))
        self.arrays = np.array(links, np.int64), np.array(levels, np.int64)

    def state(self) -> tuple[Any, ...]:
        """Cursors; each level's matches; the lists of those that it has to extend; candidates; and marks."""
        depth, count, room = len(self._query.weights), len(self._query.links), _BLOCK + _AT_ONCE
        return (
            np.zeros((depth, 3), np.int64),
            (np.empty((depth, depth, room), np.uint32), np.empty((depth, room), np.int64)),
            (*np.empty((2, depth, room), np.uint32), *np.empty((2, count, room), np.int64)),
            (*np.empty((2, room), np.uint32), *np.empty((2, room), np.int64)),
            (np.full((count, 3), -1), np.zeros((count, room), np.bool_), np.zeros(self._marks, np.int64)),
        )


def count_matches(workers: Workers, query: JoinQuery) -> Array:
    """For each vertex of the first level, the sum over its matches of the product of their values."""
    tables, totals = _Tables(query, listing=False), filled(query.height, 0, np.int64)
    state = workers.for_each_thread(tables.state)

    def count(vertices: tuple[int, int]) -> None:
        state()[0][0, [_NEXT, _LAST]] = vertices
        _match(tables.arrays, state(), 0, totals, np.empty((0, 0), np.uint32), workers.stop)

    parts = min(8 * workers.threads, sum(csr.size for _, _, csr in query.links) // 20_000 + 1)
    workers.map(count, [(query.height * part // parts, query.height * (part + 1) // parts) for part in range(parts)])
    return totals


def list_matches(workers: Workers, query: JoinQuery) -> Iterator[Array]:
    """In blocks, each with a row of vertices for every level."""
    tables, level = _Tables(query, listing=True), 0
    state = tables.state()
    state[0][0, _LAST] = query.height
    while level >= 0:
        block = np.empty((len(query.weights), _LISTED_ROWS), np.uint32)
        level, found = _match(tables.arrays, state, level, np.empty(0, np.int64), block, workers.stop)
        workers.check()
        yield block[:, :found]


@inlined
def _spread(link: Array, row: Any, held: Array, marks: Array) -> None:
    """Makes the link's marks those of this row."""
    if held[_MARKED] != row:
        for each, present in ((held[_MARKED], 0), (row, 1)):
            if each >= 0:
                for p in range(int64_at(link[_OFFSETS], each), int64_at(link[_OFFSETS], each + 1)):
                    value = int64_at(link[_VALUES], p & link[_STEP])
                    marks[uint64(link[_MARKS] + uint32_at(link[_COLUMNS], p))] = value * present
        held[_MARKED] = row


@inlined
def _sum_marked(link: Array, start: int, end: int, marks: Array, are_ones: bool, level: Array) -> Any:
    columns, values, step, total = link[_COLUMNS], link[_VALUES], link[_STEP], 0
    if are_ones and not (step or level[_WEIGHT_STEP]):
        for p in range(start, end):
            total += marks[uint64(uint32_at(columns, p))]
        return multiply_exact(multiply_exact(total, int64_at(values, 0)), int64_at(level[_WEIGHTS], 0))
    for p in range(start, end):
        vertex = uint32_at(columns, p)
        term = multiply_exact(marks[uint64(vertex)], int64_at(values, p & step))
        total = add_exact(total, multiply_exact(term, int64_at(level[_WEIGHTS], vertex & level[_WEIGHT_STEP])))
    return total


@inlined
def _enter(tables: Any, state: Any, level: int, count: int, totals: Array) -> None:
    """Finds each match's lists, and chooses the one to go through: the shortest, unless the others are marks.

    A row is spread into marks once searching it has cost as much as that would. A count whose last step is such a
    list against marks is taken at once.
    """
    (links, levels), (cursors, (vertices, products), (waiting, leads, starts, lengths), _, marking) = tables, state
    held, by_marks, marks = marking
    first, last, known, live = levels[level, _FIRST_LINK], levels[level, _LAST_LINK], vertices[level - 1], uint64(0)
    own_leads, own_waiting, least = leads[level], waiting[level], products[level]
    for link in range(first, last):
        rows, offsets, begun, long = known[links[link, _SOURCE]], links[link, _OFFSETS], starts[link], lengths[link]
        for t in range(uint64(count)):
            start = begun[t] = int64_at(offsets, rows[t])
            length = long[t] = int64_at(offsets, rows[t] + 1) - start
            shorter = (link == first) | (length < least[t])
            own_leads[t], least[t] = link if shorter else own_leads[t], length if shorter else least[t]
        by_marks[link, :count] = False
    sums = len(totals) > 0 and level == len(levels) - 1 and last - first == 2
    for t in range(uint64(count)):
        own_waiting[live] = t
        live += uint64(least[t] > 0)
        if last - first == 1 or least[t] < _LONG:
            continue
        unmarked, other = 0, first
        for link in range(first, last):
            row = np.int64(known[links[link, _SOURCE], t])
            held[link, _SPENT] = least[t] * _SEARCH_COST + held[link, _SPENT] * (held[link, _SEARCHED] == row)
            held[link, _SEARCHED] = row
            if links[link, _MARKS] >= 0 and held[link, _SPENT] >= 2 * lengths[link, t] + 4 * _SEARCH_COST:
                by_marks[link, t] = True
            else:
                unmarked, other = unmarked + 1, link
        if unmarked == 1 and lengths[other, t] <= 2 * _SEARCH_COST * least[t]:
            own_leads[t], marked = other, first + last - 1 - other
            if sums:
                _spread(links[marked], np.int64(known[links[marked, _SOURCE], t]), held[marked], marks)
                start, own_marks = starts[other, t], marks[links[marked, _MARKS] :]
                are_ones = not links[marked, _STEP] and int64_at(links[marked, _VALUES], 0) == 1
                total = _sum_marked(links[other], start, start + lengths[other, t], own_marks, are_ones, levels[level])
                totals[known[0, t]] = add_exact(totals[known[0, t]], multiply_exact(products[level - 1, t], total))
                live -= uint64(1)
    cursors[level, _NEXT], cursors[level, _LAST], cursors[level, _DONE] = 0, live, 0


@inlined
def _propose(tables: Any, state: Any, level: int) -> Any:
    """The next block of candidates: the match that each extends, its vertex, and its product so far."""
    (links, _), (cursors, (_, products), (waiting, leads, starts, lengths), candidates, _) = tables, state
    origins, found, positions, product = candidates
    at, last, done, count = cursors[level, _NEXT], cursors[level, _LAST], cursors[level, _DONE], 0
    if level == 0:
        count = min(_BLOCK, last - at)
        for c in range(count):
            found[c], product[c] = at + c, 1
        cursors[level, _NEXT] = at + count
        return count
    own_waiting, own_leads, before = waiting[level], leads[level], products[level - 1]
    while at < last and count < _BLOCK:
        t = own_waiting[uint64(at)]
        start, left = starts[own_leads[t], t] + done, lengths[own_leads[t], t] - done
        taken = min(left, _BLOCK - count)
        for c in range(_AT_ONCE):
            origins[uint64(count + c)], positions[uint64(count + c)] = t, start + c
        for c in range(_AT_ONCE, taken):
            origins[uint64(count + c)], positions[uint64(count + c)] = t, start + c
        count, at, done = count + taken, at + (taken == left), 0 if taken == left else done + taken
    cursors[level, _NEXT], cursors[level, _DONE] = at, done
    for each in range(uint64(count)):
        lead, p = own_leads[origins[each]], positions[each]
        found[each] = uint32_at(links[lead, _COLUMNS], p)
        product[each] = multiply_exact(before[origins[each]], int64_at(links[lead, _VALUES], p & links[lead, _STEP]))
    return count


@inlined
def _probe(links: Array, state: Any, level: int, link: int, count: int) -> None:
    """Multiplies each candidate's product by the link's entry at its vertex, or by 0."""
    _, (vertices, _), (_, leads, starts, lengths), (origins, found, _, product), (held, by_marks, marks) = state
    rows, own_leads, own = vertices[level - 1, links[link, _SOURCE]], leads[level], links[link]
    begun, long, marked, columns, values, step = (
        starts[link],
        lengths[link],
        by_marks[link],
        own[_COLUMNS],
        own[_VALUES],
        own[_STEP],
    )
    for c in range(uint64(count)):
        t, vertex = origins[c], found[c]
        if own_leads[t] == link or not product[c]:
            continue
        if marked[t]:
            _spread(own, np.int64(rows[t]), held[link], marks)
            value = marks[uint64(own[_MARKS] + vertex)]
        else:
            low, size = begun[t], long[t]
            while size > 1:
                half = size >> 1
                low += half & ((uint32_at(columns, low + half) - vertex - 1) >> 63)
                size -= half
            value = int64_at(values, low & step) * (uint32_at(columns, low) == vertex)
        product[c] = multiply_exact(product[c], value)


@inlined
def _accept(levels: Array, state: Any, level: int, count: int, counting: bool) -> Any:
    """The candidates whose product is not 0 become the level's matches."""
    _, (vertices, products), _, (origins, found, _, product), _ = state
    own, own_products, kept = vertices[level, level], products[level], uint64(0)
    for c in range(uint64(count)):
        origins[kept], own[kept], own_products[kept] = origins[c], found[c], product[c] if counting else 1
        kept += uint64(product[c] != 0)
    for earlier in range(level):
        if levels[earlier, _READ_UNTIL] > level:
            source, target = vertices[level - 1, earlier], vertices[level, earlier]
            for c in range(kept):
                target[c] = source[origins[c]]
    return np.int64(kept)


@kernel
def _match(tables: Any, state: Any, level: int, totals: Array, block: Array, stop: Array) -> tuple[int, int]:
    """Adds to the totals, or else fills the block and gives the level to go on from."""
    (links, levels), (_, (vertices, products), _, (_, found, _, product), _) = tables, state
    deepest, listed, counting = len(levels) - 1, 0, len(totals) > 0
    while level >= 0 and (counting or listed + _BLOCK <= block.shape[1]):
        count = _propose(tables, state, level)
        if not count or load_shared(stop, 0):
            level -= 1
            continue
        weights, step = levels[level, _WEIGHTS], levels[level, _WEIGHT_STEP]
        if step or int64_at(weights, 0) != 1:
            for c in range(uint64(count)):
                product[c] = multiply_exact(product[c], int64_at(weights, found[c] & step))
        first, last = levels[level, _FIRST_LINK], levels[level, _LAST_LINK]
        for link in range(first, last if last - first > 1 else first):
            _probe(links, state, level, link, count)
        count = _accept(levels, state, level, count, counting)
        if level < deepest:
            level += 1
            _enter(tables, state, level, count, totals)
        elif counting:
            for c in range(uint64(count)):
                totals[vertices[level, 0, c]] = add_exact(totals[vertices[level, 0, c]], products[level, c])
        else:
            for each in range(len(levels)):
                for row in range(count):
                    block[each, listed + row] = vertices[level, each, row]
            listed += count
    return level, listed
