"""A graph that a file lists vertex by vertex and edge by edge, each with a dict of attributes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from gbstore.algebra import types
from gbstore.errors import DataError, NotSupportedError
from gbstore.storage.catalog.objects import EDGES, GRAPH, StoredObject
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.records import Dataset, key_columns, weight_column, with_properties
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import LINE, Source

Attributes = dict[str, Any]


class ListedEdge(NamedTuple):
    src: Any
    dst: Any
    attributes: Attributes
    # Where the file has lines.
    line: int | None = None
    id: Any = None
    # None for the graph's own direction.
    directed: bool | None = None


def as_integers(ids: Sequence[Any]) -> list[Any]:
    """If every one is an integer's plain spelling."""
    whole = all(isinstance(id, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,17}", id) for id in ids)
    return [int(id) for id in ids] if whole else list(ids)


def numbered_lines(request: FileRequest, comments: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(request.whole_text(request.path).removesuffix("\n").split("\n"), 1):
        if not number % 100_000:
            request.duck.workers.check()
        if not line.lstrip().startswith(tuple(comments)):
            yield number, line.strip()


def fault(request: FileRequest, line: int, cause: str) -> DataError:
    return DataError(f"{request.label}, line {line}: {cause}")


@dataclass
class ListedGraph:
    directed: bool = True
    vertices: dict[Any, Attributes] = field(default_factory=dict)
    edges: list[ListedEdge] = field(default_factory=list)

    def source(self, request: FileRequest, spelt: bool = False, order: Sequence[str] = ()) -> Source:
        """If the keys are `spelt`, the file cannot tell integers from text."""
        ways = {self.directed if edge.directed is None else edge.directed for edge in self.edges} or {self.directed}
        edges = self.edges
        if len(ways) > 1:
            undirected = (e for e in edges if not (self.directed if e.directed is None else e.directed))
            if request.options.get("directed") is None:
                request.doubt("some edges are undirected, and are stored both ways; say directed = true or false")
            if request.options.get("directed") is not False:
                edges = edges + [
                    ListedEdge(e.dst, e.src, dict(e.attributes), e.line) for e in undirected if e.src != e.dst
                ]
        count, names = len(edges), [*(edge.src for edge in edges), *(edge.dst for edge in edges), *self.vertices]
        names = as_integers(names) if spelt else names
        src, dst, vertices = key_columns(names[:count], names[count : 2 * count], names[2 * count :])
        attributes, ids = [edge.attributes for edge in edges], [edge.id for edge in edges]
        core = {"src": src, "dst": dst, "weight": weight_column([record.pop("weight", None) for record in attributes])}
        implied: Attributes = {**{name: name for name in core}, "directed": True in ways}
        if None not in ids and len(set(ids)) == count:
            core["edge"], implied["edge"] = key_columns(as_integers(ids))[0], "edge"
        has_lines = bool(edges) and edges[0].line is not None
        rows = with_properties(core | ({LINE: [edge.line for edge in edges]} if has_lines else {}), attributes, order)
        listed = with_properties({"vertex": vertices}, list(self.vertices.values()), order)
        return replace(Dataset(request.label, rows, implied, listed).source(request.duck), has_lines=has_lines)


def real_graph(subject: Subject, format: str) -> StoredObject:
    """For a format whose missing weight is 1, and that has no complex numbers."""
    stored, duck = subject.graph(format, GRAPH), subject.duck
    if stored.column(duck, EDGES, "weight").type == types.COMPLEX:
        raise NotSupportedError(f"{format} cannot hold complex weights")
    if duck.run(f"SELECT 1 FROM {stored.sql(duck, EDGES)} WHERE weight IS NULL LIMIT 1"):
        raise DataError(f"{stored.name} has a NULL weight, which {format} would give back as 1")
    return stored


def has_parallel_edges(subject: Subject, stored: StoredObject) -> bool:
    ends = "src, dst" if stored.directed else "least(src, dst), greatest(src, dst)"
    return bool(
        subject.duck.run(f"SELECT 1 FROM {stored.sql(subject.duck, EDGES)} GROUP BY {ends} HAVING count(*) > 1 LIMIT 1")
    )
