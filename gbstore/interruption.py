"""Lets Ctrl-C stop a statement.

Python handles a signal only between the main thread's bytecodes, and neither a kernel nor one of
DuckDB's tasks gives it that chance. So the main thread hands each statement over, and only waits.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")

_jobs: list[SimpleQueue[Callable[[], None]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_jobs.clear)


def _serve(jobs: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        jobs.get()()


def interruptibly(work: Callable[[], Outcome], interrupt: Callable[[], None]) -> Outcome:
    if threading.current_thread() is not threading.main_thread():
        return work()
    if not _jobs:
        _jobs.append(SimpleQueue())
        threading.Thread(target=_serve, args=_jobs[:], name="statements", daemon=True).start()
    # A bare lock wakes the main thread sooner than a Future would.
    done, ending = threading.Lock(), list[tuple[Any, BaseException | None]]()
    done.acquire()

    def job() -> None:
        try:
            ending.append((work(), None))
        except BaseException as error:
            ending.append((None, error))
        done.release()

    _jobs[0].put(job)
    try:
        done.acquire()
    except BaseException:
        _wait_out(done, ending, interrupt)
        raise
    outcome, error = ending.pop()
    if error is not None:
        raise error
    return outcome  # type: ignore[no-any-return]


def _wait_out(done: Any, ending: list[Any], interrupt: Callable[[], None]) -> None:
    """The connection is not usable until the statement has rolled back, so a second Ctrl-C must wait too."""
    while not ending:
        try:
            interrupt()
            done.acquire(timeout=0.2)
        except KeyboardInterrupt:
            continue
