"""Cuts delimited text into cells. Arrow takes the stretches that are tidy, and the rest goes row by row."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TextIO

import numpy as np
import pyarrow as pa

from gbstore.errors import DataError
from gbstore.kernels.arrays import to_arrow
from gbstore.storage.formats.files import FileRequest, require_text
from gbstore.storage.ingest.sources import LINE

BLANKS = " "
Cells = list[str | None]
_CHUNK = 1 << 22
_MISSING = ("", "\\N")
_PADDING = " \t\u00a0"


@dataclass(frozen=True)
class Splitter:
    """A cell is trimmed unless it is quoted. With BLANKS, any run of spaces and tabs is one delimiter."""

    delimiter: str

    @cached_property
    def padding(self) -> str:
        return _PADDING.replace(self.delimiter, "") if self.delimiter != BLANKS else _PADDING

    @cached_property
    def _cell(self) -> re.Pattern[str]:
        pad = f"[{self.padding}]*"
        if self.delimiter == BLANKS:
            return re.compile(rf'{pad}(?:"((?:[^"]|"")*+)"|([^ \t"][^ \t\n]*))(?:[ \t]*\Z()|[ \t]+)')
        end = re.escape(self.delimiter)
        return re.compile(rf'{pad}+(?:"((?:[^"]|"")*+)"{pad}|(?!")((?:(?!{end}).)*))(?:\Z()|{end})')

    def split(self, row: str) -> Cells | None:
        """None if a quote is not closed, or is followed by more text."""
        if '"' not in row:
            raw = (
                row.replace("\t", " ").split(self.delimiter) if self.delimiter == BLANKS else row.split(self.delimiter)
            )
            return [self._bare(cell) for cell in raw if cell or self.delimiter != BLANKS]
        cells: Cells = []
        position = 0
        while match := self._cell.match(row, position):
            cells.append(self._bare(match[2]) if match[1] is None else match[1].replace('""', '"'))
            if match[3] is not None:
                return cells
            position = match.end()
        return None

    def _bare(self, cell: str) -> str | None:
        cell = cell.strip(self.padding)
        return None if cell in _MISSING else cell

    def rows(
        self, lines: list[str], first: int, is_comment: Callable[[str, int], bool]
    ) -> Iterator[tuple[int, Cells | None]]:
        """Each row that has something in it, with the number of its first line."""
        numbered = enumerate(lines, first)
        for number, row in numbered:
            if not row.strip() or is_comment(row, number):
                continue
            cells = self.split(row)
            while cells is None and row.count('"') % 2 and (following := next(numbered, None)):
                row += "\n" + following[1]
                cells = self.split(row) if '"' in following[1] else None
            if cells is None or any(cell is not None for cell in cells):
                yield number, cells


def _chunks(file: TextIO) -> Iterator[str]:
    """Whole lines, and never half of a quoted cell."""
    while text := file.read(_CHUNK):
        pieces = [text, file.readline()]
        quotes = text.count('"') + pieces[1].count('"')
        while quotes % 2 and (line := file.readline()):
            pieces.append(line)
            quotes += line.count('"')
        yield "".join(pieces)


def read_cells(
    request: FileRequest,
    path: str,
    splitter: Splitter,
    width: int,
    skip: int,
    marks: str,
    is_comment: Callable[[str, int], bool],
) -> Any:
    """The rows after the first `skip` lines, as text columns c0, c1, … and the line of each.

    `is_comment` is asked about the lines that start with one of `marks`.
    """
    names = [f"c{n}" for n in range(width)]
    schema = pa.schema([*((name, pa.string()) for name in names), (LINE, pa.int64())])
    tables, first = [schema.empty_table()], skip + 1

    def comment(row: str, number: int) -> bool:
        return row.lstrip()[0] in marks and is_comment(row, number)

    with request.text(path) as file:
        for _ in range(skip):
            file.readline()
        for text in _chunks(file):
            request.duck.workers.check()
            tidy = _read_tidy(require_text(text, path, first).rstrip(b"\n"), splitter, names, marks)
            if tidy is not None:
                tables.append(tidy.append_column(LINE, to_arrow(np.arange(first, first + tidy.num_rows))))
            else:
                rows = [
                    (*_fit(cells, width, path, n), n) for n, cells in splitter.rows(text.split("\n"), first, comment)
                ]
                tables += [pa.table(list(zip(*rows, strict=True)), schema=schema)] if rows else []
            first += text.count("\n")
    return pa.concat_tables(tables)


def _fit(cells: Cells | None, width: int, path: str, line: int) -> Cells:
    if cells is None:
        raise DataError(f"{path}, line {line}: a quote is never closed, or text follows it")
    while len(cells) > width and cells[-1] is None:
        cells.pop()
    if len(cells) != width:
        raise DataError(
            f"{path}, line {line}: {len(cells)} {'cell' if len(cells) == 1 else 'cells'}, "
            f"where the other rows have {width}"
        )
    return cells


def _read_tidy(data: bytes, splitter: Splitter, names: list[str], marks: str) -> Any:
    """None unless each line is one row, with nothing to trim."""
    from pyarrow import csv

    delimiter = splitter.delimiter.encode()
    if splitter.delimiter == BLANKS:
        data = data.replace(b"\t", b" ")
        untidy = [b"  ", b" \n", b"\n ", b"\xc2\xa0"]
    else:
        present = [pad.encode() for pad in splitter.padding if pad.encode() in data]
        untidy = [pair for pad in present for edge in (delimiter, b"\n") for pair in (pad + edge, edge + pad)]
    untidy += [
        b"\n\n",
        b"\n" + delimiter,
        b"\n\\N",
        *(b"\n" + mark.encode() for mark in marks if mark.encode() in data),
    ]
    if len(delimiter) != 1 or not data or any(sign in b"\n" + data + b"\n" for sign in untidy):
        return None
    if b'"' in data and _LOOSE_QUOTE.search(_QUOTED.sub(b"\1", data).replace(delimiter, b"\n")):
        return None
    try:
        table = csv.read_csv(
            pa.BufferReader(data + b"\n"),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=splitter.delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=list(_MISSING),
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table if table.num_rows == data.count(b"\n") + 1 else None


_QUOTED = re.compile(rb'"(?:[^"\n]|"")*+"')
# Arrow would read "a"b as ab.
_LOOSE_QUOTE = re.compile(rb'"|\x01[^\n]|[^\n]\x01')
