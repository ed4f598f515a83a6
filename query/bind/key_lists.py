"""The keys that a call is given as `source`, `rows` or `cols`."""

from collections.abc import Callable
from functools import cache
from types import NoneType
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, NotSupportedError, ProgrammingError, show
from gbstore.query.bind import operands
from gbstore.query.bind.names import Names
from gbstore.query.bind.parameters import is_integer_key, python_value
from gbstore.query.plan import algebra
from gbstore.query.plan.arguments import Keys
from gbstore.query.plan.key_vectors import key_selector, key_vector
from gbstore.query.plan.nodes import LateKey, Plan, Scan, Table
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.duck import Duck
from gbstore.storage.index.keys import outward
from gbstore.storage.ingest.key_types import changed_by_cast


def constant_keys(duck: Duck, value: Any, option: str, is_one_value: bool = True) -> Keys:
    """A list that was given as one value is itself the key, where keys are lists."""
    given = list(value) if isinstance(value, list | tuple | range | set | frozenset) else [value]
    kinds = set(map(type, given))
    if not kinds <= {int, str}:
        given = list(map(python_value, given))
        kinds = set(map(type, given))
    if NoneType in kinds:
        raise DataError(f"{option} holds NULL, which is no key")

    @cache
    def spelt(type: str) -> list[Any]:
        if type not in (types.INTEGER, types.TEXT):
            one_list = type.endswith("]") and is_one_value and not any(isinstance(key, list | tuple) for key in given)
            return _spell(duck, [given] if one_list else given, type, option)
        # Among keys of one type, only the least or the greatest can be at fault.
        for key in (min(given), max(given)) if kinds in ({int}, {str}) else given:
            if not (isinstance(key, str) if type == types.TEXT else is_integer_key(key)):
                raise ProgrammingError(f"{option} holds {show(key)}, but the keys are of type {type}")
        return given

    return Keys(
        lambda type: key_selector(spelt(type), type, option),
        lambda type: key_vector(spelt(type), type, option),
        lambda type: len(spelt(type)),
        spelt,
        spelt,
    )


def late_keys(names: Names, key: LateKey, option: str) -> Keys:
    """On an axis of another type, the value is read now, to be converted or refused."""

    def on(type: str) -> Any:
        return [key] if type == key.type else constant_keys(names.duck, names.parameter(key.name), option).known(type)

    return Keys(
        lambda type: key_selector(on(type), type, option),
        lambda type: key_vector(on(type), type, option),
        lambda type: len(on(type)),
        given=on,
    )


def _spell(duck: Duck, given: list[Any], key_type: str, option: str) -> list[Any]:
    """Each key as the text of its equal in the type. In one list, DuckDB would first round unlike keys to one type."""
    spelt: dict[int, str | None] = {}
    for kind in set(map(type, given)):
        alike = {n: key for n, key in enumerate(given) if type(key) is kind}
        spelt.update(zip(alike, _converted(duck, list(alike.values()), key_type), strict=True))
    for number, key in enumerate(given):
        if spelt[number] is None:
            raise ProgrammingError(f"{option} holds {show(key)}, but the keys are of type {key_type}")
    return [spelt[number] for number in range(len(given))]


def _converted(duck: Duck, keys: list[Any], type: str) -> list[str | None]:
    def each(expression: str) -> list[Any]:
        query = f"SELECT {expression} FROM (SELECT unnest($keys) AS k)"
        return [row[0] for row in duck.guard(lambda: duck.connection.execute(query, {"keys": keys}).fetchall())]

    changed = changed_by_cast("k", each("typeof(k)")[0], type)
    return each(f"CASE WHEN NOT {changed} THEN {outward(f'TRY_CAST(k AS {type})', type)} END")


def queried_keys(duck: Duck, bound: operands.Bound, option: str, fetch: Callable[[Table], list[Any]]) -> Keys:
    """Only a call that numbers the keys needs them while it is planned; `fetch` then runs the query."""
    if isinstance(bound, StoredObject):
        raise ProgrammingError(f"{option} takes keys, but {bound.name} is a {bound.kind}")
    table = operands.as_table(bound)
    weighted = operands.operand(bound, "vector", option) if len(table.columns) > 1 else None
    fetched: list[Keys] = []

    def holds_lists(type: str) -> bool:
        """Of keys, rather than keys that are themselves lists."""
        own = table.columns[0].type
        return not weighted and own.endswith("[]") and own.count("[]") > type.count("[]")

    def listed(type: str) -> Keys:
        if weighted:
            raise ProgrammingError(f"{option} takes a query of one column, not {len(table.columns)}")
        if table.states:
            raise NotSupportedError(f"{option} cannot depend on state, since the shape of the result would change")
        if not fetched:
            values = [key for keys in fetch(table) for key in keys or ()] if holds_lists(type) else fetch(table)
            fetched.append(constant_keys(duck, values, option, is_one_value=False))
        return fetched[0]

    def known(type: str) -> list[Any] | None:
        return listed(type).known(type) if holds_lists(type) else None

    def distinct(type: str) -> Plan:
        if fetched or holds_lists(type) or (type.endswith("]") and not weighted):
            return listed(type).distinct(type)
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

    return Keys(
        lambda type: listed(type).numbered(type),
        distinct,
        lambda type: listed(type).count(type),
        known,
        known,
        weighted,
    )
