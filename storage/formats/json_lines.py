"""JSON Lines, and a .json file that holds such lines, an array of objects, or HIF."""

from dataclasses import replace
from typing import Any

import pyarrow as pa

from gbstore.errors import DataError
from gbstore.storage.catalog.objects import HYPERGRAPH
from gbstore.storage.database.session import Session
from gbstore.storage.database.sql import unclash
from gbstore.storage.formats import hif
from gbstore.storage.formats.files import Request
from gbstore.storage.formats.records import key_columns, parse_json, property_column
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import FILE, LINE, Source, query_source


def read(request: Request) -> Source:
    records = []
    for path in request.paths:
        lines = enumerate(request.whole_text(path).split("\n"), 1)
        records += [(path, number, parse_json(line, path, number)) for number, line in lines if line.strip()]
    return _source(request, records)


def read_any(request: Request) -> Source:
    text = request.whole_text(request.paths[0]).strip()
    first = text.partition("\n")[0].strip()
    if (
        first.startswith("{")
        and first.endswith("}")
        and (first != text or (request.kind != HYPERGRAPH and '"incidences"' not in first))
    ):
        return read(request)
    document = parse_json(request.whole_text(request.path), request.label)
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
    return key_columns(values)[0] if str in kinds and kinds <= {str, int, float} else property_column(values)


def _source(request: Request, records: list[tuple[str, int, Any]]) -> Source:
    for path, number, record in records:
        if not isinstance(record, dict):
            raise DataError(f"{path}, line {number}: expected a JSON object")
    found = list(dict.fromkeys(name for _, _, record in records for name in record))
    if not found:
        raise DataError(f"{request.label} is empty")
    columns = (_column([record.get(name) for _, _, record in records]) for name in found)
    places = {FILE: [path for path, _, _ in records], LINE: [number for _, number, _ in records]}
    table = pa.table({**dict(zip(unclash((name or "_" for name in found), []), columns, strict=True)), **places})
    return query_source(request.session, request.label, request.session.attach(table), has_lines=True, has_files=True)


def write(session: Session, subject: Subject, path: str) -> int:
    return subject.copy(subject.flat(), path, "FORMAT json")


def write_any(session: Session, subject: Subject, path: str) -> int:
    return (hif.write if subject.kind == HYPERGRAPH else write)(session, subject, path)
