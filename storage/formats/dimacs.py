"""The graphs of the DIMACS challenges: `p sp` with arcs `a src dst weight`, or `p edge` with edges `e src dst`."""

import re

from gbstore.errors import DataError, show
from gbstore.storage.formats.cells import BLANKS, Splitter, read_cells
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.ingest.sources import LINE, Source, query_source


def _problem(request: FileRequest) -> tuple[bool, int, int, int]:
    with request.text(request.path) as file:
        for number, line in enumerate(file, 1):
            if line.strip() and not line.lstrip().startswith("c"):
                if found := re.fullmatch(r"p\s+(sp|edges?|col)\s+([0-9]{1,18})\s+([0-9]{1,18})", line.strip()):
                    return found[1] == "sp", int(found[2]), int(found[3]), number
                raise DataError(
                    f"{request.label}, line {number}: expected 'p sp vertices arcs', not {show(line.strip())}"
                )
    raise DataError(f"{request.label} has no line 'p sp vertices arcs'")


def read(request: FileRequest) -> Source:
    duck, (has_arcs, vertices, promised, line) = request.duck, _problem(request)
    weighted = has_arcs or bool(re.search(r"(?m)^e(?:[ \t]+\S+){3}", request.sample(request.path)))
    row, marks = f"{'a' if has_arcs else 'e'} src dst{' weight' * weighted}", "c" if has_arcs else "cn"
    table = read_cells(request, request.path, Splitter(BLANKS), 3 + weighted, line, marks, lambda *_: True)
    cells = Source(request.label, duck.attach(table), [], has_lines=True)
    ends = " AND ".join(
        rf"regexp_full_match({c}, '\d+') AND TRY_CAST({c} AS BIGINT) BETWEEN 1 AND {vertices}" for c in ("c1", "c2")
    )
    if found := cells.place(duck, f"(c0 = '{row[0]}' AND {ends}) IS NOT TRUE"):
        raise DataError(f"{found[0]}: expected '{row}', with vertices from 1 to {vertices}")
    # Some files count an edge from both of its ends.
    if promised not in (table.num_rows, table.num_rows * (2 - has_arcs)):
        kind = "arcs" if has_arcs else "edges"
        raise DataError(f"{request.label}, line {line}: the file has {table.num_rows} {kind}, but promises {promised}")
    rest = f"{'c3 AS weight, ' * weighted}{LINE}"
    rows = f"(SELECT CAST(c1 AS BIGINT) AS src, CAST(c2 AS BIGINT) AS dst, {rest} FROM {cells.rows})"
    axes = dict.fromkeys(("src", "dst"), (1, vertices))
    return query_source(
        duck, request.label, rows, has_lines=True, axes=axes, implied={} if has_arcs else {"directed": False}
    )
