"""CREATE HYPERGRAPH. Each form of source is first brought to one row for each incidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, ProgrammingError, show
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.objects import ADJACENCY, E_IN, E_OUT, EDGES, HYPERGRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.rules import first_repeat
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, find, repeats, required, text_literal, unclash
from gbstore.storage.ingest.columns import USUAL_NAMES
from gbstore.storage.ingest.create_graph import (
    NUMBERED,
    Listing,
    create_listed,
    finish,
    flag,
    read_weight,
    require_distinct,
)
from gbstore.storage.ingest.create_matrix import dup_aggregate
from gbstore.storage.ingest.sources import Source, SourceField, one_key_type, unnamed_weight

OPTIONS = ("edge", "vertex", "role", "weight", "src", "dst", "parts", "dup", "directed", "vertices", "key")
_ROLES = {E_OUT: "('out', 'tail', 'both')", E_IN: "('in', 'head', 'both')"}
Chosen = dict[str, Column]


@dataclass(frozen=True)
class _Incidences:
    """For e_out and e_in, a query with the columns i, j, v and then the properties."""

    sides: Mapping[str, str]
    edge_type: str
    vertex_type: str
    value_type: str
    directed: bool
    properties: list[Column] = field(default_factory=list)
    edges: Listing | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def create_hypergraph(
    duck: Duck, name: str, kind: str, source: Source | None, options: Mapping[str, Any]
) -> tuple[StoredObject, Chosen]:
    vertices = Listing.read(duck, options.get("vertices"), options.get("key"), "vertex")
    chosen: Chosen = {}
    if source is None:
        key_type = vertices.key.type if vertices else types.INTEGER
        directed = flag(options, "directed", False)
        found = _Incidences({}, types.INTEGER, key_type, types.INTEGER, directed, settings={"adopts_types": True})
    else:
        found = _form(source, options)(duck, source, options, chosen)
    empty = source is None or not duck.run(f"SELECT 1 FROM {source.rows} LIMIT 1")
    edge_type, vertex_type = (
        one_key_type(duck, *([] if empty else _keys_of(found, name, own)), (listing.source, listing.key))
        if listing
        else own
        for name, own, listing in (("i", found.edge_type, found.edges), ("j", found.vertex_type, vertices))
    )
    stored = tables.register(duck, name, HYPERGRAPH, {"directed": found.directed, **found.settings})
    keys = [Column("i", edge_type), Column("j", vertex_type)]
    for role in (E_OUT, E_IN):
        if role == E_IN and not found.directed:
            rows: str | None = f"FROM {stored.sql(duck, E_OUT)}"
        else:
            rows, value = _side(duck, source, found, role, keys, options.get("dup"))
        tables.create_table(duck, stored, role, [*keys, value, *found.properties], rows)
    sides = [stored.sql(duck, role) for role in ((E_OUT, E_IN) if found.directed else (E_OUT,))]
    for role, key, listing in ((EDGES, keys[0], found.edges), (VERTICES, keys[1], vertices)):
        others = [f"SELECT {key.name} FROM {side}" for side in sides]
        origin = chosen.get("edge" if role == EDGES else "vertex")
        if source and origin and (axis := source.axis_keys(origin.name)):
            others.append(axis)
        create_listed(duck, stored, role, key.type, listing, others)
    return finish(duck, stored), chosen


def _keys_of(found: _Incidences, name: str, type: str) -> list[tuple[Source, SourceField]]:
    return [(Source(role, f"({rows})", []), SourceField(name, type, name)) for role, rows in found.sides.items()]


def _form(source: Source, options: Mapping[str, Any]) -> Any:
    foreign: tuple[str, ...]
    if "parts" in options:
        form, foreign = _from_parts, ("vertex", "role", "src", "dst")
    elif "src" in options or "dst" in options or _has_ends(source, options):
        form, foreign = _from_lists, ("vertex", "role")
    else:
        return _from_incidences
    for option in foreign:
        if option in options:
            raise ProgrammingError(f"{option} does not go with {'parts' if 'parts' in options else 'src and dst'}")
    return form


def _has_ends(source: Source, options: Mapping[str, Any]) -> bool:
    if "vertex" in options:
        return False
    named = all(find(source.columns, *USUAL_NAMES[role][:-1]) for role in ("src", "dst"))
    return named or (len(source.columns) > 1 and all(_is_list(column) for column in source.columns[:2]))


def _is_list(column: Column) -> bool:
    return column.type.endswith("]")


def _member_lists(source: Source, options: Mapping[str, Any]) -> Column | None:
    """The list column of a source that has one row for each undirected hyperedge."""
    named = (
        source.column("vertex", options["vertex"])
        if "vertex" in options
        else find(source.columns, "vertex", "node", "j")
    )
    return next(filter(_is_list, [named] if named else source.columns), None)


def _from_incidences(duck: Duck, source: Source, options: Mapping[str, Any], chosen: Chosen) -> _Incidences:
    if members := _member_lists(source, options):
        chosen |= source.choose(
            {**options, "vertex": members.name}, {"vertex": ()}, {"edge": ("edge",), "weight": ("weight",)}
        )
        return _unnested(duck, source, chosen, {E_OUT: members}, directed=False)
    keys = {"edge": ("edge", "hyperedge", "i"), "vertex": ("vertex", "node", "j")}
    chosen |= source.choose(options, keys, {"role": ("role",), "weight": USUAL_NAMES["weight"]})
    if len(source.columns) == 3:
        unnamed_weight(duck, source, options, "weight", chosen)
    i, j = (source.key(duck, chosen[role]).named(name) for role, name in zip(keys, "ij", strict=True))
    weight = read_weight(duck, source, chosen.get("weight"), "v")
    properties = source.properties(duck, list(chosen.values()), "ijv")
    rows = source.select([i, j, weight, *properties])
    sides, directed = dict.fromkeys(_ROLES, rows), flag(options, "directed", "role" in chosen)
    if "role" in chosen:
        role = f"lower(trim(CAST({chosen['role'].sql} AS VARCHAR)))"
        known = f"{role} IN {_ROLES[E_OUT]} OR {role} IN {_ROLES[E_IN]}"
        if found := source.place(duck, f"({known}) IS NOT TRUE", chosen["role"].sql):
            raise DataError(f"{found[0]}: role {show(found[1])} is none of out, tail, in and head")
        if directed:
            sides = {side: f"{rows} WHERE {role} IN {names}" for side, names in _ROLES.items()}
    edges, classes = Listing.read(duck, source.edges, None, "edge"), source.implied.get("classes") or {}
    return _Incidences(sides, i.type, j.type, weight.type, directed, [p.column for p in properties], edges, classes)


def _from_lists(duck: Duck, source: Source, options: Mapping[str, Any], chosen: Chosen) -> _Incidences:
    chosen |= source.choose_ends(duck, options, ("src", "dst", "weight"), "edge")
    members = {E_OUT: chosen["src"], E_IN: chosen["dst"]}
    return _unnested(duck, source, chosen, members, flag(options, "directed", True))


def _edge_rows(duck: Duck, source: Source, chosen: Chosen, members: list[SourceField]) -> tuple[Listing, str, str]:
    """For sources with one row for each edge: the edges, a table of i, v and the members, and the type of v."""
    edge = source.key(duck, chosen["edge"]).named("edge") if "edge" in chosen else NUMBERED
    if "edge" in chosen:
        require_distinct(duck, source, edge)
    weight = read_weight(duck, source, chosen.get("weight"), "v")
    properties = source.properties(duck, list(chosen.values()), ["edge"])
    numbered = [p.named(f"property{n}") for n, p in enumerate(properties)]
    rows = duck.scratch(source.select([edge.named("i"), weight, *members, *numbered]))
    kept = [SourceField(p.name, p.type, held.name) for p, held in zip(properties, numbered, strict=True)]
    return Listing(Source(source.label, rows, []), SourceField("edge", edge.type, "i"), kept), rows, weight.type


def _unnested(duck: Duck, source: Source, chosen: Chosen, columns: Mapping[str, Column], directed: bool) -> _Incidences:
    members, key_types = [], []
    for side, column in columns.items():
        if _is_list(column):
            members.append(SourceField(side, column.type, column.sql))
            key_types.append(column.type[: column.type.rindex("[")])
        else:
            key = source.key(duck, column)
            members.append(SourceField(side, key.type, f"[{key.sql}]"))
            key_types.append(key.type)
    edges, rows, value_type = _edge_rows(duck, source, chosen, members)
    unnested = [
        (
            Source(source.label, f"(SELECT unnest({side}) AS member FROM {rows})", []),
            SourceField(side, types.key_type(t), "member"),
        )
        for side, t in zip(columns, key_types, strict=True)
        if t != types.UNTYPED or set(key_types) == {t}
    ]
    vertex_type = one_key_type(duck, *unnested)

    def incidences(name: str) -> str:
        vertex = required(as_key("member", vertex_type), f"{source.label}: edge {{}} has a NULL vertex", "i")
        # As in a graph, the weight of a directed edge stands in e_in.
        value = "1" if directed and name == E_OUT else "v"
        return (
            f"SELECT i, {vertex} AS j, {_typed(value, value_type)} AS v "
            f"FROM (SELECT i, unnest({name}) AS member, v FROM {rows})"
        )

    sides = {name: incidences(name) for name in columns}
    if not directed:
        sides = {E_OUT: " UNION ALL ".join(sides.values())}
    return _Incidences(sides, edges.key.type, vertex_type, value_type, directed, edges=edges)


def _typed(value: str, type: str) -> str:
    return (
        "struct_pack(re := 1.0::DOUBLE, im := 0.0::DOUBLE)"
        if (value, type) == ("1", types.COMPLEX)
        else f"CAST({value} AS {type})"
    )


def _from_parts(duck: Duck, source: Source, options: Mapping[str, Any], chosen: Chosen) -> _Incidences:
    parts = options["parts"]
    if not isinstance(parts, list | tuple) or len(parts) < 2:
        raise ProgrammingError(f"parts takes a list of two or more columns, not {show(parts)}")
    columns = [source.column("parts", part) for part in parts]
    names = [column.name for column in columns]
    for number, name in enumerate(names):
        if any(f"{other}:".startswith(f"{name}:") for other in names[:number] + names[number + 1 :]):
            raise ProgrammingError(f"parts cannot tell the class {name!r} from another")
    roles = [f"part {number + 1}" for number in range(len(columns))]
    given = {**options, **dict(zip(roles, names, strict=True))}
    chosen |= source.choose(given, dict.fromkeys(roles, ()), {"weight": USUAL_NAMES["weight"], "edge": ()})
    keys = [source.key(duck, column).named(f"part{n}") for n, column in enumerate(columns)]
    edges, rows, value_type = _edge_rows(duck, source, chosen, keys)
    tail, *heads = (
        f"SELECT i, {text_literal(name + ':')} || CAST(part{n} AS VARCHAR) AS j, "
        f"{_typed('v' if n else '1', value_type)} AS v FROM {rows}"
        for n, name in enumerate(names)
    )
    views = unclash(names, (VERTICES, EDGES, E_OUT, E_IN, ADJACENCY))
    settings = {
        "parts": dict(zip(views, names, strict=True)),
        "part_types": {view: key.type for view, key in zip(views, keys, strict=True)},
    }
    sides = {E_OUT: tail, E_IN: " UNION ALL ".join(heads)}
    return _Incidences(sides, edges.key.type, types.TEXT, value_type, True, edges=edges, settings=settings)


def _side(
    duck: Duck, source: Source | None, found: _Incidences, role: str, keys: list[Column], dup: Any
) -> tuple[str | None, Column]:
    """One side's rows, with an incidence that is given twice alike kept once."""
    value = Column("v", found.value_type)
    if source is None:
        return None, value
    typed = ", ".join(f"{as_key(key.name, key.type)} AS {key.name}" for key in keys)
    rows = f"SELECT * REPLACE ({typed}) FROM ({found.sides[role]})"
    if dup is not None:
        folded, type = dup_aggregate(duck, dup, value.type)
        firsts = "".join(f", first({column.sql})" for column in found.properties)
        return f"SELECT i, j, {folded}{firsts} FROM ({rows}) GROUP BY i, j", Column("v", type)
    # Repeats tend to be few, so all the rows are grouped only once.
    repeated = duck.scratch(repeats(f"({rows})", ("i", "j")))
    if not duck.run(f"SELECT 1 FROM {repeated} LIMIT 1"):
        return rows, value
    same = "given.i IS NOT DISTINCT FROM repeated.i AND given.j IS NOT DISTINCT FROM repeated.j"
    twice, once = (f"FROM ({rows}) given {join} JOIN {repeated} repeated ON {same}" for join in ("SEMI", "ANTI"))
    kept = duck.scratch(f"SELECT DISTINCT * {twice}")
    if repeat := first_repeat(duck, kept, ("i", "j")):
        raise DataError(
            f"{source.label}: edge {show(repeat[0])} holds vertex {show(repeat[1])} twice, with different weights "
            "or properties; say how to combine them with dup"
        )
    return f"{once} UNION ALL FROM {kept}", value
