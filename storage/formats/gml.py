"""GML. NetworkX's parser refuses repeated edges and missing labels, which other tools write, and names no line."""

import html
import json
import math
import re
from collections.abc import Iterator
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, show
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import unclash
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import (
    Attributes,
    ListedEdge,
    ListedGraph,
    fault,
    has_parallel_edges,
    real_graph,
)
from gbstore.storage.formats.records import records_of
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import Source

_TOKEN = re.compile(r'\s*+(?:#.*\s*+)*+("[^"]*"|[\[\]]|[^\s\[\]"]+|")')
_NAME = re.compile(r"[A-Za-z_]\w*")
_MAX_DEPTH = 100
# The graph attribute that says which of a vertex's id and label was its key when gbstore wrote it.
_KEYED_BY = "gbstorekeys"
# A key, its value, and its line.
Pairs = list[tuple[str, Any, int]]


def _parse(request: FileRequest) -> Pairs:
    text, line, seen = request.whole_text(request.path), 1, 0
    lists: list[Pairs] = [[]]
    key = None
    while match := _TOKEN.match(text, seen):
        token, line, seen = match[1], line + match[0].count("\n"), match.end()
        if key is None and token == "]" and len(lists) > 1:
            lists.pop()
        elif key is None and _NAME.fullmatch(token):
            key = token
        elif key is None or token in ']"':
            raise fault(
                request, line, f"expected {'a name' if key is None else f'a value for {key}'}, not {show(token)}"
            )
        else:
            lists[-1].append((key, [] if token == "[" else _value(token), line))
            lists += [lists[-1][-1][1]] * (token == "[")
            key = None
            if len(lists) > _MAX_DEPTH:
                raise fault(request, line, f"lists nest more than {_MAX_DEPTH} deep")
    if key or len(lists) > 1:
        raise fault(request, line, "the file ends before its last list does")
    return lists[0]


def _value(token: str) -> Any:
    if token[0] == '"':
        return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token[1:-1])
    try:
        return int(token) if re.fullmatch(r"[+-]?\d{1,18}", token) else float(token)
    except ValueError:
        return token


def _record(pairs: Pairs) -> Attributes:
    """A key that repeats is a list."""
    found: dict[str, list[Any]] = {}
    for key, value, _ in pairs:
        found.setdefault(key, []).append(_record(value) if isinstance(value, list) else value)
    return {key: values[0] if len(values) == 1 else values for key, values in found.items()}


def read(request: FileRequest) -> Source:
    graphs = [value for key, value, _ in _parse(request) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise DataError(f"{request.label} has {len(graphs)} graphs, and gbstore reads one")
    about = {key: value for key, value, _ in graphs[0] if key not in ("node", "edge")}
    graph, keys = ListedGraph(about.get("directed") == 1), {}

    def records(kind: str, *needed: str) -> Iterator[tuple[list[Any], Attributes, int]]:
        for key, value, line in graphs[0]:
            if key == kind:
                record = _record(value) if isinstance(value, list) else {}
                if not all(isinstance(record.get(name), int | str) for name in needed):
                    raise fault(request, line, f"each {kind} needs one {' and one '.join(needed)}")
                yield [record.pop(name) for name in needed], record, line

    for (id,), record, line in records("node", "id"):
        if id in keys:
            raise fault(request, line, f"two nodes have the id {show(id)}")
        label = record.pop("label", id) if _KEYED_BY in about else None
        keys[id] = label if about.get(_KEYED_BY) == "label" else id
        graph.vertices[keys[id]] = record
    for ends, record, line in records("edge", "source", "target"):
        if unknown := [end for end in ends if end not in keys]:
            raise fault(request, line, f"no node has the id {show(unknown[0])}")
        graph.edges.append(ListedEdge(keys[ends[0]], keys[ends[1]], record, line))
    return graph.source(request)


def _text(value: Any) -> str:
    if isinstance(value, float):
        digits, mark, exponent = repr(value).upper().partition("E")
        return (
            f"{digits}{'.' * ('.' not in digits)}{mark}{exponent}"
            if math.isfinite(value)
            else f"{value:+}".upper().replace("+NAN", "NAN")
        )
    if isinstance(value, int):
        return str(int(value))
    text = json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)
    return '"' + re.sub(r'[^ -~]|[&"]', lambda found: f"&#{ord(found[0])};", text) + '"'


def _list(kind: str, own: Attributes, record: Attributes) -> str:
    names = unclash((re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII)) for name in record), own)
    pairs = (*own.items(), *zip(names, record.values(), strict=True))
    return f"  {kind} [ {' '.join(f'{name} {_text(value)}' for name, value in pairs)} ]\n"


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored, count, ids = real_graph(subject, "GML"), 0, {}
    is_numbered = stored.column(duck, VERTICES, "vertex").type == types.INTEGER
    with open(path, "w", encoding="ascii") as file:
        file.write(f"graph [\n  directed {stored.directed:d}\n  multigraph {has_parallel_edges(subject, stored):d}\n")
        file.write(f'  {_KEYED_BY} "{"id" if is_numbered else "label"}"\n')
        for number, record in enumerate(records_of(duck, stored.sql(duck, VERTICES))):
            key = record.pop("vertex")
            ids[str(key)] = key if is_numbered else number
            file.write(_list("node", {"id": ids[str(key)], "label": str(key)}, record))
        for record in records_of(duck, stored.sql(duck, EDGES)):
            del record["edge"]
            file.write(
                _list("edge", {"source": ids[str(record.pop("src"))], "target": ids[str(record.pop("dst"))]}, record)
            )
            count += 1
        file.write("]\n")
    return count
