"""Keeps the pool's threads off the core of the thread that wakes them.

Linux often wakes a thread on its waker's core though another is idle, and moves it only after some
milliseconds. By then a short kernel has run on one core.
"""

import ctypes
import os
import threading
from contextlib import suppress

# Among more cores, losing one costs less than steering all their threads.
_MOST_CORES = 8


class Placement:
    def __init__(self, cores: int) -> None:
        self._helpers: list[int] = []
        self._avoided: int | None = None
        steers = hasattr(os, "sched_setaffinity") and cores <= _MOST_CORES
        # Unlike CDLL, this keeps the GIL through the call.
        self._current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if steers else None

    def enrol(self) -> None:
        """Each of the pool's threads calls this as it starts."""
        self._helpers.append(threading.get_native_id())
        self._avoided = None

    def avoid_caller(self) -> None:
        if self._current_core is None or (core := self._current_core()) == self._avoided:
            return
        self._avoided = core
        # A sandbox may forbid it, and it is only an aid.
        with suppress(OSError):
            allowed = os.sched_getaffinity(0)
            for helper in self._helpers:
                os.sched_setaffinity(helper, allowed - {core} or allowed)
