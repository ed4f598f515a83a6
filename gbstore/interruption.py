"""Lets Ctrl-C stop a statement.

Python handles a signal only between the main thread's bytecodes, and neither a kernel nor one of
DuckDB's tasks gives it that chance. So the main thread hands each statement over, and only waits.
The two take turns, so each is woken on the other's core, and is free to move again once it runs.
"""

import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from gbstore.kernels.runtime.affinity import confine, draw_here, every_core

Outcome = TypeVar("Outcome")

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
    (server, jobs), caller, cores = _server[0], threading.get_native_id(), every_core()
    # A bare lock wakes the main thread sooner than a Future would.
    done, ending, waiting = threading.Lock(), list[tuple[Any, BaseException | None]](), True
    done.acquire()

    def job() -> None:
        if cores:
            confine(0, cores)
        try:
            result: tuple[Any, BaseException | None] = work(), None
        except BaseException as error:
            result = None, error
        if cores and waiting:
            draw_here(caller)
        ending.append(result)
        del result  # So that the rows live only as long as the caller keeps them.
        done.release()

    if cores:
        draw_here(server)
    try:
        jobs.put(job)
        done.acquire()
    except BaseException:
        waiting = False
        _wait_out(done, ending, interrupt)
        raise
    finally:
        # Not through `confine`: Ctrl-C can strike as any Python function is entered, and would leave us on one core.
        if cores:
            try:  # noqa: SIM105
                os.sched_setaffinity(0, cores)
            except OSError:
                pass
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
