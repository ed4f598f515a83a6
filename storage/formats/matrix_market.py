"""Matrix Market. SciPy's reader takes 1,5 for 1 and 1.5x for 1.5, so the cells are checked here."""

import re
from dataclasses import replace

from gbstore.algebra import types
from gbstore.errors import DataError, NotSupportedError, show
from gbstore.storage.catalog.objects import ADJACENCY, GRAPH, HYPERGRAPH, VERTICES, StoredObject
from gbstore.storage.catalog.views import view_sql
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import find, required, text_literal
from gbstore.storage.formats.cells import BLANKS, Splitter, read_cells
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.formats.stored import Subject
from gbstore.storage.ingest.sources import LINE, Source, query_source

_BANNER = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "complex", "pattern"),
    ("general", "symmetric", "skew-symmetric", "hermitian"),
)
_WHOLE = r"regexp_full_match({0}, '[+-]?\d+') AND TRY_CAST({0} AS BIGINT) IS NOT NULL"
_REAL = "TRY_CAST(translate({0}, 'dD_', 'ee?') AS DOUBLE)"


def _header(request: FileRequest) -> tuple[list[str], list[int], int]:
    """The banner's four words, the numbers of the size line, and that line's number."""
    with request.text(request.path) as file:
        words = file.readline().lower().split()
        if not words or not re.fullmatch("%%?matrixmarket", words[0]):
            raise DataError(f"{request.label}, line 1: no %%MatrixMarket banner")
        for word, allowed in zip([*words[1:], "", "", "", ""], _BANNER, strict=False):
            if word not in allowed:
                raise DataError(
                    f"{request.label}, line 1: the banner has {word!r} where it needs one of {', '.join(allowed)}"
                )
        count = (2 if words[1] == "matrix" else 1) + (words[2] == "coordinate")
        for number, line in enumerate(file, 2):
            if line.strip() and not line.lstrip().startswith("%"):
                if len(line.split()) != count or not all(re.fullmatch(r"[0-9]{1,18}", size) for size in line.split()):
                    raise DataError(
                        f"{request.label}, line {number}: the size line needs "
                        f"{count} whole numbers, not {show(line.strip())}"
                    )
                return words[1:5], [int(size) for size in line.split()], number
    raise DataError(f"{request.label}: the file ends before its size line")


def read(request: FileRequest) -> Source:
    duck, label = request.duck, request.label
    (object, layout, field, symmetry), sizes, size_line = _header(request)
    height, width = sizes[0], sizes[1] if object == "matrix" else 1
    if (symmetry != "general" and height != width) or (layout, field) == ("array", "pattern"):
        raise DataError(f"{label}, line {size_line}: a {height} × {width} {layout} of {field} cannot be {symmetry}")
    indices, parts = (len(sizes) - 1 if layout == "coordinate" else 0, {"pattern": 0, "complex": 2}.get(field, 1))
    table = read_cells(request, request.path, Splitter(BLANKS), indices + parts, size_line, "%", lambda *_: True)
    side = height - (symmetry == "skew-symmetric")
    expected = sizes[-1] if indices else height * width if symmetry == "general" else side * (side + 1) // 2
    if table.num_rows != expected:
        line = table[LINE][min(expected, table.num_rows - 1)] if table.num_rows else size_line
        raise DataError(
            f"{label}, line {line}: the file has {table.num_rows} entries, but its header promises {expected}"
        )
    cells = Source(label, duck.attach(table), [], has_lines=True)
    for n in range(indices + parts):
        limit, whole = (height, width)[n] if n < indices else None, n < indices or "integer" in field
        test = _WHOLE.format(f"c{n}") if whole else f"{_REAL.format(f'c{n}')} IS NOT NULL"
        test += f" AND TRY_CAST(c{n} AS BIGINT) BETWEEN 1 AND {limit}" if limit is not None else ""
        if found := cells.place(duck, f"({test}) IS NOT TRUE", f"c{n}"):
            wanted = f"an index from 1 to {limit}" if limit is not None else "a 64-bit integer" if whole else "a number"
            raise DataError(f"{found[0]}: {show(found[1])} is not {wanted}")
    entries = f"SELECT {_keys(indices, height, symmetry)}, {_value(field, indices)} AS v, {LINE} FROM {cells.rows}"
    undirected = symmetry == "symmetric" and request.kind == GRAPH and not request.options.get("directed")
    if symmetry != "general" and not undirected:
        entries += f" UNION ALL SELECT j, i, {_mirrored(field, symmetry)}, {LINE} FROM ({entries}) WHERE i <> j"
    axes = {"i": (1, height), "j": (1, width)}
    if request.kind == "vector" or (object == "vector" and request.kind == "table"):
        if 1 not in (height, width):
            raise DataError(f"{label} is {height} × {width}, and a vector has one row or one column")
        entries, axes = (
            f"SELECT {'i' if width == 1 else 'j'} AS i, v, {LINE} FROM ({entries})",
            {"i": (1, height * width)},
        )
    implied = {"directed": False} if undirected else {}
    return query_source(duck, label, duck.scratch(entries), has_lines=True, implied=implied, axes=axes)


def _keys(indices: int, height: int, symmetry: str) -> str:
    if indices:
        return f"CAST(c0 AS BIGINT) AS i, CAST({'c1' if indices == 2 else 1} AS BIGINT) AS j"
    place = f"(row_number() OVER (ORDER BY {LINE}) - 1)"
    if symmetry == "general":
        return f"{place} % {height} + 1 AS i, {place} // {height} + 1 AS j"
    # Counted from its end, the lower triangle has columns of 1, 2, 3, … entries.
    side = height - (symmetry == "skew-symmetric")
    back = f"({side * (side + 1) // 2 - 1} - {place})"
    column = f"CAST(floor((sqrt(8 * {back} + 1) - 1) / 2) AS BIGINT)"
    return f"{height} - ({back} - {column} * ({column} + 1) // 2) AS i, {side} - {column} AS j"


def _value(field: str, first: int) -> str:
    real, imaginary = (_REAL.format(f"c{n}") for n in (first, first + 1))
    if field == "complex":
        return f"struct_pack(re := {real}, im := {imaginary})"
    return "CAST(1 AS BIGINT)" if field == "pattern" else f"CAST(c{first} AS BIGINT)" if "integer" in field else real


def _mirrored(field: str, symmetry: str) -> str:
    if field != "complex":
        return "-v" if symmetry == "skew-symmetric" else "v"
    re, im = {"symmetric": ("", ""), "skew-symmetric": ("-", "-"), "hermitian": ("", "-")}[symmetry]
    return f"struct_pack(re := {re}v.re, im := {im}v.im)"


def _matrix(duck: Duck, subject: Subject) -> tuple[Source, bool]:
    """The entries to write, and whether they are symmetric."""
    if not isinstance(subject.value, StoredObject):
        return subject.value, False
    stored = subject.graph("Matrix Market", GRAPH, HYPERGRAPH)
    vertices = f"SELECT vertex FROM {stored.sql(duck, VERTICES)}"
    rows = query_source(duck, stored.name, view_sql(duck, stored, ADJACENCY))
    return replace(rows, axes={"i": vertices, "j": vertices}), not stored.directed


def write(duck: Duck, subject: Subject, path: str) -> int:
    source, symmetric = _matrix(duck, subject)
    is_vector = len(source.columns) == 2 and find(source.columns, "v") and not find(source.columns, "j")
    chosen = source.choose({}, {"i": ("i", "src")} | ({} if is_vector else {"j": ("j", "dst")}), {"v": ("v", "weight")})
    value = chosen.get("v") or next(iter(source.others(*chosen.values())), None)
    type = types.value_type(value.type) if value else None
    if type not in (None, *types.NUMBERS):
        raise NotSupportedError(f"Matrix Market cannot hold values of type {type}")
    fields: list[str] = []
    sizes: list[int] = []
    joins = ""
    for key in "ij":
        number, join, size = _numbering(duck, source, chosen[key].name, key) if key in chosen else ("1", "", 1)
        fields, joins, sizes = [*fields, f"{number} AS {key}"], joins + join, [*sizes, size]
    if value:
        v = required(f"t.{value.sql}", f"{source.label}: a value is NULL, which Matrix Market cannot hold")
        fields.append(
            f"({v}).re AS re, ({v}).im AS im"
            if type == types.COMPLEX
            else f"CAST({v} AS {'DOUBLE' if type == types.REAL else 'BIGINT'})"
        )
    entries = duck.scratch(
        f"FROM (SELECT {', '.join(fields)} FROM {source.rows} t {joins}) {'WHERE i >= j' * symmetric}"
    )
    count = int(duck.value(f"SELECT count(*) FROM {entries}"))
    field = {None: "pattern", types.REAL: "real", types.COMPLEX: "complex"}.get(type, "integer")
    header = (
        f"%%MatrixMarket matrix coordinate {field} "
        f"{'symmetric' if symmetric else 'general'}\n{sizes[0]} {sizes[1]} {count}\n"
    )
    options = (
        f"FORMAT csv, HEADER false, DELIMITER ' ', PREFIX {text_literal(header)}, "
        f"SUFFIX {text_literal(chr(10) * bool(count))}"
    )
    duck.run(f"COPY (FROM {entries} ORDER BY i, j) TO {text_literal(path)} ({options})")
    return count


def _numbering(duck: Duck, source: Source, name: str, key: str) -> tuple[str, str, int]:
    """The SQL for an axis's index, the join that it needs, and the axis's size.

    Integer keys from 1 up are their own indices. Any others are numbered in order.
    """
    column, axis = source.column(key, name), source.axes.get(name)
    if isinstance(axis, tuple):
        return f"t.{column.sql} - {axis[0]} + 1", "", axis[1] - axis[0] + 1
    present = f"SELECT {required(column.sql, f'{source.label}: a key is NULL')} AS key FROM {source.rows}"
    listed = f"SELECT DISTINCT key FROM ({present}{f' UNION ALL ({axis})' if axis else ''})"
    count, least, greatest = duck.run(f"SELECT count(*), min(key), max(key) FROM ({listed})")[0]
    if types.is_whole(column.type) and count and least >= 1:
        return f"t.{column.sql}", "", greatest
    return (
        f"{key}_axis.n",
        " JOIN (SELECT key, row_number() OVER (ORDER BY key) AS n "
        f"FROM ({listed})) {key}_axis ON {key}_axis.key = t.{column.sql}",
        count,
    )
