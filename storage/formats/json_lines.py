"""JSON Lines, and a .json file that holds such lines, an array of objects, node-link JSON or HIF."""

from dataclasses import replace
from types import NoneType
from typing import Any

import pyarrow as pa

from gbstore.errors import DataError, NotSupportedError
from gbstore.storage.catalog.objects import GRAPH, HYPERGRAPH
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, unclash
from gbstore.storage.formats import hif, node_link
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.records import key_columns, parse_json, property_column
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.columns import ends_of
from gbstore.storage.ingest.sources import FILE, LINE, Source, query_source

_NOT_READ = {
    "elements": "Cytoscape's JSON",
    "adjacency": "adjacency JSON",
    "graph": "JSON Graph Format",
    "graphs": "JSON Graph Format",
}


def read(request: FileRequest) -> Source:
    records = []
    for path in request.paths:
        lines = enumerate(request.whole_text(path).split("\n"), 1)
        records += [(path, number, parse_json(line, path, number)) for number, line in lines if line.strip()]
    return _source(request, records)


def read_any(request: FileRequest) -> Source:
    text = request.whole_text(request.paths[0]).strip()
    first = text.partition("\n")[0].strip()
    if first.startswith("{") and first.endswith("}") and first != text:
        return read(request)
    document = parse_json(request.whole_text(request.paths[0]), request.paths[0])
    if node_link.is_node_link(document) and request.kind != HYPERGRAPH:
        return node_link.from_document(replace(request, paths=[request.path]), document)
    if isinstance(document, dict) and request.kind != HYPERGRAPH and "incidences" not in document:
        for field, format in _NOT_READ.items():
            if isinstance(document.get(field), dict | list):
                raise NotSupportedError(
                    f"{request.label} is {format}, which gbstore does not read; save it as node-link JSON"
                )
        if first == text and not all(isinstance(value, dict | list) for value in document.values()):
            return read(request)
    request = replace(request, paths=[request.path])
    if not isinstance(document, list):
        return hif.from_document(request, document)
    return replace(
        _source(request, [(request.label, n, item) for n, item in enumerate(document, 1)]),
        has_lines=False,
        has_files=False,
    )


def _column(values: list[Any]) -> Any:
    kinds = {type(value) for value in values if value is not None}
    if kinds == {dict} and all(value is None or list(value) == ["re", "im"] for value in values):
        return pa.array(values, pa.struct([("re", pa.float64()), ("im", pa.float64())]))
    if kinds == {list} and not any(values):
        return pa.array(values, pa.list_(pa.int64()))
    if str in kinds and kinds <= {str, int, float}:
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return property_column(values)


def _key_names(request: FileRequest, names: list[str]) -> list[str]:
    """The fields that will be read as keys, among which 1 and "1" must not become one."""
    given = (request.options.get(option) for option in ("src", "dst", "i", "j", "vertex", "key"))
    ends = ends_of([Column(name, "") for name in names]) if request.kind != "vertices" else None
    return [name for name in given if name in names] or ([ends.src.name, ends.dst.name] if ends else names[:1])


def _source(request: FileRequest, records: list[tuple[str, int, Any]]) -> Source:
    for path, number, record in records:
        if not isinstance(record, dict):
            raise DataError(f"{path}, line {number}: expected a JSON object")
    found = list(dict.fromkeys(name for _, _, record in records for name in record))
    if not found:
        raise DataError(f"{request.label} is empty")
    cells = {name: [record.get(name) for _, _, record in records] for name in found}
    ends = _key_names(request, found)
    if all(type(cell) in (str, int, float, NoneType) for name in ends for cell in cells[name]):
        keyed = (
            dict(zip(ends, key_columns(*(cells[name] for name in ends)), strict=True))
            if request.kind == GRAPH
            else {name: key_columns(cells[name])[0] for name in ends}
        )
    else:
        keyed = {}
    columns = (keyed[name] if name in keyed else _column(cells[name]) for name in found)
    places = {FILE: [path for path, _, _ in records], LINE: [number for _, number, _ in records]}
    table = pa.table({**dict(zip(unclash((name or "_" for name in found), []), columns, strict=True)), **places})
    return query_source(request.duck, request.label, request.duck.attach(table), has_lines=True, has_files=True)


def write(duck: Duck, subject: Subject, path: str) -> int:
    return subject.copy(subject.flat(), path, {"format": "json"})


def write_any(duck: Duck, subject: Subject, path: str) -> int:
    return (hif.write if subject.kind == HYPERGRAPH else write)(duck, subject, path)
