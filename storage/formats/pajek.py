"""Pajek's networks: numbered vertices with labels, then arcs and edges as pairs, lists or a matrix."""

import re
from itertools import takewhile

from gbstore.errors import show
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import (
    Attributes,
    ListedEdge,
    ListedGraph,
    fault,
    numbered_lines,
)
from gbstore.storage.ingest.sources import Source

_WORD = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SECTIONS = ("network", "vertices", "arcs", "edges", "arcslist", "edgeslist", "matrix")
_MOST_VERTICES = 50_000_000


def _number(word: str) -> float:
    return int(word) if re.fullmatch(r"[+-]?\d{1,18}", word) else float(word)


def read(request: FileRequest) -> Source:
    graph, section, row, sides = ListedGraph(directed=False), "", 0, 0
    relation: Attributes = {}

    def vertex(word: str) -> int:
        if not (word.isdecimal() and int(word) in graph.vertices):
            raise fault(request, line, f"expected a vertex from 1 to {len(graph.vertices)}, not {show(word)}")
        return int(word)

    for line, text in numbered_lines(request, "%#"):
        words = [bare or re.sub(r'\\(["\\])', r"\1", quoted) for quoted, bare in _WORD.findall(text)]
        if not words:
            continue
        if text[0] == "*":
            section, row, counts = words[0][1:].lower(), 0, [int(word) for word in words[1:3] if word.isdecimal()]
            relation = {"relation": words[2]} if words[2:] and words[1].startswith(":") else {}
            if section not in _SECTIONS or (section == "vertices" and graph.vertices):
                raise fault(request, line, f"gbstore reads one network from Pajek, and no further {words[0]}")
            if section == "vertices":
                if not counts or counts[0] > _MOST_VERTICES:
                    raise fault(request, line, f"expected the number of vertices, at most {_MOST_VERTICES:,}")
                graph.vertices, sides = {number: {} for number in range(1, counts[0] + 1)}, sum(counts[1:])
            graph.directed |= section.startswith("arcs")
        elif section == "vertices":
            place = zip("xyz", takewhile(_NUMBER.fullmatch, words[2:]), strict=False)
            graph.vertices[vertex(words[0])] |= (
                {"label": words[1], **{a: float(v) for a, v in place}} if words[1:] else {}
            )
        elif section in ("arcs", "edges") and len(words) > 1:
            weight = {"weight": _number(words[2])} if words[2:] and _NUMBER.fullmatch(words[2]) else {}
            if not weight and len(words) % 2:
                raise fault(request, line, f"the weight {show(words[2])} is not a number")
            rest = words[2 + len(weight) :]
            record = {
                "label" if name == "l" else name: value for name, value in zip(rest[::2], rest[1::2], strict=False)
            }
            graph.edges.append(
                ListedEdge(
                    vertex(words[0]), vertex(words[1]), record | weight | relation, line, None, section == "arcs"
                )
            )
        elif section.endswith("list"):
            graph.edges += [
                ListedEdge(vertex(words[0]), vertex(end), dict(relation), line, None, section == "arcslist")
                for end in words[1:]
            ]
        elif section == "matrix" and len(words) == len(graph.vertices) - sides and all(map(_NUMBER.fullmatch, words)):
            row += 1
            cells = ((column, _number(word)) for column, word in enumerate(words, sides + 1))
            graph.edges += [
                ListedEdge(vertex(str(row)), j, {"weight": v, **relation}, line, None, not sides) for j, v in cells if v
            ]
        else:
            raise fault(request, line, f"expected a row of *{section or 'vertices'}, not {show(text)}")
    return graph.source(request)
