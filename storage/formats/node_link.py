"""Node-link JSON, as d3 and NetworkX have it."""

import json
from collections.abc import Iterator
from typing import Any

from gbstore.errors import DataError
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, unclash
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import (
    Attributes,
    ListedEdge,
    ListedGraph,
    has_parallel_edges,
    real_graph,
)
from gbstore.storage.formats.records import parse_json, records_of
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.columns import named_ends
from gbstore.storage.ingest.sources import Source


def _objects(request: FileRequest, document: Attributes, name: str) -> list[Attributes]:
    items = document.get(name, [])
    for number, item in enumerate(items if isinstance(items, list) else [None], 1):
        if not isinstance(item, dict):
            raise DataError(f"{request.label}, item {number} of {name}: expected a JSON object")
    return list(items)


def _key(value: Any) -> Any:
    """d3 puts the node itself at a link's end, and NetworkX writes a tuple as a list."""
    value = value.get("id") if isinstance(value, dict) else value
    return tuple(map(_key, value)) if isinstance(value, list) else value


def is_node_link(document: Any) -> bool:
    return (
        isinstance(document, dict)
        and "incidences" not in document
        and any(isinstance(document.get(name), list) for name in ("links", "edges"))
    )


def read(request: FileRequest) -> Source:
    document = parse_json(request.whole_text(request.path), request.label)
    if not is_node_link(document):
        raise DataError(f'{request.label} is not node-link JSON: it has no list of "links" or "edges"')
    return from_document(request, document)


def from_document(request: FileRequest, document: Attributes) -> Source:
    name = "links" if "links" in document else "edges"
    nodes, links = _objects(request, document, "nodes"), _objects(request, document, name)
    ends = named_ends([Column(field, "") for field in links[0]]) if links else None
    fields = (ends.src.name, ends.dst.name) if ends else ("source", "target")
    pairs = [[_key(link.pop(field, None)) for field in fields] for link in links]
    named = next((field for field in ("id", "key", "name") if all(field in node for node in nodes)), None)
    keys = [_key(node[named]) if named else position for position, node in enumerate(nodes)]
    # Older files give a link's ends by their positions among the nodes.
    if (
        pairs
        and all(type(key) is str for key in keys)
        and all(type(end) is int and 0 <= end < len(keys) for pair in pairs for end in pair)
    ):
        pairs = [[keys[end] for end in pair] for pair in pairs]
    graph = ListedGraph(document.get("directed") is not False)
    for number, (key, node) in enumerate(zip(keys, nodes, strict=True), 1):
        if key is None or key in graph.vertices:
            raise DataError(f"{request.label}, item {number} of nodes: its {named} is null or repeated")
        graph.vertices[key] = {field: value for field, value in node.items() if field != named}
    for number, ((src, dst), link) in enumerate(zip(pairs, links, strict=True), 1):
        if src is None or dst is None:
            raise DataError(f"{request.label}, item {number} of {name}: it needs a {' and a '.join(fields)}")
        graph.edges.append(ListedEdge(src, dst, link))
    return graph.source(request)


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored = real_graph(subject, "node-link JSON")

    def items(role: str, **own: str) -> Iterator[Attributes]:
        for record in records_of(duck, stored.sql(duck, role)):
            first = {name: record.pop(column) for name, column in own.items()}
            if role == EDGES:
                del record["edge"]
            yield first | dict(zip(unclash(record, own), record.values(), strict=True))

    links = list(items(EDGES, source="src", target="dst"))
    about = {"directed": stored.directed, "multigraph": has_parallel_edges(subject, stored), "graph": {}}
    with open(path, "w", encoding="utf-8") as file:
        try:
            json.dump(
                about | {"nodes": list(items(VERTICES, id="vertex")), "links": links},
                file,
                default=str,
                allow_nan=False,
            )
        except ValueError:
            raise DataError(f"{stored.name} holds NaN or an infinity, which JSON cannot") from None
    return len(links)
