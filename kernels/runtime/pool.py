"""Threads that sleep until they are given a job.

They are daemons of our own: a `ThreadPoolExecutor` refuses work once the main thread has returned, though a
server's other threads go on.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from gbstore.kernels.runtime.affinity import Helpers


class Job:
    """Work that the pool may do, unless its owner withdraws it first."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work: Callable[[], None] | None = work
        self._running = threading.Lock()
        self._error: BaseException | None = None

    def run(self) -> None:
        with self._running:
            try:
                if self._work:
                    self._work()
            except BaseException as error:
                self._error = error
            self._work = None

    def finish(self) -> BaseException | None:
        """Withdraws the job or waits for it, and gives what it raised."""
        with self._running:
            self._work = None
        return self._error


class Pool:
    def __init__(self, cores: int) -> None:
        self._most_threads = max(8, 2 * cores)
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        self._helpers = Helpers(cores)
        self._threads = self._idle = 0
        self._lock = threading.Lock()

    def start(self, work: Callable[[], None], count: int) -> list[Job]:
        """Offers the work to `count` threads."""
        self._helpers.avoid_caller()
        jobs = [Job(work) for _ in range(count)]
        with self._lock:
            self._idle -= count
            # Where no thread can be started, the caller does all the work.
            with suppress(RuntimeError):
                while self._idle < 0 and self._threads < self._most_threads:
                    threading.Thread(target=self._serve, name=f"gbstore_{self._threads}", daemon=True).start()
                    self._threads, self._idle = self._threads + 1, self._idle + 1
        for job in jobs if self._threads else ():
            self._jobs.put(job)
        return jobs

    def _serve(self) -> None:
        self._helpers.enrol()
        while True:
            self._jobs.get().run()
            with self._lock:
                self._idle += 1
