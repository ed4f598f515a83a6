"""Rows as a table for a terminal or a notebook. Text from the data is always escaped."""

import html
import re
from typing import Any

from gbstore.query.execute.answer import Answer

PREVIEW_ROWS, PREVIEW_WIDTH = 20, 120
_NARROWEST = 8
_LONGEST_CELL = 200
# Control characters, and those that reorder the text around them.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "") -> str:
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else repr(found[0])[1:-1], text)


def cell(value: Any) -> str:
    return "NULL" if value is None else str(value).lower() if isinstance(value, bool) else printable(str(value))


def _shown(answer: Answer, most_rows: int | None) -> list[list[str]]:
    count = answer.arrow.num_rows
    if most_rows is None or count <= most_rows:
        return [list(map(cell, row)) for row in answer.python_rows(0, count)]
    head, tail = (
        [list(map(cell, row)) for row in answer.python_rows(start, most_rows // 2)]
        for start in (0, count - most_rows // 2)
    )
    return [*head, ["…"] * len(answer.types), *tail]


def _footer(count: int, most_rows: int | None) -> str:
    shortened = f" ({most_rows // 2 * 2} shown)" if most_rows is not None and count > most_rows else ""
    return f"{count:,} row{'s' * (count != 1)}{shortened}"


def text_table(answer: Answer, most_rows: int | None, width: int | None) -> str:
    from tabulate import tabulate

    if not answer.has_rows:
        return ""
    if answer.arrow.column_names == ["explain_key", "explain_value"]:
        return "\n".join(printable(plan, keep="\n") for plan in answer.arrow[1].to_pylist())
    rows = [list(map(printable, answer.arrow.column_names)), *_shown(answer, most_rows)]
    hidden = 0
    if width:
        rows, hidden = _fitted(rows, width)
    numeric = ("INT", "DOUBLE", "FLOAT", "DECIMAL")
    align = [
        "right" if any(word in type for word in numeric) and type[-1] != "]" and "STRUCT" not in type else "left"
        for type in answer.types
    ]
    table = tabulate(
        rows[1:],
        rows[0],
        "rounded_outline",
        disable_numparse=True,
        colalign=align[: len(rows[0])] if rows[1:] else None,
    )
    more = f", {hidden} more column{'s' * (hidden != 1)}" if hidden else ""
    return f"{table}\n{_footer(answer.arrow.num_rows, most_rows)}{more}"


def _fitted(rows: list[list[str]], width: int) -> tuple[list[list[str]], int]:
    """Narrows the widest columns, and then drops the last ones, until the table fits."""
    from wcwidth import wcswidth

    # tabulate gives a header two spare places.
    widths = [
        min(_LONGEST_CELL, max(wcswidth(text[:_LONGEST_CELL]) + 2 * (not n) for n, text in enumerate(column)))
        for column in zip(*rows, strict=True)
    ]
    natural = widths.copy()
    while sum(widths) + 3 * len(widths) + 1 > width and len(widths) + max(widths) > 1 + _NARROWEST:
        if max(widths) > _NARROWEST:
            widths[widths.index(max(widths))] -= 1
        else:
            widths = natural[: len(widths) - 1]

    def clip(text: str, room: int) -> str:
        if len(text) <= room and wcswidth(text) <= room:
            return text
        text = text[:room]
        while wcswidth(text) >= room:
            text = text[:-1]
        return text + "…"

    fitted = [
        [clip(text, room - 2 * (not n)) for text, room in zip(row, widths, strict=False)] for n, row in enumerate(rows)
    ]
    return fitted, len(natural) - len(widths)


def html_table(answer: Answer, title: str = "") -> str:
    def row(tag: str, cells: list[str]) -> str:
        shortened = (
            text if len(text) <= _LONGEST_CELL else text[:_LONGEST_CELL] + "…" for text in cells[:PREVIEW_ROWS]
        )
        return f"<tr>{''.join(f'<{tag}>{html.escape(text)}</{tag}>' for text in shortened)}</tr>"

    body = "".join(row("td", cells) for cells in _shown(answer, PREVIEW_ROWS))
    caption = html.escape(title or _footer(answer.arrow.num_rows, PREVIEW_ROWS))
    head = row("th", answer.arrow.column_names)
    return f"<table><caption>{caption}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"
