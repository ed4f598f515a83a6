"""Change sets: the rows that a statement added and removed, for whoever keeps something derived from them."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

from gbstore.algebra import types

Row = tuple[Any, ...]
# Python holds values of these types exactly. In a change set, a key of another type is its text.
SIMPLE_TYPES = {
    types.BOOLEAN: None,
    types.REAL: None,
    types.TEXT: None,
    **{name: range(-(2**bits), 2**bits) for name, bits in (("TINYINT", 7), ("SMALLINT", 15), ("INTEGER", 31))},
    types.INTEGER: range(-(2**63), 2**63),
}
# Stands for any other value, and for one that the writer did not know.
UNKNOWN: Any = object()
MOST_ROWS = 20_000
_KEPT_ROWS = 5 * MOST_ROWS


class RowChange(NamedTuple):
    role: str
    # 1 for rows that came, and -1 for rows that went.
    sign: int
    # Whole rows, in the order of the table's columns.
    rows: Sequence[Row]


ChangeSet = Sequence[RowChange]


class _Step(NamedTuple):
    before: str
    changes: ChangeSet
    depth: int


class History:
    """A database's recent change sets, by the stamp that each led to. With rollbacks and snapshots, it is a tree."""

    def __init__(self) -> None:
        self._steps: OrderedDict[str, _Step] = OrderedDict()
        self._rows = 0
        self._lock = threading.Lock()

    def _depth(self, stamp: str) -> int:
        return self._steps[stamp].depth if stamp in self._steps else -1

    def record(self, before: str, after: str, changes: ChangeSet) -> None:
        with self._lock:
            self._steps[after] = _Step(before, changes, self._depth(before) + 1)
            self._rows += _size(changes)
            while self._rows > _KEPT_ROWS:
                self._rows -= _size(self._steps.popitem(last=False)[1].changes)

    def between(self, start: str, end: str) -> ChangeSet | None:
        """What turns the rows of one stamp into those of another, in order. None where that is not known."""
        undone: list[RowChange] = []
        done: list[RowChange] = []
        with self._lock:
            while start != end:
                back = self._depth(start) > self._depth(end)
                step = self._steps.get(start if back else end)
                if step is None:
                    return None
                if back:
                    start = step.before
                    undone += (change._replace(sign=-change.sign) for change in reversed(step.changes))
                else:
                    end = step.before
                    done += reversed(step.changes)
        return undone + done[::-1]


def _size(changes: ChangeSet) -> int:
    return 1 + sum(len(change.rows) for change in changes)
