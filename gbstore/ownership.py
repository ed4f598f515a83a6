"""Whose the open transaction is. A write that joined somebody else's could be undone by their rollback."""

import sys
import threading
from contextvars import ContextVar
from typing import Any

# The transactions that this thread or task takes part in. A task that it starts inherits them.
_joined: ContextVar[tuple["Owner", ...]] = ContextVar("gbstore_transactions", default=())


def _current_task() -> Any:
    asyncio = sys.modules.get("asyncio")
    try:
        return asyncio and asyncio.current_task()
    except RuntimeError:
        return None


class Owner:
    def __init__(self, handle: object) -> None:
        """`handle` is the connection or cursor that began the transaction. To hand it over is to hand that over."""
        self._handle, self._task = handle, _current_task()
        self.thread = threading.current_thread()
        self.has_ended = False
        self._join()

    def _join(self) -> None:
        _joined.set((*(owner for owner in _joined.get() if not owner.has_ended), self))

    def admits(self, handle: object) -> bool:
        if self in _joined.get():
            return True
        if self._task and not self._task.done() and _current_task() not in (None, self._task):
            return False
        if handle is self._handle or self.thread is threading.current_thread() or not self.thread.is_alive():
            self._join()
            return True
        return False
