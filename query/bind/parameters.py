"""A statement's parameters, and what binding has come to know of them."""

from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.query.plan.nodes import LateKey

_PLAIN = (int, str, bool, float, type(None))


def python_value(value: Any) -> Any:
    """Without NumPy's wrapping. A time that is finer than Python's becomes its text."""
    if isinstance(value, np.datetime64 | np.ndarray) and value.dtype == "datetime64[ns]":
        return np.datetime_as_string(value).tolist()
    if getattr(value, "nanosecond", 0):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else value


def is_integer_key(key: Any) -> bool:
    return type(key) is int and -(2**63) <= key < 2**63


def key_type_of(value: Any) -> str | None:
    if type(value) is str:
        return types.TEXT
    return types.INTEGER if is_integer_key(int(value) if isinstance(value, np.integer) else value) else None


class ParameterUse:
    """A plan serves any values that agree with those that it was bound for, as far as binding looked at them."""

    def __init__(self) -> None:
        self._values: dict[str, str] = {}
        self._key_types: dict[str, str | None] = {}
        self._comparable = True

    def value(self, name: str, parameters: dict[str, Any]) -> Any:
        value = parameters[name]
        self._comparable &= isinstance(value, (*_PLAIN, np.number))
        self._values[name] = repr(value) if self._comparable else ""
        return python_value(value)

    def late_key(self, name: str, parameters: dict[str, Any]) -> LateKey | None:
        type = self._key_types[name] = key_type_of(parameters[name])
        return LateKey(name, type) if type else None

    @property
    def can_repeat(self) -> bool:
        return self._comparable

    def agrees_with(self, parameters: dict[str, Any]) -> bool:
        for name, type in self._key_types.items():
            if key_type_of(parameters[name]) != type:
                return False
        return all(repr(parameters[name]) == value for name, value in self._values.items())
