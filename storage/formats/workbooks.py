"""Excel's .xlsx. A sheet is read as the CSV file that Excel would save of it."""

import csv
import io
import warnings
from dataclasses import replace
from typing import Any

from gbstore.errors import DataError, Error, ProgrammingError, optional, suggestion
from gbstore.storage.formats import delimited
from gbstore.storage.formats.files import FileRequest
from gbstore.storage.ingest.sources import Source


def _sheet(request: FileRequest, book: Any) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        # Some programs state too small a size, and the cells beyond it would be dropped.
        sheet.reset_dimensions()
    if (wanted := request.option("sheet", str)) is not None:
        if wanted not in sheets:
            raise ProgrammingError(
                f"{request.label} has no sheet {wanted!r}{suggestion(wanted, sheets) or '; try ' + ', '.join(sheets)}"
            )
        return sheets[wanted]
    filled = [
        name for name, sheet in sheets.items() if any(any(row) for row in sheet.iter_rows(max_row=50, values_only=True))
    ]
    usual = ("vertices", "nodes") if request.kind == "vertices" else ("edges", "links")
    named = [name for name in filled if name.lower() in usual]
    if len(filled) > 1 and not named:
        request.doubt(f"of the sheets {', '.join(filled)}, the first is read; say sheet = '…' to settle it")
    return sheets[[*named, *filled, *sheets][0]]


def _as_csv(rows: list[tuple[Any, ...]]) -> bytes:
    """Without the empty columns at either side. A sheet's rows end at their last cell, so they are filled out."""
    used = {place for row in rows for place, cell in enumerate(row) if cell is not None}
    first, end, text = min(used, default=0), max(used, default=0) + 1, io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = (*row, *[None] * (end - len(row)))[first:end]
        writer.writerow(str(cell).removesuffix(" 00:00:00") if hasattr(cell, "hour") else cell for cell in cells)
    return text.getvalue().encode()


def read(request: FileRequest) -> Source:
    openpyxl, rows = optional("openpyxl"), []
    with request.binary(request.path) as file, warnings.catch_warnings(action="ignore"):
        try:
            sheet = _sheet(request, openpyxl.load_workbook(file, read_only=True, data_only=True))
            for row in sheet.iter_rows(values_only=True):
                request.duck.workers.check()
                rows.append(row)
        except (Error, MemoryError):
            raise
        except Exception as error:
            raise DataError(f"{request.label} is not a sound workbook: {error}") from None
    options = {**request.options, "delimiter": ",", "encoding": "utf-8"}
    return delimited.read(replace(request, options=options, content=_as_csv(rows)))
