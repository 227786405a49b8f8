"""Numbers and tables as text for a terminal."""

import math

from bubblewatch.sinks.export.files import Rows


def format_number(value: float | None) -> str:
    """Return a short form for people to read, or a dash for a missing number."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 0.1 <= abs(value) < 1e12:
        return f"{value:,.2f}"
    return f"{value:.2g}"


def printable(text: str) -> str:
    """Return the text with an escape in place of each character that a terminal might obey."""
    if text.isprintable():
        return text
    return "".join(map(_escape_character, text))


def _escape_character(character: str) -> str:
    return character if character.isprintable() else ascii(character).strip("'")


def format_table(rows: Rows) -> str:
    """Return aligned columns under the first row's keys, with numbers to the right."""
    columns = [_format_column(name, [row[name] for row in rows]) for name in rows[0]]
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return "\n".join(lines)


def _format_column(name: str, cells: list[object]) -> list[str]:
    """Return the heading and the cells, padded to one width."""
    texts = [_format_cell(name, cell) for cell in (name, *cells)]
    width = max(map(len, texts))
    if any(isinstance(cell, (int, float)) for cell in cells):
        return [text.rjust(width) for text in texts]
    return [text.ljust(width) for text in texts]


def _format_cell(column: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return printable(str(value))
    if column in ("bsadf", "threshold"):
        return f"{value:.2f}"
    if column == "rise":
        return f"{value:,.0%}"
    return format_number(value)
