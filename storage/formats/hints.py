"""What a file of rows says about its direction, and the signs that it is not the edge list that it is taken for."""

import re
from collections.abc import Sequence
from typing import Any

from gbstore.errors import DataError
from gbstore.storage.catalog.objects import GRAPH, MATRIX
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.ingest.columns import words_of
from gbstore.storage.ingest.sources import LINE, Source

# Seconds since 1970, from 1985 to 2033; or as many milliseconds.
_TIMES = "(x BETWEEN 5e8 AND 2e9 OR x BETWEEN 5e11 AND 2e12)"
_DIRECTION_COLUMNS = (("type",), ("direction",), ("directed",), ("edge", "type"))


def says_undirected(lines: Sequence[str]) -> bool:
    """The first of the opening comments that speaks of direction settles it."""
    for line in lines:
        if line.strip() and line.lstrip()[0] not in "#%":
            break
        if found := re.search(r"(?i)\b(not |un-?|non-?)?directed\b(\s*[:=]\s*(false|no|0)\b)?", line):
            return bool(found[1]) != bool(found[2])
    return False


def implied(request: FileRequest, source: Source, preamble: Sequence[str]) -> dict[str, Any]:
    if konect := re.match(r"%\s*(a?sym|bip)\b", preamble[0]) if preamble else None:
        if konect[1] == "bip" and request.kind == GRAPH:
            raise DataError(
                f"{request.label} is bipartite, so its two columns have keys of their own; use CREATE MATRIX"
            )
        return {"directed": konect[1] != "sym", **({"weight": 3, "v": 3} if len(source.columns) > 2 else {})}
    for column in source.columns:
        if words_of(column.name) in _DIRECTION_COLUMNS and request.kind in (GRAPH, "table"):
            no = "('false', '0', 'no')" if words_of(column.name) == ("directed",) else "('undirected', 'mutual')"
            [(some, every)] = request.duck.run(
                f"SELECT bool_or(x), bool_and(x) FROM (SELECT lower({column.sql}) IN {no} AS x FROM {source.rows})"
            )
            if every:
                return {"directed": False}
            if some and request.options.get("directed") is None:
                request.doubt(
                    f"{column.name} calls some edges undirected, but all are directed; say directed = true or false"
                )
    return {"directed": False} if says_undirected(preamble) else {}


def note_doubts(request: FileRequest, source: Source, table: Any) -> None:
    duck, options, columns = request.duck, request.options, source.columns
    if request.kind not in (GRAPH, MATRIX) or not table.num_rows or len(columns) < 2 or options.get("format"):
        return
    if any(name in options for name in ("header", "skip", "src", "dst", "i", "j")):
        return
    head = [[row[column.name] for column in columns] for row in table.slice(0, 200).to_pylist()]
    if not source.headerless:
        if any(column.name in row[:2] for column in columns[:2] for row in head):
            request.doubt("the first row is taken as a header, but its names recur as keys; say header = true or false")
        return
    numbers = [f"TRY_CAST({column.sql} AS DOUBLE)" for column in columns]

    def always(test: str, value: str) -> bool:
        return not duck.run(
            f"SELECT 1 FROM (SELECT {value} AS x FROM {source.rows}) WHERE ({test}) IS NOT true LIMIT 1"
        )

    if table.num_rows == len(columns) > 2 and all(always("x IS NOT NULL", number) for number in numbers[:20]):
        # Three weighted edges are square too, but seldom use so few numbers.
        if (
            len(columns) > 3
            or len({cell for row in head for cell in row}) < 3
            or head[0][0] == head[1][1] == head[2][2]
        ):
            request.doubt("it is read as edges, but is square and all numbers; say format = 'matrix' or format = 'csv'")
    elif len(columns) == 3 and not {"weight", "v"} & set(options) and always(_TIMES, numbers[2]):
        role = "weight" if request.kind == GRAPH else "v"
        request.doubt(f"the third column is taken as weights, but looks like times; say {role} = 3 or {role} = NULL")
    elif table.num_rows > 2 and head[0][-1] == str(table.num_rows - 1) and (head[0][0] or "").isdecimal():
        rest = f"{source.rows} WHERE {LINE} > {table[LINE][0].as_py()}"
        if duck.value(f"SELECT max(greatest({numbers[0]}, {numbers[1]})) FROM {rest}") in (
            int(head[0][0]),
            int(head[0][0]) - 1,
        ):
            request.doubt(
                f"the first edge may be a count of vertices and edges; say skip = {table[LINE][0]} or skip = 0"
            )
