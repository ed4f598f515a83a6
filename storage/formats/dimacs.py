"""The shortest-path graphs of the DIMACS challenge: `p sp vertices arcs`, then `a src dst weight`."""

import re

from gbstore.errors import DataError, show
from gbstore.storage.formats.cells import BLANKS, Splitter, read_cells
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.ingest.sources import LINE, Source, query_source


def _problem(request: FileRequest) -> tuple[int, int, int]:
    with request.text(request.path) as file:
        for number, line in enumerate(file, 1):
            if line.strip() and not line.lstrip().startswith("c"):
                if found := re.fullmatch(r"p\s+sp\s+([0-9]{1,18})\s+([0-9]{1,18})", line.strip()):
                    return int(found[1]), int(found[2]), number
                raise DataError(
                    f"{request.label}, line {number}: expected 'p sp vertices arcs', not {show(line.strip())}"
                )
    raise DataError(f"{request.label} has no line 'p sp vertices arcs'")


def read(request: FileRequest) -> Source:
    duck, (vertices, arcs, line) = request.duck, _problem(request)
    table = read_cells(request, request.path, Splitter(BLANKS), 4, line, "c", lambda *_: True)
    cells = Source(request.label, duck.attach(table), [], has_lines=True)
    ends = " AND ".join(
        rf"regexp_full_match({c}, '\d+') AND TRY_CAST({c} AS BIGINT) BETWEEN 1 AND {vertices}" for c in ("c1", "c2")
    )
    if found := cells.place(duck, f"(c0 = 'a' AND {ends}) IS NOT TRUE"):
        raise DataError(f"{found[0]}: expected 'a src dst weight', with vertices from 1 to {vertices}")
    if table.num_rows != arcs:
        raise DataError(f"{request.label}, line {line}: the file has {table.num_rows} arcs, but promises {arcs}")
    rows = f"(SELECT CAST(c1 AS BIGINT) AS src, CAST(c2 AS BIGINT) AS dst, c3 AS weight, {LINE} FROM {cells.rows})"
    return query_source(duck, request.label, rows, has_lines=True, axes=dict.fromkeys(("src", "dst"), (1, vertices)))
