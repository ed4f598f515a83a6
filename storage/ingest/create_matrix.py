"""CREATE MATRIX and CREATE VECTOR."""

from collections.abc import Mapping
from typing import Any

from gbstore.algebra import types
from gbstore.algebra.expressions import Variable, cast
from gbstore.algebra.laws import check_monoid
from gbstore.algebra.operators import monoid
from gbstore.algebra.render import aggregate_sql, to_sql
from gbstore.errors import DataError, ProgrammingError, show
from gbstore.storage.catalog import tables
from gbstore.storage.catalog.objects import ENTRIES, MATRIX, Bounds, StoredObject
from gbstore.storage.catalog.rules import first_repeat
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, find
from gbstore.storage.index.rebuilding import rebuild
from gbstore.storage.ingest.columns import USUAL_NAMES, is_identifier
from gbstore.storage.ingest.sources import Source, SourceField

OPTIONS = ("i", "j", "v", "dup", "shape", "external")
Chosen = dict[str, Column]


def repeated_entry(label: str, key: tuple[Any, ...]) -> str:
    place = f"({', '.join(map(show, key))})" if len(key) > 1 else show(key[0])
    return f"{label}: the entry at {place} is repeated; say how to combine repeats with dup"


def create_matrix(
    duck: Duck, name: str, kind: str, source: Source | None, options: Mapping[str, Any]
) -> tuple[StoredObject, Chosen]:
    keys = ("i", "j") if kind == MATRIX else ("i",)
    bounds = _shape(options.get("shape"), keys)
    if source is None:
        stored = tables.register(duck, name, kind, {**bounds, "adopts_types": True})
        tables.create_table(duck, stored, ENTRIES, [Column(column, types.INTEGER) for column in (*keys, "v")], None)
        return _finish(duck, stored), {}
    chosen = _choose(duck, source, options, keys)
    fields = [source.key(duck, chosen[key]).named(key) for key in keys]
    fields.append(source.weight(duck, chosen.get("v"), "v"))
    axes = {key: source.axes[chosen[key].name] for key in keys if chosen[key].name in source.axes}
    bounds = {key: axis for key, axis in axes.items() if isinstance(axis, tuple)} | bounds
    for field in fields[:-1]:
        if field.name in bounds:
            _check_bounds(duck, source, field, bounds[field.name])
    if options.get("external"):
        # Nothing reads the files through: each query checks them for repeats, on its own engine.
        files = {"files": source.implied["files"], "columns": {role: c.name for role, c in chosen.items()}}
        stored = tables.register(duck, name, kind, {**bounds, **files, "external": True, "dup": options.get("dup")})
        rows, _ = combine_repeats(duck, source.select(fields), keys, fields[-1], options.get("dup"), "")
        duck.run(f"CREATE VIEW {stored.sql(duck, ENTRIES)} AS {rows}")
        return stored, chosen
    listed = {key: axis for key, axis in axes.items() if isinstance(axis, str) and key not in bounds}
    stored = tables.register(duck, name, kind, {**bounds, **dict.fromkeys(listed, "listed")})
    label = "" if source.computed else source.label
    rows, value = combine_repeats(duck, source.select(fields), keys, fields[-1], options.get("dup"), label)
    columns = [*(field.column for field in fields[:-1]), value]
    tables.create_table(duck, stored, ENTRIES, columns, rows)
    for key, query in listed.items():
        duck.run(f"CREATE TABLE {stored.internal(duck, f'axis_{key}')} (key) AS {query}")
    return _finish(duck, stored), chosen


def _finish(duck: Duck, stored: StoredObject) -> StoredObject:
    tables.create_triggers(duck, stored)
    rebuild(duck, stored)
    return stored


def _choose(duck: Duck, source: Source, options: Mapping[str, Any], keys: tuple[str, ...]) -> Chosen:
    if keys == ("i",) and "j" in options:
        raise ProgrammingError("a vector has no j")
    if keys == ("i",):
        chosen = source.choose(options, {"i": ("i", *USUAL_NAMES["src"])}, {"v": ("v", "weight")})
    else:
        own = {name: name for name in "ijv" if find(source.columns, name)} if find(source.columns, "j") else {}
        taken = [source.column(role, options[role]).name.lower() for role in "ijv" if options.get(role) is not None]
        own = {name: name for name in own if name not in taken}
        chosen = source.choose_ends(duck, {**own, **options}, ("i", "j", "v"))
    rest = [c for c in source.others(*chosen.values()) if source.headerless or not is_identifier(c)]
    # Like an operand, a source with just one more column than the keys is read by position.
    if "v" not in chosen and "v" not in options and len(rest) == 1 and not source.headerless:
        if source.computed or types.value_type(rest[0].type) in types.VALUE_TYPES or source.is_numeric(duck, rest[0]):
            chosen["v"] = rest[0]
    elif source.headerless and len(rest) == 1 and "v" not in options:
        chosen.setdefault("v", rest[0])
    return chosen


def _shape(shape: Any, keys: tuple[str, ...]) -> dict[str, Bounds]:
    if shape is None:
        return {}
    sizes = [shape] if type(shape) is int else shape
    if (
        not isinstance(sizes, list | tuple)
        or len(sizes) != len(keys)
        or any(type(n) is not int or n < 0 for n in sizes)
    ):
        raise ProgrammingError(f"shape takes {'[rows, columns]' if len(keys) == 2 else '[size]'}, not {show(shape)}")
    return {key: (1, size) for key, size in zip(keys, sizes, strict=True)}


def _check_bounds(duck: Duck, source: Source, key: SourceField, bounds: Bounds) -> None:
    if key.type != types.INTEGER:
        raise DataError(f"{source.label}: a shape needs integer keys, but {key.name} is {key.type}")
    if found := source.place(duck, f"{key.sql} NOT BETWEEN {bounds[0]} AND {bounds[1]}", key.sql):
        raise DataError(f"{found[0]}: {key.name} = {found[1]} is outside the range {bounds[0]} to {bounds[1]}")


def dup_aggregate(duck: Duck, dup: Any, type: str) -> tuple[str, str]:
    """The aggregate that combines repeated values of v, and its type."""
    if not isinstance(dup, str):
        raise ProgrammingError(f"dup takes an operator such as 'plus', not {show(dup)}")
    add = monoid(dup, type)
    check_monoid(add, duck.run)
    folded = aggregate_sql(add, to_sql(cast(Variable(type, "v"), add.type), {"v": "v"}))
    return f"CASE WHEN count(v) = count(*) THEN {folded} END", add.type


def combine_repeats(
    duck: Duck, rows: str, keys: tuple[str, ...], value: SourceField, dup: Any, label: str
) -> tuple[str, Column]:
    """Without `dup`, a repeat is an error; an empty label says that there can be none."""
    if dup is None:
        if label and (repeat := first_repeat(duck, f"({rows})", keys)):
            raise DataError(repeated_entry(label, repeat))
        return rows, value.column
    folded, type = dup_aggregate(duck, dup, value.type)
    return f"SELECT {', '.join(keys)}, {folded} AS v FROM ({rows}) GROUP BY {', '.join(keys)}", Column("v", type)
