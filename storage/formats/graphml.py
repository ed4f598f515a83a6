"""GraphML, without nested graphs, ports or hyperedges."""

import json
import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from gbstore.algebra import types
from gbstore.errors import DataError, NotSupportedError, show
from gbstore.storage.catalog.objects import EDGES, GRAPH, VERTICES
from gbstore.storage.database.duck import Duck
from gbstore.storage.formats.files import FileRequest, too_expansive
from gbstore.storage.formats.records import Dataset, key_columns, records_of, weight_column, with_properties
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import Source

_MAX_DEPTH = 100
_TRUTH = {"true": True, "false": False, "1": True, "0": False}
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "long", "integer"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _TRUTH[text.strip().lower()],
}
_TYPE_NAMES = {types.BOOLEAN: "boolean", types.INTEGER: "long", types.REAL: "double"}
# Ids are text in GraphML. This graph attribute says that ours were text before, too.
_TEXT_KEYS = "gbstore_text_keys"
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}
)


class _Reader:
    def __init__(self, label: str) -> None:
        self.label = label
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = lambda text: self._text.append(text)
        self.parser.EntityDeclHandler = lambda *_: self._fail("entity declarations are not allowed")
        self.directed: bool | None = None
        self.nodes: dict[str, dict[str, Any]] = {}
        self.edges: list[tuple[str | None, str, str, dict[str, Any]]] = []
        self.graph: dict[str, Any] = {}
        self._keys: dict[str, dict[str, str]] = {}
        self._defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}, "graph": {}}
        self._open: list[tuple[str, dict[str, str], dict[str, Any]]] = []
        self._text: list[str] = []

    @property
    def declared(self) -> list[str]:
        return [key.get("attr.name", id) for id, key in self._keys.items()]

    def _fail(self, cause: str) -> Any:
        raise DataError(f"{self.label}, line {self.parser.CurrentLineNumber}: {cause}")

    def _needed(self, tag: str, attributes: dict[str, str], name: str) -> str:
        return attributes[name] if name in attributes else str(self._fail(f"<{tag}> has no {name}"))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, data = name.rpartition(" ")[2], {}
        if len(self._open) > _MAX_DEPTH:
            self._fail(f"elements nest more than {_MAX_DEPTH} deep")
        if not self._open and tag != "graphml":
            self._fail(f"expected <graphml>, not <{tag}>")
        if any(outer == "data" for outer, _, _ in self._open):
            tag = ""
        if tag == "hyperedge" or (tag == "graph" and self.directed is not None):
            self._fail("gbstore reads one flat graph from GraphML, with no hyperedges")
        if tag == "key":
            self._keys[self._needed(tag, attributes, "id")] = attributes
        elif tag == "graph":
            self.directed, data = attributes.get("edgedefault") != "undirected", self.graph
        elif tag == "node":
            data = self.nodes.setdefault(self._needed(tag, attributes, "id"), dict(self._defaults[tag]))
        elif tag == "edge":
            if _TRUTH.get(attributes.get("directed", ""), self.directed) != self.directed:
                self._fail("the graph mixes directed and undirected edges")
            data = dict(self._defaults[tag])
            ends = (self._needed(tag, attributes, end) for end in ("source", "target"))
            self.edges.append((attributes.get("id"), next(ends), next(ends), data))
        self._open.append((tag, attributes, data))
        self._text = []

    def _end(self, name: str) -> None:
        tag, attributes, _ = self._open.pop()
        if tag not in ("data", "default"):
            return
        key = self._open[-1][1] if tag == "default" else self._keys.get(attributes.get("key", ""))
        if key is None:
            self._fail(f"no <key> declares {attributes.get('key')!r}")
        elif "yfiles.type" not in key:
            text, type = "".join(self._text), key.get("attr.type", "string")
            try:
                value = _PARSERS[type](text) if type in _PARSERS else text
            except (ValueError, KeyError):
                self._fail(f"{show(text)} is not of the type {type}")
            owners = (
                [self._open[-1][2]]
                if tag == "data"
                else [d for kind, d in self._defaults.items() if key.get("for", "all") in (kind, "all")]
            )
            for owner in owners:
                owner[key.get("attr.name", key.get("id", ""))] = value


def _as_integers(ids: list[Any]) -> list[Any]:
    whole = all(id is not None and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", id) for id in ids)
    return [int(id) for id in ids] if whole else ids


def read(request: FileRequest) -> Source:
    reader, limit = _Reader(request.label), request.expansion_limit(request.path)
    with request.binary(request.path) as file:
        try:
            while data := file.read(1 << 20):
                request.duck.workers.check()
                reader.parser.Parse(data if file.tell() <= limit else too_expansive(request.path))
            reader.parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise DataError(
                f"{request.label}, line {error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
            ) from None
        except (ValueError, LookupError) as error:
            raise DataError(f"{request.label}, line 1: {error}") from None
    if reader.directed is None:
        raise DataError(f"{request.label} has no <graph>")
    ids, sources, targets, attributes = (
        (list(column) for column in zip(*reader.edges, strict=True)) if reader.edges else ([], [], [], [])
    )
    names, count = [*sources, *targets, *reader.nodes], len(sources)
    names = names if reader.graph.get(_TEXT_KEYS) else _as_integers(names)
    src, dst, vertices = key_columns(names[:count], names[count : 2 * count], names[2 * count :])
    core = {"src": src, "dst": dst, "weight": weight_column([record.pop("weight", None) for record in attributes])}
    implied: dict[str, Any] = {**{name: name for name in core}, "directed": reader.directed}
    if None not in ids and len(set(ids)) == count:
        core["edge"], implied["edge"] = key_columns(_as_integers(ids))[0], "edge"
    listed = with_properties({"vertex": vertices}, list(reader.nodes.values()), reader.declared)
    return Dataset(request.label, with_properties(core, attributes, reader.declared), implied, listed).source(
        request.duck
    )


def _xml(value: Any) -> str:
    text = json.dumps(value, default=str) if isinstance(value, bool | list | dict) else str(value)
    if found := re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", text):
        raise DataError(f"{show(text)} holds the character {found[0]!r}, which XML cannot")
    return text.translate(_ESCAPES)


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored, count = subject.graph("GraphML", GRAPH), 0
    if stored.column(duck, EDGES, "weight").type == types.COMPLEX:
        raise NotSupportedError("GraphML cannot hold complex weights")
    if duck.run(f"SELECT 1 FROM {stored.sql(duck, EDGES)} WHERE weight IS NULL LIMIT 1"):
        raise DataError(f"{stored.name} has a NULL weight, which GraphML would give back as 1")
    elements = {"node": (VERTICES, {"id": "vertex"}), "edge": (EDGES, {"id": "edge", "source": "src", "target": "dst"})}
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        file.write(f'<key id="g0" for="graph" attr.name="{_TEXT_KEYS}" attr.type="boolean"/>\n')
        ids: dict[tuple[str, str], str] = {}
        for tag, (role, core) in elements.items():
            for column in duck.describe(f"FROM {stored.sql(duck, role)}"):
                if column.name not in core.values():
                    id = ids[tag, column.name] = f"d{len(ids)}"
                    type = _TYPE_NAMES.get(types.value_type(column.type), "string")
                    file.write(f'<key id="{id}" for="{tag}" attr.name="{_xml(column.name)}" attr.type="{type}"/>\n')
        file.write(f'<graph edgedefault="{"directed" if stored.directed else "undirected"}">\n')
        if stored.column(duck, VERTICES, "vertex").type != types.INTEGER:
            file.write('<data key="g0">true</data>\n')
        for tag, (role, core) in elements.items():
            for record in records_of(duck, stored.sql(duck, role)):
                own = " ".join(f'{name}="{_xml(record.pop(column))}"' for name, column in core.items())
                data = "".join(f'<data key="{ids[tag, name]}">{_xml(value)}</data>' for name, value in record.items())
                file.write(f"<{tag} {own}>{data}</{tag}>\n")
                count += tag == "edge"
        file.write("</graph>\n</graphml>\n")
    return count
