"""Rows to load from, whatever they came in, and how their columns become keys, weights and properties."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gbstore.algebra import types
from gbstore.errors import DataError, ProgrammingError, show, suggestion
from gbstore.storage.catalog.objects import Bounds
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, as_key, as_value, find, text_literal, unclash
from gbstore.storage.index import keys
from gbstore.storage.ingest.columns import USUAL_NAMES, ends_of, is_headerless, weight_of
from gbstore.storage.ingest.key_types import changed_by_cast, is_fractional, rounded_as_real, shared_key_type

# A hidden column of a file's rows, with the line that each came from.
LINE = "__gbstore_line"
FILE = "__gbstore_file"

_REAL = r"[+-]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][+-]?\d+)?"
# What every cell of a text column must look like for the column to have each type. None loses a digit.
_SPELLINGS = {
    types.INTEGER: "CAST(TRY_CAST({0} AS BIGINT) AS VARCHAR) IS NOT DISTINCT FROM {0}",
    types.REAL: f"regexp_full_match({{0}}, '{_REAL}') AND NOT regexp_full_match({{0}}, '[+-]?\\d{{{{16,}}}}')",
    types.BOOLEAN: "lower({0}) IN ('true', 'false')",
    "DATE": "CAST(TRY_CAST({0} AS DATE) AS VARCHAR) IS NOT DISTINCT FROM {0} AND length({0}) = 10",
}
_WEIGHT_SPELLINGS = {
    types.INTEGER: r"regexp_full_match({0}, '\s*[+-]?\d+\s*')",
    types.BOOLEAN: _SPELLINGS[types.BOOLEAN],
    types.REAL: "TRY_CAST({0} AS DOUBLE) IS NOT NULL AND NOT contains({0}, '_')",
}


@dataclass(frozen=True)
class SourceField:
    """An expression over a source's columns, and the name and type that it is stored under."""

    name: str
    type: str
    sql: str

    @property
    def column(self) -> Column:
        return Column(self.name, self.type)

    def named(self, name: str) -> SourceField:
        return replace(self, name=name)

    def retyped(self, type: str) -> SourceField:
        return self if type == self.type else SourceField(self.name, type, as_key(self.sql, type))


@dataclass(frozen=True)
class Source:
    label: str
    # A table name or a parenthesised query, which gives the same rows each time it is read.
    rows: str
    columns: Sequence[Column]
    # Cells of a text file, whose types are still to be found.
    textual: bool = False
    decimal: str = "."
    has_lines: bool = False
    has_files: bool = False
    # Options that the source itself settles, unless the user gives them.
    implied: Mapping[str, Any] = field(default_factory=dict)
    vertices: Source | None = None
    edges: Source | None = None
    # A matrix's row and column keys: a declared range, or a query of keys.
    axes: Mapping[str, Bounds | str] = field(default_factory=dict)
    # The result of a call, whose values may be keys.
    computed: bool = False

    @property
    def headerless(self) -> bool:
        return is_headerless(self.columns)

    def frozen(self, duck: Duck) -> Source:
        """A copy that outlives the tables it was read from."""
        return replace(
            self,
            rows=duck.scratch(f"FROM {self.rows}"),
            vertices=self.vertices and self.vertices.frozen(duck),
            edges=self.edges and self.edges.frozen(duck),
            axes={k: f"FROM {duck.scratch(a)}" if isinstance(a, str) else a for k, a in self.axes.items()},
        )

    def column(self, option: str, wanted: Any) -> Column:
        """The column that an option gives by name, or by position from 1."""
        if type(wanted) is int:
            if not 1 <= wanted <= len(self.columns):
                raise ProgrammingError(f"{option} = {wanted}, but {self.label} has {len(self.columns)} columns")
            return self.columns[wanted - 1]
        if not isinstance(wanted, str):
            raise ProgrammingError(f"{option} takes a column's name or position, not {show(wanted)}")
        found = find(self.columns, wanted, wanted.strip())
        names = [column.name for column in self.columns]
        if found is None:
            hint = suggestion(wanted, names) or f"; its columns are {', '.join(names[:20])}"
            raise ProgrammingError(f"{self.label} has no column {wanted!r} for {option}{hint}")
        return found

    def choose(
        self, options: Mapping[str, Any], keys: Mapping[str, Sequence[str]], optional: Mapping[str, Sequence[str]]
    ) -> dict[str, Column]:
        """A column for each role: the option's, else one with a usual name, else for a key the first one free."""
        usual = {**keys, **optional}
        chosen = {role: self.column(role, options[role]) for role in usual if options.get(role) is not None}
        for role, names in usual.items():
            if role not in options and (found := find(self.others(*chosen.values()), *names)):
                chosen[role] = found
        for role in keys:
            if role not in chosen:
                free = self.others(*chosen.values())
                # In `u, v`, the second column is no weight.
                borrowed = next((r for r in optional if r in chosen and r not in options), None)
                if not free and not borrowed:
                    raise DataError(f"{self.label} has no column left for {role}; it needs {' and '.join(keys)}")
                chosen[role] = free[0] if free else chosen.pop(str(borrowed))
        return chosen

    def choose_ends(
        self, duck: Duck, options: Mapping[str, Any], roles: tuple[str, str, str], *others: str
    ) -> dict[str, Column]:
        """Columns for an edge's two ends and its weight, under the roles' names, and for others that options give."""
        given = [self.column(role, options[role]) for role in (*roles, *others) if options.get(role) is not None]
        free, guessed = self.others(*given), {}
        ends = ends_of(free) if options.get(roles[0]) is None and options.get(roles[1]) is None else None
        if ends:
            guessed = dict(zip(roles, ends[:2], strict=False))
            if ends.doubt:
                duck.doubts.append(
                    f"{self.label}: the ends are taken to be {ends.src.name} and {ends.dst.name}, but {ends.doubt}; "
                    f"say {roles[0]} = '…' and {roles[1]} = '…' to settle it"
                )
            if roles[2] not in options and (weight := weight_of(free, ends)):
                guessed[roles[2]] = weight
        positions = {role: self.columns.index(column) + 1 for role, column in guessed.items()}
        keys = {role: USUAL_NAMES[usual] for role, usual in zip(roles, ("src", "dst"), strict=False)}
        return self.choose(
            {**options, **positions}, keys, {roles[2]: USUAL_NAMES["weight"], **dict.fromkeys(others, ())}
        )

    def others(self, *used: Column) -> list[Column]:
        return [column for column in self.columns if column not in used]

    def place(self, duck: Duck, condition: str, *details: str) -> tuple[Any, ...] | None:
        """Where the first row that meets the condition stands, and some of its values."""
        if not duck.run(f"SELECT 1 FROM {self.rows} WHERE {condition} LIMIT 1"):
            return None
        rows = self.rows if self.has_lines else f"(SELECT *, row_number() OVER () AS {LINE} FROM {self.rows})"
        file = FILE if self.has_files else text_literal(self.label)
        fields = ", ".join([file, LINE, *details])
        name, number, *values = duck.run(f"SELECT {fields} FROM {rows} WHERE {condition} ORDER BY 1, 2 LIMIT 1")[0]
        return f"{name}, {'line' if self.has_lines else 'row'} {number}", *values

    def _spelling(self, duck: Duck, value: str, spellings: Mapping[str, str]) -> str | None:
        for type, test in spellings.items():
            if not duck.run(f"SELECT 1 FROM {self.rows} WHERE NOT ({test.format(value)}) LIMIT 1"):
                return type
        return None

    def key(self, duck: Duck, column: Column, beside: Column | None = None) -> SourceField:
        """`beside` has more keys of the same kind."""
        if found := self.place(duck, f"{column.sql} IS NULL"):
            raise DataError(f"{found[0]}: the key in column {column.sql} is {'missing' if self.textual else 'NULL'}")
        type = types.key_type(column.type)
        if self.textual:
            type = self._spelling(duck, column.sql, {types.INTEGER: _SPELLINGS[types.INTEGER]}) or type
        if self.textual and type == types.TEXT and self._has_whole_reals(duck, [column, beside or column]):
            whole = f"coalesce(TRY_CAST({column.sql} AS BIGINT), CAST(CAST({column.sql} AS DOUBLE) AS BIGINT))"
            return SourceField(column.name, types.INTEGER, whole)
        if keys.holds_mixed_types(type):
            back = keys.inward(keys.outward(column.sql, type), type)
            if found := self.place(duck, f"{back} IS DISTINCT FROM {column.sql}", column.sql):
                raise DataError(f"{found[0]}: a {type} cannot hold {show(found[1])} as a key; cast {column.sql}")
        return SourceField(column.name, type, as_key(column.sql, type))

    def _has_whole_reals(self, duck: Duck, columns: Sequence[Column]) -> bool:
        """Whether 2.0 stands beside 1, as pandas leaves them, or R and NumPy have written 1e+05."""
        cells = " UNION ALL ".join(f"SELECT {column.sql} AS cell FROM {self.rows}" for column in dict.fromkeys(columns))
        integer, real = _SPELLINGS[types.INTEGER].format("cell"), "TRY_CAST(cell AS DOUBLE)"
        spelt = r"regexp_full_match(cell, '-?(0|[1-9]\d*)(\.0+|(\.\d+)?[eE][+-]\d+|(\.\d+)?e\d)')"
        whole = f"{spelt} AND {real} = floor({real}) AND abs({real}) < 2 ** 53"
        if duck.run(f"SELECT 1 FROM ({cells}) WHERE ({integer} OR {whole}) IS NOT true LIMIT 1"):
            return False
        return bool(duck.run(f"SELECT 1 FROM ({cells}) WHERE {integer} OR contains(lower(cell), 'e') LIMIT 1"))

    def _number(self, column: Column) -> str:
        if self.decimal == ".":
            return column.sql
        # A point beside decimal commas may group thousands, so such a cell is left to fail.
        return f"translate({column.sql}, '.,', '?.')"

    def is_numeric(self, duck: Duck, column: Column) -> bool:
        """For a text file, whether most cells are numbers: one word among weights is an error, not a reason
        to drop them.
        """
        if not self.textual:
            return types.value_type(column.type) in (types.INTEGER, types.REAL)
        number = f"TRY_CAST(replace({column.sql}, ',', '.') AS DOUBLE)"
        return bool(duck.value(f"SELECT 2 * count({number}) >= greatest(count({column.sql}), 1) FROM {self.rows}"))

    def weight(self, duck: Duck, column: Column | None, name: str) -> SourceField:
        if column is None:
            return SourceField(name, types.INTEGER, "CAST(1 AS BIGINT)")
        type, value = types.value_type(column.type), column.sql
        if type == types.TEXT and not self.computed:
            for reading in dict.fromkeys([column.sql, self._number(column)]):
                if spelt := self._spelling(duck, reading, _present(_WEIGHT_SPELLINGS)):
                    type, value = spelt, reading
                    break
            else:
                self._refuse_weight(duck, column)
        if types.is_label(type) and not self.computed:
            raise DataError(f"{self.label}: column {column.sql} holds {column.type}, which cannot be a {name}")
        if type == types.INTEGER and column.type != type:
            too_large = f"{value} IS NOT NULL AND TRY_CAST({value} AS BIGINT) IS NULL"
            if found := self.place(duck, too_large, column.sql):
                raise DataError(f"{found[0]}: weight {found[1]} in column {column.sql} does not fit in 64 bits")
        if type == types.REAL and column.type not in (type, "FLOAT"):
            self.refuse_rounding(duck, value)
        return SourceField(name, type, as_value(value, type))

    def refuse_rounding(self, duck: Duck, weight: str) -> None:
        if found := self.place(duck, rounded_as_real(weight), weight):
            raise DataError(
                f"{found[0]}: the weight {found[1]} would be rounded, since the weights are reals; "
                "if that is meant, cast it to DOUBLE"
            )

    def _refuse_weight(self, duck: Duck, column: Column) -> None:
        test = _present(_WEIGHT_SPELLINGS)[types.REAL]
        neither = f"NOT ({test.format(column.sql)}) AND NOT ({test.format(self._number(column))})"
        found = self.place(duck, neither, column.sql) or self.place(
            duck, f"NOT ({test.format(column.sql)})", column.sql
        )
        assert found
        hint = "; if its comma is a decimal mark, say decimal = ','" if re.fullmatch(r"-?\d+,\d+", found[1]) else ""
        raise DataError(f"{found[0]}: weight {show(found[1])} in column {column.sql} is not a number{hint}")

    def properties(self, duck: Duck, used: Sequence[Column], taken: Sequence[str]) -> list[SourceField]:
        others = self.others(*used)
        names = unclash((column.name for column in others), taken)
        return [self._property(duck, column).named(name) for column, name in zip(others, names, strict=True)]

    def _property(self, duck: Duck, column: Column) -> SourceField:
        if self.textual and duck.run(f"SELECT 1 FROM {self.rows} WHERE {column.sql} IS NOT NULL LIMIT 1"):
            for reading in dict.fromkeys([column.sql, self._number(column)]):
                if type := self._spelling(duck, reading, _present(_SPELLINGS)):
                    return SourceField(column.name, type, f"CAST({reading} AS {type})")
        return SourceField(column.name, column.type, column.sql)

    def select(self, fields: Sequence[SourceField]) -> str:
        return f"SELECT {', '.join(f'{f.sql} AS {f.column.sql}' for f in fields)} FROM {self.rows}"

    def axis_keys(self, key: str) -> str | None:
        axis = self.axes.get(key)
        return f"FROM range({axis[0]}, {axis[1] + 1})" if isinstance(axis, tuple) else axis


def _present(spellings: Mapping[str, str]) -> dict[str, str]:
    return {type: f"{{0}} IS NULL OR ({test})" for type, test in spellings.items()}


def query_source(duck: Duck, label: str, rows: str, **details: Any) -> Source:
    columns = [column for column in duck.describe(f"FROM {rows}") if column.name not in (LINE, FILE)]
    return Source(label, rows, columns, **details)


def one_key_type(duck: Duck, *given: tuple[Source, SourceField]) -> str:
    """The type that holds the keys of all these columns exactly. Whole reals beside integers are integers."""
    found = {key.type for _, key in given}

    def misfit(type: str) -> tuple[Any, ...] | None:
        tests = ((source, key) for source, key in given if type not in (key.type, types.TEXT))
        places = (source.place(duck, changed_by_cast(key.sql, key.type, type), key.sql) for source, key in tests)
        return next(filter(None, places), None)

    whole = [type for type in found if types.is_whole(type)]
    if whole and len(whole) < len(found) and all(types.is_whole(type) or is_fractional(type) for type in found):
        if not misfit(type := shared_key_type(duck, *whole)):
            return type
    type = shared_key_type(duck, *found)
    if place := misfit(type):
        raise DataError(
            f"{place[0]}: the keys are of the types {' and '.join(sorted(found))}, and {type} cannot hold "
            f"{show(place[1])} exactly; cast them to one type"
        )
    return type


def unnamed_weight(
    duck: Duck, source: Source, options: Mapping[str, Any], role: str, chosen: dict[str, Column]
) -> None:
    """Where nothing has a name, a numeric column after the keys is the weight."""
    rest = source.others(*chosen.values())
    if role not in chosen and role not in options and source.headerless and rest == [source.columns[-1]]:
        if source.is_numeric(duck, rest[0]):
            chosen[role] = rest[0]
