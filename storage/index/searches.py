"""Searches that cost what they visit. They need only NumPy, and give what the algorithms' plans give."""

from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np

from gbstore.kernels.arrays import Array
from gbstore.storage.index.walker import Walker

Ends = Sequence[str]
# For each direction, the ends that an edge is entered by going forwards, and going backwards.
ENDS: dict[str, tuple[Ends, Ends]] = {
    "out": (("src",), ("dst",)),
    "in": (("dst",), ("src",)),
    "both": (("src", "dst"), ("src", "dst")),
}
# Sums that are taken from two ends differ in their last digits.
_SLACK = 1 + 1e-9
# Python takes as long over one edge as NumPy does over this many.
_PYTHON_COST = 30
Path = list[tuple[int, Any]]


def distinct(numbers: Array) -> Array:
    """In order. It is several times faster than `np.unique`, which hashes."""
    if len(numbers) < 2:
        return numbers
    ordered = np.sort(numbers.astype(np.uint32)).astype(np.int64)
    return ordered[np.concatenate(([True], ordered[1:] != ordered[:-1]))]


def levels(walker: Walker, sources: Array, ends: Ends, max_hops: int, parents: bool) -> list[tuple[Array, Array]]:
    """Each level's vertices and, if they are wanted, their least parents."""
    found, frontier = [(sources, sources[:0])], sources
    with walker.labels() as (seen, changed):
        changed.append(sources)
        seen[sources] = 0
        while len(frontier) and len(found) <= max_hops:
            frontier = walker.in_key_order(frontier) if parents else frontier
            origins, targets, _ = walker.steps(frontier, ends, origins=parents)
            new = seen[targets] > 0
            reached = distinct(targets[new])
            changed.append(reached)
            if parents:
                np.minimum.at(seen, targets[new], origins[new].astype(np.float64))
            found.append((reached, frontier[seen[reached].astype(np.int64)] if parents else reached[:0]))
            seen[reached], frontier = 0, reached
    return found


def hops(walker: Walker, sources: Array, target: int, direction: str, max_hops: float) -> int | None:
    """From both ends, a level at a time, and each time from the end with fewer edges to follow."""
    with walker.labels() as forwards, walker.labels() as backwards:
        sides, frontiers, ends = (forwards, backwards), [sources, np.array([target])], ENDS[direction]
        for (seen, changed), frontier in zip(sides, frontiers, strict=True):
            changed.append(frontier)
            seen[frontier] = 0
        if not forwards[0][target]:
            return 0
        count, degrees = 0, [walker.degree(frontiers[side], ends[side]) for side in (0, 1)]
        while count < max_hops:
            side, count = int(degrees[1] < degrees[0]), count + 1
            (seen, changed), other = sides[side], sides[1 - side][0]
            targets = walker.steps(frontiers[side], ends[side], origins=False).targets
            if not other[targets].all():
                return count
            frontier = frontiers[side] = distinct(targets[seen[targets] > 0])
            if not len(frontier):
                break
            changed.append(frontier)
            seen[frontier], degrees[side] = 0, walker.degree(frontier, ends[side])
    return None


class _Front:
    """Dijkstra's search in batches. Every vertex nearer than `radius` has its distance, and has been scanned."""

    def __init__(self, walker: Walker, labels: tuple[Array, list[Array]], start: Array, ends: Ends, column: str | None):
        self._walker, self._ends, self._column = walker, ends, column
        self.distance, self.labelled = labels
        self.labelled.append(start)
        self.distance[start] = 0
        self._waiting, self.radius = start, 0.0
        self._scanned = self.work = 0

    def lengths(self, frontier: Array, ends: Ends) -> tuple[Array, Array, Array]:
        origins, targets, lengths = self._walker.steps(frontier, ends, self._column)
        return frontier[origins], targets, np.ones(len(targets), np.int64) if lengths is None else lengths

    def scan(self, within: float, most: float) -> Array:
        """Takes the nearest vertices, none beyond `within`, and gives those that they improve, up to `most`."""
        labels, size = self.distance[self._waiting], self._scanned // 2
        nearest = self.radius if not self._column else np.partition(labels, min(size, len(labels) - 1))[: size + 1][-1]
        taken = labels <= max(min(nearest, within), self.radius)
        tails, heads, lengths = self.lengths(self._waiting[taken], self._ends)
        self._scanned, self.work = self._scanned + int(taken.sum()), self.work + len(heads) + 100
        offered = self.distance[tails] + lengths
        better = np.flatnonzero((offered < self.distance[heads]) & (offered <= most))
        improved = distinct(heads[better])
        self.labelled.append(improved)
        np.minimum.at(self.distance, heads[better], offered[better])
        self._waiting = distinct(np.concatenate([self._waiting[~taken], improved]))
        self.radius = float(self.distance[self._waiting].min(initial=np.inf))
        return improved

    def edges_back(self, frontier: Array, ends: Ends, slack: float) -> Iterator[tuple[Array, Array, Array]]:
        """The edges on the shortest ways to some vertices, each from its later end."""
        seen = set(frontier.tolist())
        while len(frontier):
            later, earlier, lengths = self.lengths(frontier, ends)
            tight = np.flatnonzero(self.distance[earlier] + lengths <= self.distance[later] + slack)
            self._walker.spend(_PYTHON_COST * len(tight))
            yield later[tight], earlier[tight], lengths[tight]
            frontier = np.array(list(set(earlier[tight].tolist()) - seen), np.int64)
            seen.update(frontier.tolist())


def distances(walker: Walker, sources: Array, ends: Ends, column: str, most: float) -> tuple[Array, Array]:
    """The vertices that are at most so far away, and their distances."""
    with walker.labels() as labels:
        front = _Front(walker, labels, sources, ends, column)
        while front.radius <= most and front.radius < np.inf:
            front.scan(most, most)
        reached = distinct(np.concatenate(front.labelled))
        reached = reached[front.distance[reached] <= most]
        return reached, front.distance[reached]


def cheapest_path(walker: Walker, sources: Array, target: int, direction: str, column: str | None) -> Path:
    """Each vertex with its distance. Two searches meet to find the few edges that a shortest path may use."""
    onward, back = ENDS[direction]
    with walker.labels() as first, walker.labels() as second:
        fronts = (
            _Front(walker, first, sources, onward, column),
            _Front(walker, second, np.array([target]), back, column),
        )
        best = float(fronts[0].distance[target])
        while fronts[0].radius + fronts[1].radius <= best * _SLACK and max(f.radius for f in fronts) < np.inf:
            front, other = fronts if fronts[0].work <= fronts[1].work else fronts[::-1]
            improved = front.scan(best * _SLACK - other.radius, best * _SLACK)
            best = float((front.distance[improved] + other.distance[improved]).min(initial=best))
        if best == np.inf:
            return []
        met = np.concatenate(min((front.labelled for front in fronts), key=lambda found: sum(map(len, found))))
        met = distinct(met[fronts[0].distance[met] + fronts[1].distance[met] <= best * _SLACK])
        slack = best * (_SLACK - 1)
        edges = [(tails, heads, lengths) for heads, tails, lengths in fronts[0].edges_back(met, back, slack)]
        edges += fronts[1].edges_back(met, onward, slack)
    leaving: dict[int, list[tuple[int, Any]]] = {}
    for found in edges:
        for tail, head, length in zip(*(array.tolist() for array in found), strict=True):
            leaving.setdefault(tail, []).append((head, length))
    return _settle_ties(walker, leaving, sources.tolist(), target)


def _settle_ties(walker: Walker, leaving: dict[int, list[tuple[int, Any]]], sources: list[int], target: int) -> Path:
    """Sums from the source, as sssp does. Ties go to the fewest hops, and then to the least parents."""
    distance: dict[int, Any] = {}
    waiting = [(0, source) for source in sources]
    heapify(waiting)
    while waiting:
        so_far, vertex = heappop(waiting)
        if vertex not in distance:
            distance[vertex] = so_far
            for head, length in leaving.get(vertex, ()):
                heappush(waiting, (so_far + length, head))
    parent: dict[int, int | None] = dict.fromkeys(sources)
    frontier = sources
    while target not in parent and frontier:
        reached: dict[int, int] = {}
        for tail in sorted(frontier, key=walker.key):
            for head, length in leaving.get(tail, ()):
                if head not in parent and distance[tail] + length == distance[head]:
                    reached.setdefault(head, tail)
        parent.update(reached)
        frontier = list(reached)
    path = [target]
    while (before := parent[path[-1]]) is not None:
        path.append(before)
    return [(vertex, distance[vertex]) for vertex in reversed(path)]


def path_within(walker: Walker, sources: Array, target: int, ends: Ends, column: str, max_hops: int) -> Path:
    """Bellman-Ford, a hop a round."""
    rounds: list[tuple[Array, Array, Array]] = [(sources, sources, np.zeros(len(sources)))]
    with walker.labels() as (distance, changed):
        changed.append(sources)
        distance[sources] = 0
        while len(rounds[-1][0]) and len(rounds) <= max_hops:
            frontier = walker.in_key_order(rounds[-1][0])
            origins, heads, lengths = walker.steps(frontier, ends, column)
            offered = distance[frontier[origins]] + lengths
            better = np.flatnonzero(offered < distance[heads])
            better = better[np.lexsort((origins[better], offered[better], heads[better]))]
            best = better[np.diff(heads[better], prepend=-1) != 0]
            changed.append(heads[best])
            distance[heads[best]] = offered[best]
            rounds.append((heads[best], frontier[origins[best]], offered[best]))
    path: Path = []
    for improved, parents, so_far in reversed(rounds):
        at = int(improved.searchsorted(target))
        if at < len(improved) and improved[at] == target:
            path.append((target, so_far[at].item()))
            target = int(parents[at])
    return path[::-1]
