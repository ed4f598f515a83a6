"""Repeats a step on DuckDB: as a recursive query, or a round at a time where only the best rows go on."""

from gbstore.query.engines.relational.selects import is_among, listed
from gbstore.query.plan.relations import Repeat
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import quote

_COUNT = '"#repeats"'


def repeat(duck: Duck, node: Repeat, start: str, step: str) -> str:
    def following(rows: str, steps: str) -> str:
        joined = f"{rows} JOIN {steps} ON {quote(node.on[0])} = {quote(node.on[1])}"
        below = "true" if node.most is None else f"{_COUNT} < {node.most}"
        return f"SELECT {listed(node.fields)}, {_COUNT} + 1 AS {_COUNT} FROM {joined} WHERE {below} AND {node.test}"

    first = f"SELECT *, 0 AS {_COUNT} FROM ({start})"
    result = f"SELECT * EXCLUDE ({_COUNT}) FROM {{}} WHERE {_COUNT} >= {node.least}"
    if node.best is None:
        name = f'"#walks {node.depth}"'
        return f"WITH RECURSIVE {name} AS ({first} UNION ALL {following(name, f'({step})')}) {result.format(name)}"
    found, steps, count = duck.scratch(first), duck.scratch(step), 0
    keys = ", ".join(map(quote, node.best.keys))
    while count != node.most:
        offered = following(f"(FROM {found} WHERE {_COUNT} = {count})", steps)
        count += 1
        # A row that has not yet taken enough steps competes only with those that have taken as many.
        rivals = f"FROM {found} SEMI JOIN offered USING ({keys}) WHERE {_COUNT} >= {min(count, node.least)}"
        best = f"FROM (FROM offered UNION ALL {rivals}) QUALIFY {is_among(node.best)}"
        if not duck.value(f"INSERT INTO {found} WITH offered AS ({offered}) FROM ({best}) WHERE {_COUNT} = {count}"):
            break
    return result.format(found)
