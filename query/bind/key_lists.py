"""The keys that a call is given as `source`, `rows` or `cols`."""

from collections.abc import Callable
from functools import cache
from types import NoneType
from typing import Any

import numpy as np

from gbstore.algebra import types
from gbstore.errors import DataError, NotSupportedError, ProgrammingError, show
from gbstore.kernels.arrays import table as arrow_table
from gbstore.kernels.runtime.workers import Workers
from gbstore.query.bind import operands
from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.nodes import Generated, LateKey, Plan, Scan, Table
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import Column
from gbstore.storage.index.keys import literal_keys

_NUMBER = Column("n", types.INTEGER)


def _make_list(workers: Workers, type: str, *values: Any) -> Any:
    return arrow_table(n=np.arange(1, len(values) + 1), key=literal_keys(values, type))


def key_vector(values: list[Any], type: str, option: str) -> Plan:
    """The values are integers, or the text of keys of any other type."""
    return _scan(list(dict.fromkeys(values)), type, option, numbered=False)


def _scan(values: list[Any], type: str, option: str, numbered: bool) -> Plan:
    key = Column("key", type)
    table = Generated(_make_list, (type, *values), (_NUMBER, key), len(values))
    return Scan(table, _NUMBER, key, None, option) if numbered else Scan(table, key, None, None, option)


def constant_keys(session: Session, value: Any, option: str) -> Keys:
    given = list(value) if isinstance(value, list | tuple | range | set | frozenset) else [value]
    kinds = set(map(type, given))
    if any(hasattr(kind, "tolist") for kind in kinds):
        given = [key.tolist() if hasattr(key, "tolist") else key for key in given]
        kinds = set(map(type, given))
    if NoneType in kinds:
        raise DataError(f"{option} holds NULL, which is no key")

    @cache
    def spelt(type: str) -> list[Any]:
        if type not in (types.INTEGER, types.TEXT):
            one_list = type.endswith("]") and not any(isinstance(key, list | tuple) for key in given)
            return _spell(session, [given] if one_list else given, type, option)
        # Among keys of one type, only the least or the greatest can be at fault.
        for key in (min(given), max(given)) if kinds in ({int}, {str}) else given:
            if not (isinstance(key, str) if type == types.TEXT else is_integer_key(key)):
                raise ProgrammingError(f"{option} holds {show(key)}, but the keys are of type {type}")
        return given

    return Keys(
        lambda type: _scan(spelt(type), type, option, numbered=True),
        lambda type: key_vector(spelt(type), type, option),
        lambda: len(given),
        spelt,
    )


def late_keys(session: Session, key: LateKey, option: str) -> Keys:
    """On an axis of another type, the value is read now, to be converted or refused."""

    def on(type: str) -> Any:
        return [key] if type == key.type else constant_keys(session, key.value(session.parameters), option).known(type)

    return Keys(
        lambda type: _scan(on(type), type, option, numbered=True),
        lambda type: key_vector(on(type), type, option),
        lambda: 1,
    )


def is_integer_key(key: Any) -> bool:
    return type(key) is int and -(2**63) <= key < 2**63


def _spell(session: Session, given: list[Any], type: str, option: str) -> list[Any]:
    query = f"SELECT CAST(TRY_CAST(unnest($keys) AS {type}) AS VARCHAR)"
    found = session.guard(lambda: session.connection.execute(query, {"keys": given}).fetchall()) if given else []
    for key, (text,) in zip(given, found, strict=True):
        if text is None:
            raise ProgrammingError(f"{option} holds {show(key)}, but the keys are of type {type}")
    return [text for (text,) in found]


def queried_keys(session: Session, bound: operands.Bound, option: str, fetch: Callable[[Table], list[Any]]) -> Keys:
    """Only a call that numbers the keys needs them while it is planned; `fetch` then runs the query."""
    if isinstance(bound, StoredObject):
        raise ProgrammingError(f"{option} takes keys, but {bound.name} is a {bound.kind}")
    table = operands.as_table(bound)
    if len(table.columns) == 1 and table.columns[0].type.endswith("[]"):
        return constant_keys(session, [key for keys in fetch(table) for key in keys or ()], option)
    weighted = operands.operand(bound, "vector", option) if len(table.columns) > 1 else None
    fetched: list[Keys] = []

    def listed() -> Keys:
        if weighted:
            raise ProgrammingError(f"{option} takes a query of one column, not {len(table.columns)}")
        if table.states:
            raise NotSupportedError(f"{option} cannot depend on state, since the shape of the result would change")
        if not fetched:
            fetched.append(constant_keys(session, fetch(table), option))
        return fetched[0]

    def distinct(type: str) -> Plan:
        if fetched:
            return fetched[0].distinct(type)
        keys = (
            algebra.pattern(weighted)
            if weighted
            else algebra.combine(Scan(table, table.columns[0], None, None, option), "any")
        )
        if keys.shape.rows.type != type:
            raise ProgrammingError(
                f"{option} holds keys of type {keys.shape.rows.type}, but the keys are of type {type}"
            )
        return keys

    return Keys(lambda type: listed().numbered(type), distinct, lambda: listed().count(), weighted=weighted)
