"""The graphs of METIS: a line of counts, then a line of neighbours for each vertex."""

import re

from gbstore.errors import show
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import ListedEdge, ListedGraph, fault, numbered_lines
from gbstore.storage.ingest.sources import Source


def read(request: FileRequest) -> Source:
    lines = numbered_lines(request, "%")
    first, header = next(((number, text) for number, text in lines if text), (1, ""))
    if not (counts := re.fullmatch(r"(\d{1,12})\s+(\d{1,12})(?:\s+([01]{1,3})(?:\s+(\d{1,3}))?)?", header)):
        raise fault(request, first, f"expected 'vertices edges [format]', not {show(header)}")
    size, (sized, weighed, weighted) = int(counts[1]), (flag == "1" for flag in (counts[3] or "").zfill(3))
    own = ["size"] * sized + [f"weight{n + 1}" for n in range(int(counts[4] or 1) * weighed)]
    graph, vertex = ListedGraph(directed=False), 0
    # The edges that a lower vertex has listed, and that the higher has yet to.
    awaited: dict[tuple[int, ...], list[int]] = {}
    for vertex, (line, text) in enumerate(lines, 1):
        if vertex > size and not text:
            continue
        cells = [int(cell) if re.fullmatch(r"\d{1,18}", cell) else -1 for cell in text.split()]
        ends = cells[len(own) :: 1 + weighted]
        if (
            vertex > size
            or -1 in cells
            or len(cells) != len(own) + len(ends) * (1 + weighted)
            or not all(0 < end <= size for end in ends)
        ):
            raise fault(
                request,
                line,
                f"expected {size} lines of neighbours from 1 to {size}{', each with a weight' * weighted}",
            )
        graph.vertices[vertex] = dict(zip(own, cells, strict=False))
        for end, weight in zip(ends, cells[len(own) + 1 :: 2] if weighted else [1] * len(ends), strict=True):
            if end >= vertex:
                graph.edges.append(ListedEdge(vertex, end, {"weight": weight}, line))
                awaited.setdefault((vertex, end, weight), []).extend([line] * (end > vertex))
            elif not awaited.get((end, vertex, weight)):
                raise fault(request, line, f"vertex {vertex} lists {end}, which does not list it alike")
            else:
                awaited[end, vertex, weight].pop()
    for (lower, higher, _), waiting in awaited.items():
        if waiting:
            raise fault(request, waiting[0], f"vertex {lower} lists {higher}, which does not list it alike")
    if vertex < size or len(graph.edges) != int(counts[2]):
        raise fault(
            request,
            first,
            f"the file has {len(graph.vertices)} vertices and {len(graph.edges)} edges, but promises {header}",
        )
    return graph.source(request)


def is_likely(request: FileRequest) -> bool:
    """Edge lists are called .graph too, but their rows have one width and are seldom as many as the first says."""
    rows = [text.split() for _, text in numbered_lines(request, "%")]
    if not rows or not all(cell.isdecimal() for row in rows[:100] for cell in row) or len(rows[0]) < 2:
        return False
    listed = sum(map(len, rows[1:]))
    return len({len(row) for row in rows[1:] if row}) > 1 or (
        int(rows[0][0]) == len(rows) - 1 and listed % max(2 * int(rows[0][1]), 1) == 0
    )
