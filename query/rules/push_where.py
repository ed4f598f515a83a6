"""Narrows a call by the conditions of the query around it, which still applies them itself."""

from dataclasses import dataclass
from typing import Any, cast

from gbstore.algebra import types
from gbstore.query.bind.key_lists import key_vector
from gbstore.query.plan.nodes import Fused, LateKey, Output, Plan, Restrict, Transpose, rewrite, walk
from gbstore.query.rules.push_transpose import transposed


@dataclass(frozen=True)
class Condition:
    """`column IN values`, or `column <= values[0]`."""

    column: str
    values: tuple[Any, ...]
    at_most: bool = False
    # The parameter that gave the one value, if one did.
    late: LateKey | None = None


def push_where(output: Output, conditions: list[Condition]) -> tuple[Output, list[Condition]]:
    """Also gives the conditions that the narrowed call does not already meet in full."""
    left = []
    for condition in conditions:
        narrowed = _choose_keys(output, condition) or _limit_search(output, condition)
        output = narrowed or output
        if narrowed is None or not (condition.column in output.keys or condition.at_most):
            left.append(condition)
    return output, left


def _choose_keys(output: Output, condition: Condition) -> Output | None:
    if condition.at_most or condition.column not in output.keys:
        return None
    position = output.keys.index(condition.column)
    key_type = output.columns[position].type
    if not all(type(value) is {types.INTEGER: int, types.TEXT: str}.get(key_type) for value in condition.values):
        return None
    if key_type == types.INTEGER and any(abs(value) >= 2**63 for value in condition.values):
        return None
    values = [condition.late] if condition.late else list(condition.values)
    keys, first = key_vector(values, key_type, condition.column), output.values[0]
    chosen = Restrict(transposed(first), keys).T if position else Restrict(first, keys)
    return output.changed(values=(chosen, *output.values[1:]))


def _limit_search(output: Output, condition: Condition) -> Output | None:
    search: Plan = output.values[0]
    while isinstance(search, Transpose | Restrict):
        search = search.a
    # Keys that are computed from the search need all of it.
    if any(isinstance(node, Restrict) and search in walk(node.keys) for node in walk(output)):
        return None
    if not (isinstance(search, Fused) and search.name == "bfs" and condition.column == output.names[0]):
        return None
    if not all(type(value) is int and value >= 0 for value in condition.values):
        return None
    hops = min(dict(search.options)["max_hops"], max(condition.values))
    limited = search.changed(options=(("max_hops", hops),))
    return cast(Output, rewrite([output], lambda node, old: limited if old is search else node)[0])
