"""NetworkX's edge lists, where a dict in Python's syntax follows the two ends."""

import ast
import re

from gbstore.errors import show
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.hints import says_undirected
from gbstore.storage.formats.listed import (
    Attributes,
    ListedEdge,
    ListedGraph,
    fault,
    numbered_lines,
)
from gbstore.storage.ingest.sources import Source

_ROW = re.compile(r"([^\s,]+)[ \t,]+([^\s,]+)(?:[ \t,]+(\{.*\}))?")
_NUMPY = re.compile(r"(?<=: )np\.\w+\(([^()]*)\)")


def read(request: FileRequest) -> Source:
    graph = ListedGraph(directed=not says_undirected(request.sample(request.path).split("\n")))
    parsed: dict[str, Attributes] = {}
    for line, text in numbered_lines(request, "#"):
        if row := _ROW.fullmatch(text):
            written = row[3] or "{}"
            try:
                parsed[written] = parsed.get(written) or dict(ast.literal_eval(_NUMPY.sub(r"\1", written)).items())
            except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
                raise fault(request, line, f"{show(written)} is not a dict of plain values") from None
            graph.edges.append(ListedEdge(row[1], row[2], dict(parsed[written]), line))
        elif text:
            raise fault(request, line, f"expected two vertices and a dict, not {show(text)}")
    return graph.source(request, spelt=True)
