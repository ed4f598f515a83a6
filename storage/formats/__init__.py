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
from gbstore.storage.formats import columnar, delimited, dimacs, folder, graphml, hif, json_lines, matrix_market
from gbstore.storage.formats.files import FileRequest, replacing
from gbstore.storage.formats.stored import Subject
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
    "jsonl": Format((".jsonl", ".ndjson"), json_lines.read, json_lines.write, native=True),
    "json": Format((".json",), json_lines.read_any, json_lines.write_any, native=True),
    "dimacs": Format((".gr",), dimacs.read),
    "tsv": Format((".tsv", ".tab"), delimited.read, delimited.write_tsv, native=True),
    "csv": Format((".csv",), delimited.read, delimited.write_csv, native=True),
    "folder": Format((), folder.read, folder.write, native=True),
}
_ALIASES = {"snap": "csv", "konect": "csv", "edgelist": "csv", "ipc": "arrow", "feather": "arrow", "ndjson": "jsonl"}
_ALIASES |= {"matrix_market": "mtx", "matrixmarket": "mtx", "gr": "dimacs"}
_SIGNATURES = {b"PAR1": "parquet", b"ARROW1": "arrow", b"%%matrixmarket": "mtx"}


def _named(format: Any) -> str:
    name = _ALIASES.get(str(format).lower(), str(format).lower())
    if name not in FORMATS:
        raise ProgrammingError(
            f"unknown format {show(format)}{suggestion(name, FORMATS) or '; use ' + ', '.join(FORMATS)}"
        )
    return name


def _by_extension(path: str) -> str | None:
    stem = path.lower().removesuffix(".gz")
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
    name = (
        _named(options["format"])
        if options.get("format")
        else "folder"
        if os.path.isdir(paths[0])
        else _by_extension(paths[0])
    )
    if name is None:
        start = request.start_of(paths[0])
        name = next((name for mark, name in _SIGNATURES.items() if start.lower().startswith(mark.lower())), "csv")
    if options.get("external") and name not in ("parquet", "folder"):
        raise NotSupportedError(f"only Parquet files can be external, and {path} is {name}")
    return FORMATS[name].read(request)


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


def write(duck: Duck, subject: StoredObject | Source, path: str, format: str | None) -> int:
    """Returns how many rows, entries or edges it wrote. A failure leaves what was at the path as it was."""
    is_graph = isinstance(subject, StoredObject)
    name = _named(format) if format else _by_extension(path) or ("folder" if is_graph else "csv")
    name = "folder" if is_graph and is_folder(path, format) else name
    writer = FORMATS[name].write
    if writer is None:
        raise NotSupportedError(f"gbstore reads {name} files, but does not write them")
    with replacing(os.path.expanduser(path), name == "folder", duck.path) as draft:
        return writer(duck, Subject(duck, subject), draft)
