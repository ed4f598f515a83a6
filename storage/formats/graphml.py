"""GraphML, without ports or hyperedges. Nested graphs are flattened."""

from gbstore.algebra import types
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.duck import Duck
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import Attributes, ListedEdge, real_graph
from gbstore.storage.formats.markup import TEXT_KEYS, TRUTH, XmlReader, escaped, type_name
from gbstore.storage.formats.records import records_of
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import Source

_LABELS = ("NodeLabel", "EdgeLabel")


class _Reader(XmlReader):
    root = "graphml"

    def __init__(self, request: FileRequest) -> None:
        super().__init__(request)
        self.keys: dict[str, dict[str, str]] = {}
        self.about: Attributes = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}, "graph": {}}

    def _is_in_data(self) -> bool:
        return any(outer == "data" for outer, _, _ in self.open)

    def _label(self, text: str) -> None:
        """yEd keeps it among a vertex's or an edge's graphics."""
        owner: Attributes = next((record for tag, _, record in reversed(self.open) if tag in ("node", "edge")), {})
        if text.strip():
            owner.setdefault("label", text.strip())

    def start(self, tag: str, attributes: dict[str, str]) -> Attributes:
        if self._is_in_data():
            if self.open[-1][0] in _LABELS:
                self._label("".join(self.text))
        elif tag == "hyperedge" or (tag == "graph" and self.has_graph and len(self.open) == 1):
            self.fail("gbstore reads one graph from GraphML, with no hyperedges")
        elif tag == "key":
            self.keys[self.needed(tag, attributes, "id")] = attributes
        elif tag == "graph" and not self.has_graph:
            self.has_graph, self.graph.directed = True, attributes.get("edgedefault") != "undirected"
            return self.about
        elif tag == "node":
            return self.graph.vertices.setdefault(self.needed(tag, attributes, "id"), dict(self._defaults[tag]))
        elif tag == "edge":
            default = self.open[-1][1].get("edgedefault", "directed" if self.graph.directed else "undirected")
            if TRUTH.get(attributes.get("directed", ""), default != "undirected") != self.graph.directed:
                self.fail("the graph mixes directed and undirected edges")
            src, dst = (self.needed(tag, attributes, end) for end in ("source", "target"))
            self.graph.edges.append(ListedEdge(src, dst, dict(self._defaults[tag]), self.line, attributes.get("id")))
            return self.graph.edges[-1].attributes
        return {}

    def end(self, tag: str, attributes: dict[str, str], text: str) -> None:
        if tag in _LABELS:
            self._label(text)
        if tag not in ("data", "default") or self._is_in_data():
            return
        key = self.open[-1][1] if tag == "default" else self.keys.get(attributes.get("key", ""))
        if key is None:
            self.fail(f"no <key> declares {attributes.get('key')!r}")
        elif "yfiles.type" not in key:
            defaults = [record for kind, record in self._defaults.items() if key.get("for", "all") in (kind, "all")]
            for owner in [self.open[-1][2]] if tag == "data" else defaults:
                owner[key.get("attr.name", key.get("id", ""))] = self.typed(text, key.get("attr.type", "string"))


def read(request: FileRequest) -> Source:
    reader = _Reader(request)
    reader.read()
    declared = [key.get("attr.name", id) for id, key in reader.keys.items()]
    return reader.graph.source(request, not reader.about.get(TEXT_KEYS), declared)


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored, count = real_graph(subject, "GraphML"), 0
    elements = {"node": (VERTICES, {"id": "vertex"}), "edge": (EDGES, {"id": "edge", "source": "src", "target": "dst"})}
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        file.write(f'<key id="g0" for="graph" attr.name="{TEXT_KEYS}" attr.type="boolean"/>\n')
        ids: dict[tuple[str, str], str] = {}
        for tag, (role, core) in elements.items():
            for column in duck.describe(f"FROM {stored.sql(duck, role)}"):
                if column.name not in core.values():
                    id = ids[tag, column.name] = f"d{len(ids)}"
                    type = type_name(column.type)
                    file.write(f'<key id="{id}" for="{tag}" attr.name="{escaped(column.name)}" attr.type="{type}"/>\n')
        file.write(f'<graph edgedefault="{"directed" if stored.directed else "undirected"}">\n')
        if stored.column(duck, VERTICES, "vertex").type != types.INTEGER:
            file.write('<data key="g0">true</data>\n')
        for tag, (role, core) in elements.items():
            for record in records_of(duck, stored.sql(duck, role)):
                own = " ".join(f'{name}="{escaped(record.pop(column))}"' for name, column in core.items())
                data = "".join(
                    f'<data key="{ids[tag, name]}">{escaped(value)}</data>' for name, value in record.items()
                )
                file.write(f"<{tag} {own}>{data}</{tag}>\n")
                count += tag == "edge"
        file.write("</graph>\n</graphml>\n")
    return count
