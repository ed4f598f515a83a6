"""GEXF, as Gephi saves it. Of an attribute that changes over time, the last value is kept."""

import re

from gbstore.algebra import types
from gbstore.storage.catalog.objects import EDGES, VERTICES
from gbstore.storage.database.duck import Duck
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.listed import Attributes, ListedEdge, real_graph
from gbstore.storage.formats.markup import TEXT_KEYS, XmlReader, escaped, type_name
from gbstore.storage.formats.records import records_of
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import Source


class _Reader(XmlReader):
    root = "gexf"

    def __init__(self, request: FileRequest) -> None:
        super().__init__(request)
        self.has_text_keys = False
        # By class and id: an attribute's name and type.
        self.declared: dict[tuple[str, str], tuple[str, str]] = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}

    def _record(self, tag: str, attributes: dict[str, str]) -> Attributes:
        own = ("label", "kind", "start", "end", "timestamp", "pid")
        return {**self._defaults[tag], **{name: attributes[name] for name in own if name in attributes}}

    def start(self, tag: str, attributes: dict[str, str]) -> Attributes:
        owners = [(outer, record) for outer, _, record in self.open if outer in ("node", "edge")]
        kind, owner = owners[-1] if owners else ("", Attributes())
        if tag == "graph":
            self.has_graph, self.graph.directed = True, attributes.get("defaultedgetype") == "directed"
        elif tag == "attribute":
            id = self.needed(tag, attributes, "id")
            self.declared[self.open[-1][1].get("class", "node"), id] = (
                attributes.get("title", id),
                attributes.get("type", ""),
            )
        elif tag == "node":
            return self.graph.vertices.setdefault(self.needed(tag, attributes, "id"), self._record(tag, attributes))
        elif tag == "edge":
            record, directed = (
                self._record(tag, attributes),
                attributes["type"] == "directed" if "type" in attributes else None,
            )
            if weight := attributes.get("weight"):
                record["weight"] = self.typed(weight, "long" if re.fullmatch(r"-?\d{1,18}", weight) else "double")
            src, dst = (self.needed(tag, attributes, end) for end in ("source", "target"))
            self.graph.edges.append(ListedEdge(src, dst, record, self.line, attributes.get("id"), directed))
            return record
        elif tag == "attvalue":
            id = attributes.get("for", attributes.get("id", ""))
            name, type = self.declared.get((kind, id), (id, "double" if id == "weight" else ""))
            owner[name] = self.typed(self.needed(tag, attributes, "value"), type)
        elif tag == "position":
            owner |= {
                axis: self.typed(attributes[axis], "double")
                for axis in "xyz"
                if axis in attributes and axis not in owner
            }
        return {}

    def end(self, tag: str, attributes: dict[str, str], text: str) -> None:
        self.has_text_keys |= tag == "keywords" and text == TEXT_KEYS
        if tag == "default" and self.open[-1][0] == "attribute":
            kind = self.open[-2][1].get("class", "node")
            name, type = self.declared[kind, self.open[-1][1]["id"]]
            self._defaults.setdefault(kind, {})[name] = self.typed(text, type)


def read(request: FileRequest) -> Source:
    reader = _Reader(request)
    reader.read()
    return reader.graph.source(request, not reader.has_text_keys, [name for name, _ in reader.declared.values()])


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored, count = real_graph(subject, "GEXF"), 0
    elements = {
        "node": (VERTICES, {"id": "vertex", "label": "label"}),
        "edge": (EDGES, {"id": "edge", "source": "src", "target": "dst", "weight": "weight", "label": "label"}),
    }
    with open(path, "w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
        )
        if stored.column(duck, VERTICES, "vertex").type != types.INTEGER:
            file.write(f"<meta><keywords>{TEXT_KEYS}</keywords></meta>\n")
        file.write(f'<graph mode="static" defaultedgetype="{"directed" if stored.directed else "undirected"}">\n')
        ids: dict[tuple[str, str], int] = {}
        for tag, (role, core) in elements.items():
            file.write(f'<attributes class="{tag}">\n')
            for name, type in duck.describe(f"FROM {stored.sql(duck, role)}"):
                if name not in core.values():
                    ids[tag, name] = len(ids)
                    file.write(f'<attribute id="{ids[tag, name]}" title="{escaped(name)}" type="{type_name(type)}"/>\n')
            file.write("</attributes>\n")
        for tag, (role, core) in elements.items():
            file.write(f"<{tag}s>\n")
            for record in records_of(duck, stored.sql(duck, role)):
                own = " ".join(
                    f'{name}="{escaped(record.pop(column))}"' for name, column in core.items() if column in record
                )
                values = "".join(
                    f'<attvalue for="{ids[tag, name]}" value="{escaped(v)}"/>' for name, v in record.items()
                )
                file.write(f"<{tag} {own}>{values and f'<attvalues>{values}</attvalues>'}</{tag}>\n")
                count += tag == "edge"
            file.write(f"</{tag}s>\n")
        file.write("</graph>\n</gexf>\n")
    return count
