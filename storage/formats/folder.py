"""A whole graph or hypergraph, as a folder of Parquet tables."""

import glob
import json
import os
from dataclasses import replace

from gbstore.errors import DataError
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, GRAPH, HYPERGRAPH, VERTICES
from gbstore.storage.catalog.views import exported_adjacency, view_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.formats import columnar
from gbstore.storage.formats.files import MANIFEST, FileRequest
from gbstore.storage.formats.records import parse_json
from gbstore.storage.formats.stored import Subject, settings_of, tables_source
from gbstore.storage.ingest.sources import Source, query_source

_VERSION = 1
_TABLES = (VERTICES, EDGES, E_OUT, E_IN)


def read(request: FileRequest) -> Source:
    folder, manifest = request.path, os.path.join(request.path, MANIFEST)
    if not os.path.exists(manifest):
        pattern = os.path.join(glob.escape(folder), "*.parquet")
        if not glob.glob(pattern):
            raise DataError(f"{request.label} is a folder with no {MANIFEST} and no Parquet file")
        return columnar.read_parquet(replace(request, label=pattern, paths=sorted(glob.glob(pattern))))
    found = parse_json(request.whole_text(manifest), manifest)
    if not isinstance(found, dict) or found.get("version") != _VERSION or not isinstance(found.get("settings"), dict):
        raise DataError(f"{manifest} is damaged, or from a newer gbstore")
    if found.get("kind") != request.kind:
        kind = str(found.get("kind"))
        raise DataError(f"{request.label} holds a {kind}; use CREATE {kind.upper()}, or name one of its Parquet files")
    paths = {role: os.path.join(folder, f"{role}.parquet") for role in _TABLES}
    if missing := [path for path in paths.values() if not os.path.exists(path)]:
        raise DataError(f"there is no file {missing[0]!r}")
    tables = {role: columnar.parquet_rows([path]) for role, path in paths.items()}
    return tables_source(request.duck, request.label, tables, request.kind, {"directed": True, **found["settings"]})


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored = subject.graph("a folder", GRAPH, HYPERGRAPH)
    os.mkdir(path)
    queries = {role: f"FROM {view_sql(duck, stored, role)}" for role in _TABLES}
    queries[ADJACENCY] = exported_adjacency(duck, stored)
    counts = {
        role: subject.copy(
            query_source(duck, role, f"({query})"), os.path.join(path, f"{role}.parquet"), {"format": "parquet"}
        )
        for role, query in queries.items()
    }
    with open(os.path.join(path, MANIFEST), "w", encoding="utf-8") as file:
        json.dump({"version": _VERSION, "kind": stored.kind, "settings": settings_of(duck, stored)}, file)
    return int(counts[EDGES])
