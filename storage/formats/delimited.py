"""CSV, TSV and edge lists, as people save them. What cannot be told from the file is an error or a warning."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from gbstore.algebra import types
from gbstore.errors import DataError, ProgrammingError, show
from gbstore.kernels.arrays import text_to_arrow
from gbstore.storage.database.duck import Duck
from gbstore.storage.database.sql import Column, fold, text_literal, unclash
from gbstore.storage.formats import grids, hints
from gbstore.storage.formats.cells import BLANKS, Cells, Splitter, read_cells
from gbstore.storage.formats.files import FileRequest, require_text
from gbstore.storage.formats.grids import is_number
from gbstore.storage.formats.stored import ESCAPE_FORMULAS, Subject
from gbstore.storage.ingest.columns import named_ends
from gbstore.storage.ingest.sources import FILE, LINE, Source

_SAMPLE = 1 << 20
_SAMPLE_ROWS = 200
# In order of preference: a comma is often inside a cell, and a blank more often still.
_DELIMITERS = ("\t", ";", ",", "|", BLANKS)
_HEADER_WORDS = re.compile(
    r"(src|source|from|dst|dest|destination|target|to|origin|start|end|head|tail|parent|child|user|item|node|vertex"
    r"|edge|hyperedge|role|weight|id|key|name|label|row|col|column|value)([ _-]?(node|vertex|id|name|key|\d))*"
)
_HEADER_PAIRS = ({"i", "j"}, {"u", "v"}, {"i", "v"})
_NO_WEIGHT = ("n/a", "na", "nan", "null", "none", "-", "?", "inf", "true", "false")
_COLUMN_OPTIONS = ("src", "dst", "weight", "edge", "vertex", "role", "i", "j", "v", "key")


@dataclass(frozen=True)
class _Layout:
    splitter: Splitter
    names: list[str]
    skip: int
    marks: str
    # Whether the first column is numbers, so that no key starts with a comment mark.
    numeric: bool
    preamble: list[str]
    # The first row, if it labels the columns of a matrix.
    labels: Cells | None = None


def _looks_like_header(cells: Cells) -> bool:
    words = [fold(cell or "").lstrip("#% ") for cell in cells]
    known = sum(bool(_HEADER_WORDS.fullmatch(word)) for word in words)
    ends = named_ends([Column(cell, "") for cell in cells if cell]) if len(cells) < 50 else None
    # Keys such as v1 and v2 are data, but R writes them as names after an empty cell.
    is_paired = ends and (not re.search(r"\d", ends.src.name) or not cells[0])
    return known >= min(2, len(cells)) or any(pair <= set(words) for pair in _HEADER_PAIRS) or bool(is_paired)


def _choose_splitter(request: FileRequest, lines: list[str], marks: str) -> Splitter:
    given = request.option("delimiter", str)
    if given is not None:
        if not given or '"' in given or "\n" in given:
            raise ProgrammingError(f"delimiter cannot be {show(given)}")
        return Splitter({"\\t": "\t", "tab": "\t"}.get(given, given))

    def agreement(splitter: Splitter) -> float:
        found = splitter.rows(lines[: 3 * _SAMPLE_ROWS], 1, lambda row, _: row.lstrip()[0] in marks)
        widths = Counter(len(cells or ()) for _, cells in found)
        return max((count for width, count in widths.items() if width > 1), default=0) / max(widths.total(), 1)

    scores = {delimiter: agreement(Splitter(delimiter)) for delimiter in _DELIMITERS}
    # A title above a short table must not tip the choice towards blanks.
    scores[BLANKS] -= 0.4
    best = max(scores, key=scores.__getitem__)
    return Splitter(best if scores[best] > 0 else ",")


def _layout(request: FileRequest, path: str) -> _Layout:
    with request.text(path) as file:
        text = file.read(_SAMPLE) + file.readline()
    require_text(text, path, 1)
    skip, comment = request.option("skip", int) or 0, request.option("comment", str)
    lines, marks = text.split("\n")[skip:], "#%" if comment is None else comment
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        request, lines, skip = (
            replace(request, options={"delimiter": declared[1], **request.options}),
            lines[1:],
            skip + 1,
        )
    splitter = _choose_splitter(request, lines, marks)

    def is_comment(row: str, number: int) -> bool:
        if row.lstrip()[0] not in marks:
            return False
        # A header may start with a mark, as #,src,dst and #src,dst do.
        header = not re.match(r"\s*[#%]+( |$)", row) and _looks_like_header(splitter.split(row) or [None, None])
        return not header

    rows = [(n, cells) for n, cells in splitter.rows(lines, skip + 1, is_comment) if cells]
    if not rows:
        if not any(line.strip() for line in lines):
            raise DataError(f"{path} is empty")
        if comment is None and not all(re.match(r"\s*([#%]+(\s|$)|$)", line) for line in lines):
            raise DataError(f"{path} has only lines that start with # or %; if they are data, say comment = ''")
        return _Layout(splitter, ["column1", "column2"], skip, marks, True, lines)
    width = Counter(len(cells) for _, cells in reversed(rows[:_SAMPLE_ROWS])).most_common(1)[0][0]
    if layout := _special(
        request, path, _Layout(splitter, [], skip, marks, True, lines[: rows[0][0] - 1 - skip]), rows
    ):
        return layout
    titles = next((n for n, (_, cells) in enumerate(rows[:10]) if not _is_title(cells, width)), 0)
    first_line, first = rows[titles]
    body = [cells for _, cells in rows[titles + 1 :] if len(cells) >= width]
    if titles and not (len(first) >= width - 1 and _has_header(request, path, first_line, first, body)):
        if all(len(cells) == width for _, cells in rows[:titles]):
            titles, (first_line, first), body = (0, rows[0], [cells for _, cells in rows[1:] if len(cells) >= width])
        else:
            raise DataError(
                f"{path}, line {rows[0][0]}: this row does not have the {width} cells of the others; "
                f"if it is a title, say skip = {first_line - 1}"
            )
    numeric = all(is_number(cells[0]) for cells in body[:_SAMPLE_ROWS]) and bool(body or is_number(first[0]))
    preamble = lines[: first_line - 1 - skip]
    if not titles and not _has_header(request, path, first_line, first, body):
        width = len(first) if first[-1] is not None else width
        return _Layout(splitter, [f"column{n + 1}" for n in range(width)], skip, marks, numeric, preamble)
    while first[-1] is None and all(cells[len(first) - 1 :][:1] in ([], [None]) for cells in body):
        first = first[:-1]
    names = [" ".join((cell or "").split()) or f"column{n + 1}" for n, cell in enumerate(first)]
    names[0] = names[0].lstrip(marks) or names[0]
    header_lines = sum((cell or "").count("\n") for cell in first)
    return _Layout(splitter, unclash(names, []), first_line + header_lines, marks, numeric, preamble)


def _special(request: FileRequest, path: str, layout: _Layout, rows: list[tuple[int, Cells]]) -> _Layout | None:
    """For a file whose first row labels a matrix, or counts the vertices and the edges."""
    (line, first), body = rows[0], [cells for _, cells in rows[1:]]
    width = len(body[-1]) if body else len(first)
    layout = replace(layout, names=[f"column{n + 1}" for n in range(width)])
    # R leaves out the corner.
    labels = [None, *first] if len(first) == width - 1 and not any(map(is_number, first)) else first
    if request.options.get("format") == "matrix":
        has_labels = request.option("header", bool)
        has_labels = not all(map(is_number, first)) if has_labels is None else has_labels
        return replace(layout, skip=line, labels=labels, numeric=False) if has_labels else layout
    if len(labels) == width and grids.is_labelled(request, labels, body):
        return replace(layout, skip=line, labels=labels, numeric=False)
    if (
        len(first) != width
        and len(first) < 4
        and all((cell or "").isdecimal() for cell in first)
        and "skip" not in request.options
    ):
        if all(len(cells) == width for cells in body) and (len(first) == 1 or int(str(first[-1])) >= len(body)):
            raise DataError(
                f"{path}, line {line}: this row does not have the {width} cells of the others; "
                f"if it counts the vertices and edges, say skip = {line}"
            )
    return None


def _is_title(cells: Cells, width: int) -> bool:
    filled = [cell for cell in cells if cell is not None]
    if _looks_like_header(cells) and len(cells) == width or any(map(is_number, filled[:1])):
        return False
    return width > 1 and (len(cells) != width or (len(filled) == 1 and cells[0] is not None))


def _has_header(request: FileRequest, path: str, line: int, first: Cells, body: list[Cells]) -> bool:
    given = request.option("header", bool)
    if given is not None:
        return bool(given)
    wanted = [*(request.options.get(option) for option in _COLUMN_OPTIONS), *(request.options.get("parts") or ())]
    if any(isinstance(name, str) and not re.fullmatch(r"column\d+", name) for name in wanted):
        return True
    columns = [[cells[n] for cells in body if n < len(cells) and cells[n] is not None] for n in range(len(first))]
    seen = {cell for column in columns for cell in column}
    recurs = any(cell in seen for cell in first)
    if _looks_like_header(first) and not (recurs and all(cell in seen for cell in first if cell)):
        return True
    if any(map(is_number, first)):
        return False
    above_numbers = [
        n
        for n, (cell, column) in enumerate(zip(first, columns, strict=True))
        if cell and column and fold(cell) not in _NO_WEIGHT and all(map(is_number, column))
    ]
    if above_numbers:
        return True
    if recurs or any(fold(cell or "") in _NO_WEIGHT for cell in first[2:]):
        return False
    raise DataError(
        f"{path}, line {line}: cannot tell whether {', '.join(map(show, first[:4]))} is a header or data; "
        "say header = true or header = false"
    )


def _read_file(request: FileRequest, path: str, layout: _Layout) -> Any:
    width, stated = len(layout.names), request.option("comment", str) is not None

    def is_comment(row: str, number: int) -> bool:
        if (
            stated
            or layout.numeric
            or re.match(r"\s*([#%](\s|$)|[#%]{2})", row)
            or len(layout.splitter.split(row) or ()) != width
        ):
            return True
        mark = row.lstrip()[0]
        raise DataError(
            f"{path}, line {number}: cannot tell whether this line is a comment or data; "
            f"say comment = '{mark}' or comment = ''"
        )

    table = read_cells(request, path, layout.splitter, width, layout.skip, layout.marks, is_comment)
    return table.rename_columns([*layout.names, LINE])


def read(request: FileRequest) -> Source:
    layouts = [_layout(request, path) for path in request.paths]
    first, tables = layouts[0], []
    for path, layout in zip(request.paths, layouts, strict=True):
        if list(map(fold, layout.names)) != list(map(fold, first.names)):
            raise DataError(
                f"{path} has the columns {', '.join(layout.names)}, but {request.paths[0]} has {', '.join(first.names)}"
            )
        table = _read_file(request, path, replace(layout, names=first.names))
        named = len(layouts) > 1
        tables.append(
            table.append_column(FILE, pa.repeat(text_to_arrow([path])[0], table.num_rows)) if named else table
        )
    decimal = request.option("decimal", str) or ("," if first.splitter.delimiter == ";" else ".")
    if decimal not in (".", ","):
        raise ProgrammingError(f"decimal is '.' or ',', not {show(decimal)}")
    table = pa.concat_tables(tables)
    if first.labels or request.options.get("format") == "matrix":
        return grids.source(replace(request, paths=[request.path]), table, first.labels, decimal)
    source = Source(
        request.label,
        request.duck.attach(table),
        [Column(name, types.TEXT) for name in first.names],
        textual=True,
        decimal=decimal,
        has_lines=True,
        has_files=len(layouts) > 1,
    )
    hints.note_doubts(request, source, table)
    return replace(source, implied=hints.implied(request, source, first.preamble))


def _write(duck: Duck, subject: Subject, path: str, delimiter: str) -> int:
    rows = subject.flat()
    # Quoted, a key keeps its spaces and is not taken for a comment or a missing value.
    texts = [column.sql for column in rows.columns if column.type == types.TEXT]
    options = {"format": "csv", "header": "true", "delimiter": text_literal(delimiter)}
    if texts and subject.options.get(ESCAPE_FORMULAS, "false").strip("'").lower() not in ("false", "0"):
        # A spreadsheet takes what follows an apostrophe as text.
        escaped = ", ".join(rf"regexp_replace({text}, '^([=+@\t\r-])', '''\1') AS {text}" for text in texts)
        rows = replace(rows, rows=f"(SELECT * REPLACE ({escaped}) FROM {rows.rows})")
    return subject.copy(rows, path, options | ({"force_quote": f"({', '.join(texts)})"} if texts else {}))


def write_csv(duck: Duck, subject: Subject, path: str) -> int:
    return _write(duck, subject, path, ",")


def write_tsv(duck: Duck, subject: Subject, path: str) -> int:
    return _write(duck, subject, path, "\t")
