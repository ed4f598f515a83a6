from dataclasses import replace
from typing import cast

from gbstore.query.plan.key_vectors import key_vector
from gbstore.query.plan.nodes import Fused, Output, Plan, Restrict, Table, Transpose, rewrite, walk
from gbstore.query.plan.relations import Condition, Search, Searchable, Where
from gbstore.query.rules.context import Context
from gbstore.query.rules.push_transpose import transposed


def push_where(node: Table, context: Context) -> Table:
    """A condition on a call's keys chooses a submatrix, and one on a search's level or vertex ends it early."""
    if not isinstance(node, Where):
        return node
    searchable = node.table if isinstance(node.table, Searchable) else None
    given = output = searchable.table if searchable else node.table
    if not isinstance(output, Output):
        return node
    left = []
    for condition in node.conditions:
        narrowed = _choose_keys(output, condition) or _limit_search(output, condition)
        output = narrowed or output
        if narrowed is None or not (condition.column in output.keys or condition.operator == "<="):
            left.append(condition)
    if output is given:
        return node
    table: Table = output
    if searchable:
        met = tuple(condition for condition in node.conditions if condition not in left)
        table = Searchable(output, _bounded(searchable.search, node.conditions), searchable.conditions + met)
    return node.changed(table=table, conditions=tuple(left)) if left else table


def _bounded(search: Search, conditions: tuple[Condition, ...]) -> Search:
    for condition in conditions:
        if condition.column == "level" and condition.operator != ">=" and min(condition.values) >= 0:
            limits = max(condition.values), search.max_hops
            search = replace(search, max_hops=min(limit for limit in limits if limit is not None))
        elif condition.column == "vertex" and len(condition.values) == 1 and condition.operator == "in":
            search = search if search.parents else replace(search, target=condition.values[0])
    return search


def _choose_keys(output: Output, condition: Condition) -> Output | None:
    if condition.operator != "in" or condition.column not in output.keys:
        return None
    position = output.keys.index(condition.column)
    keys, first = key_vector(condition.values, output.columns[position].type, condition.column), output.values[0]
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
    if condition.operator == ">=" or not all(type(value) is int and value >= 0 for value in condition.values):
        return None
    hops = min(dict(search.options)["max_hops"], max(condition.values))
    limited = search.changed(options=(("max_hops", hops),))
    return cast(Output, rewrite([output], lambda node, old: limited if old is search else node)[0])
