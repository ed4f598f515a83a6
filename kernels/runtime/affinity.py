"""Tells Linux which core to wake one of our own threads on. The host's threads are never touched."""

import ctypes
import os
import threading
from collections.abc import Callable

# Among more cores, losing one costs less than steering all their threads.
_MOST_CORES = 8
# Unlike CDLL, PyDLL keeps the GIL through the call.
_current_core: Callable[[], int] | None = (
    getattr(ctypes.PyDLL(None), "sched_getcpu", None) if hasattr(os, "sched_setaffinity") else None
)


def confine(thread: int, cores: set[int]) -> None:
    """The thread is given by its native id, or as 0 for this one."""
    try:  # noqa: SIM105  This is on every statement's path.
        os.sched_setaffinity(thread, cores)
    except OSError:
        pass  # A sandbox may forbid it, and it is only an aid.


def draw_here(thread: int) -> None:
    """For a sleeping thread that is to take over from this one. Rousing an idle virtual core is far slower."""
    if _current_core and (core := _current_core()) >= 0:
        confine(thread, {core})


def allowed_cores() -> set[int] | None:
    """This thread's, where threads are steered at all."""
    return os.sched_getaffinity(0) if _current_core else None


class Helpers:
    """Keeps a pool's threads off the core of the thread that wakes them.

    Linux often puts them there though another core is idle, and moves them only after some milliseconds.
    """

    def __init__(self, cores: int) -> None:
        self._threads: list[int] = []
        self._avoided: int | None = None
        self._steered = cores <= _MOST_CORES

    def enrol(self) -> None:
        """Each of the pool's threads calls this as it starts."""
        self._threads.append(threading.get_native_id())
        self._avoided = None

    def avoid_caller(self) -> None:
        if self._steered and _current_core and (core := _current_core()) != self._avoided:
            self._avoided, allowed = core, os.sched_getaffinity(0)
            for thread in self._threads:
                confine(thread, allowed - {core} or allowed)
