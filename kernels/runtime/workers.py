"""Runs kernels that release the GIL on a pool of our own.

Numba's threading layers either abort when two threads call them or do not survive fork.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from gbstore.errors import OperationalError
from gbstore.kernels.arrays import Array
from gbstore.kernels.runtime.pool import Pool

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Range = tuple[int, int]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# Below this many steps, waking another thread costs more than it saves. Above the other, a task
# would keep an interruption waiting.
_LEAST_STEPS = 1 << 16
_MOST_STEPS = 1 << 24
_MOST_SORTED = 1 << 22


def _new_pool() -> None:
    global _pool
    _pool = Pool(CORES)


_pool: Pool
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)
_inside = threading.local()


class Workers:
    """One connection's threads, and the flag that stops them."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        # An array, so that compiled loops can watch it.
        self.stop = np.zeros(1, np.int64)
        # The share of the current step's tasks that are done, for a progress bar.
        self.progress = 0.0

    def check(self) -> None:
        if self.stop[0]:
            raise OperationalError("the query was interrupted")

    @property
    def available(self) -> int:
        """The threads that `map` would use. Inside one of its tasks, the others are busy."""
        return 1 if getattr(_inside, "task", False) else self.threads

    def map(self, work: Callable[[Task], Outcome], tasks: Sequence[Task]) -> list[Outcome]:
        """Each thread, the caller among them, takes the next task until none is left."""
        outcomes: list[Any] = [None] * len(tasks)
        pending = iter(list(enumerate(tasks)))
        spare = min(self.available, len(tasks)) - 1
        helpers = _pool.start(lambda: self._drain(work, pending, outcomes), spare) if spare > 0 else []
        try:
            self._drain(work, pending, outcomes)
        finally:
            errors = [helper.finish() for helper in helpers]
        for error in filter(None, errors):
            raise error
        # A kernel that saw the flag has left its work unfinished.
        self.check()
        return outcomes

    def _drain(self, work: Callable[[Task], Outcome], pending: Iterator[tuple[int, Task]], outcomes: list[Any]) -> None:
        nested, _inside.task = getattr(_inside, "task", False), len(outcomes) > 1
        _inside.task |= nested
        try:
            for number, task in pending:
                self.check()
                outcomes[number] = work(task)
        except BaseException:
            for _ in pending:
                pass
            raise
        finally:
            _inside.task = nested

    @staticmethod
    def for_each_thread(make: Callable[[], Outcome]) -> Callable[[], Outcome]:
        """A function that gives the calling thread its own workspace, made when it first asks."""
        made: dict[int, Outcome] = {}

        def own() -> Outcome:
            if (thread := threading.get_ident()) not in made:
                made[thread] = make()
            return made[thread]

        return own

    def parts(self, steps: int, most_steps: int) -> int:
        return max(1, min(steps // _LEAST_STEPS, 4 * self.threads), -(-steps // most_steps))

    def split(self, count: int) -> list[Range]:
        parts = self.parts(count, _MOST_STEPS)
        return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]

    def balance(self, offsets: Array, most_steps: int = _MOST_STEPS) -> list[Range]:
        """Ranges of rows of about equal work, given the work that precedes each row."""
        total, height = int(offsets[-1]), len(offsets) - 1
        parts = self.parts(total, most_steps)
        if parts == 1:
            return [(0, height)]
        cuts = sorted({0, height, *np.searchsorted(offsets, np.arange(1, parts) * (total // parts)).tolist()})
        return list(zip(cuts, cuts[1:], strict=False))

    def sort(self, array: Array) -> None:
        """In place. A long array is split at its medians first, so that the threads share it and can be stopped."""
        pieces = [array]
        while len(pieces[0]) > (_MOST_SORTED if len(pieces) >= self.available else 4 * _LEAST_STEPS):
            self.map(lambda piece: piece.partition(len(piece) // 2), pieces)
            pieces = [half for piece in pieces for half in (piece[: len(piece) // 2], piece[len(piece) // 2 :])]
        self.map(np.ndarray.sort, pieces)

    def each(self, kernel: Callable[..., Outcome], ranges: Sequence[tuple[int, ...]], *arguments: Any) -> list[Outcome]:
        """Calls the kernel with each range, and whatever else is the task's own, before the common arguments."""
        return self.map(lambda bounds: kernel(*bounds, *arguments), ranges)
