"""Lets Ctrl-C stop a statement.

Python handles a signal only between the main thread's bytecodes, and neither a kernel nor one of
DuckDB's tasks gives it that chance. So the main thread hands each statement over, and only waits.
The thread that takes over is woken on the caller's core, and then keeps to the cores that the caller may use.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from gbstore.kernels.runtime.affinity import allowed_cores, confine, draw_here

Outcome = TypeVar("Outcome")

# On Windows before Python 3.14, Ctrl-C ends only a wait that has a timeout.
_SECONDS_TO_WAIT = 0.1
# The thread that runs statements, once it has started: its native id and its queue.
_server: list[tuple[int, SimpleQueue[Callable[[], None]]]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_server.clear)


def _serve(jobs: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        jobs.get()()


def _start_server() -> None:
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
    thread = threading.Thread(target=_serve, args=[jobs], name="statements", daemon=True)
    thread.start()
    assert thread.native_id
    _server.append((thread.native_id, jobs))


def interruptibly(work: Callable[[], Outcome], interrupt: Callable[[], None]) -> Outcome:
    if threading.current_thread() is not threading.main_thread():
        return work()
    if not _server:
        _start_server()
    (server, jobs), cores = _server[0], allowed_cores()
    # A bare lock wakes the main thread sooner than a Future would.
    done, ending = threading.Lock(), list[tuple[Any, BaseException | None]]()
    done.acquire()

    def job() -> None:
        if cores:
            confine(0, cores)
        try:
            result: tuple[Any, BaseException | None] = work(), None
        except BaseException as error:
            result = None, error
        ending.append(result)
        del result  # So that the rows live only as long as the caller keeps them.
        done.release()

    if cores:
        draw_here(server)
    queued: list[None] = []
    try:
        # One call into C, so that Ctrl-C cannot fall between queueing the job and noting it.
        queued.extend(map(jobs.put, [job]))
        while not done.acquire(timeout=_SECONDS_TO_WAIT):
            pass
    except BaseException:
        if queued:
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
