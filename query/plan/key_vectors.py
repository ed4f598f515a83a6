"""Lists of keys as vectors and selectors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.kernels.arrays import table
from gbstore.kernels.runtime.workers import Workers
from gbstore.query.plan.nodes import Generated, Plan, Scan
from gbstore.storage.database.sql import Column
from gbstore.storage.index.keys import literal_keys

_NUMBER = Column("n", types.INTEGER)


def _make_list(workers: Workers, type: str, distinct: bool, *values: Any) -> Any:
    # Two parameters may turn out to hold one key.
    values = tuple(dict.fromkeys(values)) if distinct else values
    return table(n=np.arange(1, len(values) + 1), key=literal_keys(values, type))


def key_vector(values: Iterable[Any], type: str, option: str) -> Plan:
    """The values are integers, LateKeys, or the text of keys of any other type."""
    key, listed = Column("key", type), tuple(dict.fromkeys(values))
    return Scan(Generated(_make_list, (type, True, *listed), (_NUMBER, key), len(listed)), key, None, None, option)


def key_selector(values: list[Any], type: str, option: str) -> Plan:
    """A 1 at (n, key) for the nth key."""
    key = Column("key", type)
    return Scan(Generated(_make_list, (type, False, *values), (_NUMBER, key), len(values)), _NUMBER, key, None, option)
