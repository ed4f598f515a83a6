"""Files to load from and to write to. A format is one module and one line of the table here."""

import glob
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gbstore.errors import DataError, NotSupportedError, ProgrammingError, show, suggestion
from gbstore.storage.catalog.objects import StoredObject
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.open_files import is_open_database
from gbstore.storage.formats import (
    archives,
    attribute_lists,
    columnar,
    delimited,
    dimacs,
    folder,
    gexf,
    gml,
    graphml,
    hif,
    json_lines,
    matrix_market,
    metis,
    node_link,
    pajek,
    sniffing,
    workbooks,
)
from gbstore.storage.formats.files import FileRequest, NotUtf8, replacing
from gbstore.storage.formats.stored import ESCAPE_FORMULAS, Subject
from gbstore.storage.ingest.sources import Source, SourceField


@dataclass(frozen=True)
class Format:
    extensions: tuple[str, ...]
    read: Callable[[FileRequest], Source]
    write: Callable[[Duck, Subject, str], int] | None = None
    # Whether DuckDB's own COPY writes a query in it.
    native: bool = False


FORMATS = {
    "parquet": Format((".parquet", ".pq"), columnar.read_parquet, columnar.write_parquet, native=True),
    "arrow": Format((".arrow", ".feather", ".ipc", ".arrows"), columnar.read_arrow, columnar.write_arrow),
    "mtx": Format((".mtx", ".mm"), matrix_market.read, matrix_market.write),
    "hif": Format((".hif", ".hif.json"), hif.read, hif.write),
    "graphml": Format((".graphml",), graphml.read, graphml.write),
    "gexf": Format((".gexf",), gexf.read, gexf.write),
    "gml": Format((".gml",), gml.read, gml.write),
    "node_link": Format((".node-link.json",), node_link.read, node_link.write),
    "pajek": Format((".net", ".paj"), pajek.read),
    "metis": Format((".metis", ".graph"), metis.read),
    "xlsx": Format((".xlsx",), workbooks.read),
    "networkx": Format((), attribute_lists.read),
    "matrix": Format((), delimited.read),
    "jsonl": Format((".jsonl", ".ndjson"), json_lines.read, json_lines.write, native=True),
    "json": Format((".json",), json_lines.read_any, json_lines.write_any, native=True),
    "dimacs": Format((".gr", ".col", ".clq"), dimacs.read),
    "tsv": Format((".tsv", ".tab"), delimited.read, delimited.write_tsv, native=True),
    "csv": Format(
        (".csv", ".txt", ".edges", ".edgelist", ".el", ".dat"), delimited.read, delimited.write_csv, native=True
    ),
    "folder": Format((), folder.read, folder.write, native=True),
}
_ALIASES = {"snap": "csv", "konect": "csv", "edgelist": "csv", "ipc": "arrow", "feather": "arrow", "ndjson": "jsonl"}
_ALIASES |= {"matrix_market": "mtx", "matrixmarket": "mtx", "gr": "dimacs", "d3": "node_link", "text": "csv"}
# Edge lists go by these names too, so only the content shows such a file to be what it is called.
_SHARED_EXTENSIONS = (".net", ".graph", ".col")
_WITH_OPTIONS = ("csv", "tsv", "json", "jsonl", "parquet", "folder")


def _named(format: Any) -> str:
    name = _ALIASES.get(str(format).lower(), str(format).lower())
    if name not in FORMATS:
        raise ProgrammingError(
            f"unknown format {show(format)}{suggestion(name, FORMATS) or '; use ' + ', '.join(FORMATS)}"
        )
    return name


def _by_extension(path: str) -> str | None:
    stem = archives.without_codec(path)
    return next((name for name, format in FORMATS.items() if stem.endswith(format.extensions)), None)


def read(duck: Duck, path: str, kind: str, options: Mapping[str, Any]) -> Source:
    location = os.path.expanduser(path)
    paths = [location] if os.path.exists(location) else sorted(glob.glob(location, recursive=True))
    if not paths:
        nearby = glob.glob(os.path.join(glob.escape(os.path.dirname(location)), "*"))[:1000]
        raise DataError(f"there is no file {path!r}{suggestion(location, nearby)}")
    if held := next(filter(is_open_database, paths), None):
        raise DataError(
            f"{held} is {'the database itself' if os.path.realpath(held) == duck.path else 'an open database'}"
        )
    request = FileRequest(duck, path, paths, kind, options)
    name = _named(options["format"]) if options.get("format") else _detected(request)
    if options.get("external") and name not in ("parquet", "folder"):
        raise NotSupportedError(f"only Parquet files can be external, and {path} is {name}")
    try:
        return FORMATS[name].read(request)
    except NotUtf8 as error:
        try:
            source = FORMATS[name].read(replace(request, options={"encoding": "windows-1252", **options}))
        except DataError:
            raise DataError(str(error)) from None
        request.doubt("it is not UTF-8, and is read as Windows-1252; say encoding = '…' to settle it")
        return source


def _detected(request: FileRequest) -> str:
    path = request.paths[0]
    if os.path.isdir(path):
        return "folder"
    name = request.inner_name(path)
    called = _by_extension(name)
    if called in ("parquet", "arrow", "hif", "jsonl", "node_link"):
        return called
    # An option for rows of cells says that the file is such rows.
    if not any(request.options.get(option) is not None for option in ("delimiter", "header", "skip")):
        if found := sniffing.by_content(request, path, name):
            return found
    if name.endswith(_SHARED_EXTENSIONS):
        return "metis" if called == "metis" and len(request.paths) == 1 and metis.is_likely(request) else "csv"
    return called or "csv"


def read_typed(duck: Duck, path: str) -> Source:
    """A file as an operand, with each column in the type that its cells spell."""
    source = read(duck, path, "table", {})
    if not source.textual:
        return source
    fields: list[SourceField] = source.properties(duck, [], [])
    return replace(
        source, rows=f"({source.select(fields)})", columns=[f.column for f in fields], textual=False, has_lines=False
    )


def is_folder(path: str, format: str | None) -> bool:
    return format in (None, "parquet", "folder") and not os.path.splitext(path)[1]


def writes_itself(path: str, format: str | None) -> bool:
    name = _ALIASES.get(format, format) if format else _by_extension(path)
    return name in FORMATS and not FORMATS[str(name)].native


def _to_write(path: str, is_graph: bool) -> str:
    if name := _by_extension(path):
        return name
    extension = os.path.splitext(archives.without_codec(path))[1]
    # A date or a version after a dot is no extension.
    if is_graph and (not extension.strip(".").isalpha() or os.path.isdir(path)) and not sniffing.foreign_format(path):
        return "csv" if os.path.splitext(path.lower())[1] in archives.CODECS else "folder"
    if is_graph or sniffing.foreign_format(path.lower()) or extension == ".zip":
        known = ", ".join(format.extensions[0] for format in FORMATS.values() if format.write and format.extensions)
        raise NotSupportedError(f"gbstore does not write {extension} files; use {known}, or name one with FORMAT")
    return "csv"


def write(duck: Duck, subject: StoredObject | Source, path: str, format: str | None, options: Mapping[str, str]) -> int:
    """Returns how many rows, entries or edges it wrote. A failure leaves what was at the path as it was."""
    is_graph = isinstance(subject, StoredObject)
    name = "folder" if is_graph and is_folder(path, format) else _named(format) if format else _to_write(path, is_graph)
    writer = FORMATS[name].write
    if writer is None:
        raise NotSupportedError(f"gbstore reads {name} files, but does not write them")
    for option in options:
        if name not in (("csv", "tsv") if option == ESCAPE_FORMULAS else _WITH_OPTIONS) or option in (
            "partition_by",
            "per_thread_output",
        ):
            raise ProgrammingError(f"this format has no option {option}")
    with replacing(os.path.expanduser(path), name == "folder", duck.path) as draft:
        return writer(duck, Subject(duck, subject, options), draft)
