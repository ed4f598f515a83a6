"""Parquet and Arrow IPC. A file of ours also notes, in its metadata, what its rows cannot say."""

import glob
import json
import os
from dataclasses import replace
from typing import Any

import pyarrow as pa

from gbstore.algebra import types
from gbstore.errors import DataError, Error
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import find, quote, text_literal
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.stored import Subject
from gbstore.storage.index import keys
from gbstore.storage.ingest.sources import Source, query_source

_NOTE = "gbstore"


def _note(duck: Duck, source: Source) -> str:
    """The options that read the rows back, and each axis as a range or as the keys that have no entry."""
    axes: dict[str, Any] = {}
    lists = dict(source.axes)
    if source.vertices:
        lists[source.implied.get("vertex", "src")] = f"SELECT vertex FROM {source.vertices.rows}"
    if source.edges:
        lists["i"] = f"SELECT edge FROM {source.edges.rows}"
    for name, axis in lists.items():
        if isinstance(axis, tuple):
            axes[name] = {"range": axis}
        else:
            unused = (
                f"SELECT CAST(key AS VARCHAR) FROM (FROM ({axis}) listed(key) EXCEPT "
                f"SELECT {quote(name)} FROM {source.rows})"
            )
            axes[name] = {"keys": [key for (key,) in duck.run(unused)]}
    kind = "hypergraph" if source.edges else "graph"
    return json.dumps({"kind": kind, "implied": dict(source.implied), "axes": axes})


def _annotated(request: FileRequest, source: Source, note: bytes | None) -> Source:
    if not note:
        return source
    try:
        found, axes = json.loads(note), {}
        for name, axis in found["axes"].items():
            column = find(source.columns, name)
            if column and "range" in axis:
                axes[name] = (int(axis["range"][0]), int(axis["range"][1]))
            elif column and axis["keys"]:
                listed = request.duck.attach(pa.table({"k": keys.literal_keys(axis["keys"], types.TEXT)}))
                axes[name] = f"SELECT CAST(k AS {types.key_type(column.type)}) FROM {listed}"  # type: ignore[assignment]
        implied = dict(found["implied"]) if found["kind"] == request.kind else source.implied
        return replace(source, axes=axes, implied=implied)
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise DataError(f"{request.label}: its gbstore metadata is damaged") from None


def parquet_rows(paths: list[str]) -> str:
    # DuckDB would take the brackets and stars of a real name for a pattern.
    return f"read_parquet([{', '.join(text_literal(glob.escape(path)) for path in paths)}])"


def read_parquet(request: FileRequest) -> Source:
    duck, paths = request.duck, [request.unzipped(path) for path in request.paths]
    rows = parquet_rows(paths)
    if request.options.get("external"):
        if paths != request.paths:
            raise DataError(f"{request.label} is gzipped, so it cannot be external")
        pattern = os.path.abspath(os.path.expanduser(request.label))
        rows = f"read_parquet({text_literal(glob.escape(pattern) if os.path.exists(pattern) else pattern)})"
    try:
        source = query_source(duck, request.label, rows)
    except Error as error:
        raise DataError(f"{request.label} cannot be read as Parquet: {str(error).splitlines()[0]}") from None
    if request.options.get("external"):
        source = replace(source, implied={"files": pattern})
    metadata = f"parquet_kv_metadata({text_literal(glob.escape(paths[0]))})"
    note = duck.value(f"SELECT value FROM {metadata} WHERE key = '{_NOTE}'") if len(paths) == 1 else None
    return _annotated(request, source, note)


def write_parquet(duck: Duck, subject: Subject, path: str) -> int:
    rows = subject.flat()
    return subject.copy(
        rows, path, {"format": "parquet", "kv_metadata": f"{{{_NOTE}: {text_literal(_note(duck, rows))}}}"}
    )


def read_arrow(request: FileRequest) -> Source:
    tables = []
    for path in request.paths:
        with request.binary(path) as file:
            data = file.read()
        try:
            tables.append((pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream)(data).read_all())
            tables[-1].validate(full=True)
            table = pa.concat_tables(tables)
        except (pa.ArrowException, OSError) as error:
            raise DataError(f"{path} cannot be read as Arrow: {error}") from None
    source = query_source(request.duck, request.label, request.duck.attach(table))
    return _annotated(request, source, (table.schema.metadata or {}).get(_NOTE.encode()) if len(tables) == 1 else None)


def write_arrow(duck: Duck, subject: Subject, path: str) -> int:
    rows = subject.flat()
    table = duck.arrow(subject.query(rows)).replace_schema_metadata({_NOTE: _note(duck, rows)})
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table)
    return int(table.num_rows)
