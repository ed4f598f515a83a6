"""Knows a format by a file's content, and names those that are not read."""

import os
import re

from gbstore.errors import NotSupportedError
from gbstore.storage.formats.files import FileRequest

_COMMENTS = r"(?:[ \t]*(?:[#%].*)?\n)*+\s*"
_XML = r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>\s*)*+<(?:\w+:)?"
_SIGNATURES = {b"par1": "parquet", b"arrow1": "arrow", b"%%matrixmarket": "mtx"}
_OPENINGS = {
    "graphml": rf"(?s){_XML}graphml\b",
    "gexf": rf"(?s){_XML}gexf\b",
    "json": r'\s*(\{\s*"[^\n]*?"\s*:|\[\s*\{)',
    "gml": rf"{_COMMENTS}((creator|version)\s.*\s*)*graph\s*\[",
    "pajek": rf"{_COMMENTS}\*(vertices\s+\d|network\b)",
    "dimacs": r"(?:(?:c(?:\s.*)?)?\n)*+p\s+(sp|edges?|col)\s+\d+\s+\d+\s*\n",
    "networkx": rf"{_COMMENTS}[^\s,]+[ \t,][^\s,]+[ \t,]\{{('.*)?\}}\s*(\n|$)",
}
# Each with its extensions, and what it starts with.
_NOT_READ = {
    "Graphviz DOT": ((".dot", ".gv"), r"(?:\s|//.*|/\*[^*]*\*/)*+(strict\s+)?(di)?graph\b[^\n,;]*\s*\{"),
    "GUESS GDF": ((".gdf",), r"\s*nodedef>"),
    "Cytoscape SIF": ((".sif",), None),
    "Trivial Graph Format": ((".tgf",), None),
    "an adjacency list": ((".adjlist", ".multiline_adjlist"), None),
    "LGL": ((".lgl",), None),
    "graph6": ((".g6", ".s6", ".d6"), r">>(di)?(graph|sparse)6<<"),
    "UCINET DL": ((".dl",), r"\s*dl[\s,]+n[rcm]?\s*="),
    "LEDA": ((".gw", ".lgr"), rf"{_COMMENTS}LEDA\.GRAPH"),
    "RDF": ((".ttl", ".rdf"), r"\s*@prefix\s"),
    "an OpenDocument file": ((".ods",), None),
    "a Word document": ((".docx",), None),
    "XML other than GraphML and GEXF": ((".xgmml", ".gxl", ".html"), r"\s*<(\?xml|!doctype|html|graph\b)"),
}
_BINARY = {
    "an Excel 97 workbook": ((".xls",), rb"\xd0\xcf\x11\xe0"),
    "a tar archive": ((".tar", ".tgz"), rb"(?s).{257}ustar"),
    "a 7z or RAR archive": ((".7z", ".rar"), rb"7z\xbc\xaf|Rar!\x1a"),
    "an archive inside another": ((), rb"PK\x03\x04|\x1f\x8b"),
    "a database": ((".db", ".sqlite", ".duckdb"), rb"(?s)SQLite format 3|.{8}DUCK\x40"),
    "HDF5 or MATLAB": ((".h5", ".hdf5", ".mat"), rb"\x89HDF|MATLAB \d\.\d MAT"),
    "NumPy's own format": ((".npy", ".npz"), rb"\x93NUMPY"),
    "a Python pickle": ((".pkl", ".pickle", ".gpickle"), rb"\x80[\x02-\x05]"),
    "a picture or a PDF": ((".png", ".pdf", ".svg", ".jpg"), rb"\x89PNG|%PDF-"),
}


def foreign_format(name: str) -> str | None:
    """The format that the extension stands for, if it is none of ours."""
    known = {**_NOT_READ, **_BINARY}
    return next((format for format, (extensions, _) in known.items() if os.path.splitext(name)[1] in extensions), None)


def by_content(request: FileRequest, path: str, name: str) -> str | None:
    """None where it may be rows of cells."""
    start, text = request.start_of(path, 512), request.sample(path)
    found = [format for mark, format in _SIGNATURES.items() if start.lower().startswith(mark)]
    found += [format for format, opening in _OPENINGS.items() if re.match(opening, text, re.IGNORECASE)]
    if found or name == ".xlsx":
        return found[0] if found else "xlsx"
    foreign = [
        format
        for format, (extensions, opening) in _NOT_READ.items()
        if (re.match(opening, text, re.IGNORECASE) if opening else name.endswith(extensions))
    ]
    foreign += [format for format, (_, mark) in _BINARY.items() if re.match(mark, start)]
    if foreign and not name.endswith((".graphml", ".gexf")):
        raise NotSupportedError(f"{path} is {foreign[0]}, which gbstore does not read; save it as CSV, GraphML or GML")
    return None
