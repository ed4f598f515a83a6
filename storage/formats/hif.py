"""The Hypergraph Interchange Format."""

import json
from typing import Any

import pyarrow as pa

from gbstore.errors import DataError, NotSupportedError, show
from gbstore.storage.catalog.objects import E_IN, E_OUT, EDGES, GRAPH, HYPERGRAPH, VERTICES
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import unclash
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.records import Dataset, key_columns, parse_json, records_of, weight_column, with_properties
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import Source

_KEY, _NUMBER = (str, int), (int, float)
# For each list: the fields that an item must have, and the types or values of all that it may have.
_ITEMS: dict[str, tuple[tuple[str, ...], dict[str, tuple[Any, ...]]]] = {
    "incidences": (
        ("edge", "node"),
        {"edge": _KEY, "node": _KEY, "weight": _NUMBER, "direction": ("head", "tail"), "attrs": (dict,)},
    ),
    "nodes": (("node",), {"node": _KEY, "weight": _NUMBER, "attrs": (dict,)}),
    "edges": (("edge",), {"edge": _KEY, "weight": _NUMBER, "attrs": (dict,)}),
}
_TOP = {"network-type": ("undirected", "directed", "asc"), "metadata": (dict,), **dict.fromkeys(_ITEMS, (list,))}


def _check(item: Any, required: tuple[str, ...], allowed: dict[str, tuple[Any, ...]], place: str) -> None:
    if not isinstance(item, dict):
        raise DataError(f"{place} is not a JSON object")
    for name, value in item.items():
        if name not in allowed:
            raise DataError(f"{place} has the field {name!r}, which HIF does not allow")
        if type(value) not in allowed[name] and not (isinstance(value, str) and value in allowed[name]):
            wanted = " or ".join(getattr(option, "__name__", repr(option)) for option in allowed[name])
            raise DataError(
                f"{place}: {name} is {show(str(value) if isinstance(value, dict | list) else value)}, not {wanted}"
            )
    if missing := [name for name in required if name not in item]:
        raise DataError(f"{place} lacks the field {missing[0]!r}")


def _listed(items: list[dict[str, Any]], key: str) -> dict[Any, dict[str, Any]]:
    """An item may be listed twice, and then has the attributes of both."""
    found: dict[Any, dict[str, Any]] = {}
    for item in items:
        attributes = found.setdefault(item[key], {})
        attributes |= item.get("attrs", {})
        if "weight" in item:
            attributes |= {"weight_": attributes["weight"]} if "weight" in item.get("attrs", {}) else {}
            attributes["weight"] = item["weight"]
    return found


def read(request: FileRequest) -> Source:
    return from_document(request, parse_json(request.whole_text(request.path), request.label))


def from_document(request: FileRequest, document: Any) -> Source:
    label = request.label
    _check(document, ("incidences",), _TOP, f"{label}: the document")
    for name, (required, allowed) in _ITEMS.items():
        for number, item in enumerate(document.get(name, ())):
            _check(item, required, allowed, f"{label}: {name}[{number}]")
    if request.kind == GRAPH:
        raise NotSupportedError(f"{label} holds a hypergraph; use CREATE HYPERGRAPH")
    incidences = document["incidences"]
    nodes, edges = _listed(document.get("nodes", []), "node"), _listed(document.get("edges", []), "edge")
    i, edge_keys = key_columns([item["edge"] for item in incidences], list(edges))
    j, node_keys = key_columns([item["node"] for item in incidences], list(nodes))
    stated = document.get("network-type")
    directed = stated == "directed" or (stated is None and any("direction" in item for item in incidences))
    attributes = [item.get("attrs", {}) for item in incidences]
    core = {"i": i, "j": j, "v": weight_column([item.get("weight") for item in incidences])}
    role = unclash(["role"], (name for record in attributes for name in record))[0]
    core[role] = pa.array([item.get("direction", "both") for item in incidences], pa.string())
    return Dataset(
        label,
        with_properties(core, attributes),
        {"edge": "i", "vertex": "j", "weight": "v", "role": role, "directed": directed},
        with_properties({"vertex": node_keys}, list(nodes.values())),
        with_properties({"edge": edge_keys}, list(edges.values())),
    ).source(request.duck)


def _item(record: dict[str, Any], keys: dict[str, str], weight: str) -> dict[str, Any]:
    item = {name: key if type(key := record.pop(column)) in _KEY else str(key) for name, column in keys.items()}
    if type(record.get(weight)) in (*_NUMBER, bool):
        item["weight"] = +record.pop(weight)
    elif weight == "v":
        raise DataError(
            f"the weight of {show(item['node'])} in edge {show(item['edge'])} "
            f"is {show(record.get('v'))}, which HIF cannot hold"
        )
    return item | ({"attrs": record} if record else {})


def write(duck: Duck, subject: Subject, path: str) -> int:
    stored = subject.graph("HIF", HYPERGRAPH, GRAPH)

    def items(role: str, keys: dict[str, str], weight: str) -> list[dict[str, Any]]:
        return [_item(record, keys, weight) for record in records_of(duck, view_sql(duck, stored, role))]

    sides = {E_OUT: {"direction": "tail"}, E_IN: {"direction": "head"}} if stored.directed else {E_IN: {}}
    if stored.kind == GRAPH and not stored.directed:
        raise NotSupportedError(f"write an undirected graph as HIF through CREATE HYPERGRAPH h FROM {stored.name}")
    document = {
        "network-type": "directed" if stored.directed else "undirected",
        "nodes": items(VERTICES, {"node": "vertex"}, "weight"),
        "edges": items(EDGES, {"edge": "edge"}, "weight"),
        "incidences": [
            item | more for side, more in sides.items() for item in items(side, {"edge": "i", "node": "j"}, "v")
        ],
    }
    with open(path, "w", encoding="utf-8") as file:
        try:
            json.dump(document, file, default=str, ensure_ascii=False, allow_nan=False)
        except ValueError:
            raise DataError(f"{stored.name} holds a NaN or an infinity, which JSON cannot") from None
    return len(document["edges"])
