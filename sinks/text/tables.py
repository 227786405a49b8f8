"""Numbers and tables as text for a terminal."""

import math
import os
import shutil
import sys
import textwrap
import unicodedata
from itertools import zip_longest
from typing import NamedTuple

from bubblewatch.core.option_names import ON_COMMAND_LINE
from bubblewatch.sinks.export.files import Rows

_GAP = "  "
_LEAST_WIDTH = 40  # of a terminal
_LEAST_WRAPPED = 24  # of a column whose texts are wrapped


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


def terminal_width() -> int | None:
    """Return the columns that a command's output must fit, or None in a pipe, a file or a Python program."""
    has_width = "COLUMNS" in os.environ or (sys.stdout is not None and sys.stdout.isatty())
    return max(shutil.get_terminal_size().columns, _LEAST_WIDTH) if ON_COMMAND_LINE.get() and has_width else None


def format_table(rows: Rows) -> str:
    """Return aligned columns under the first row's keys, with numbers to the right.

    A table that is too wide for the terminal has its longest texts wrapped. If that is not enough, it goes on below,
    with its first column repeated. So nothing is ever cut off.
    """
    columns = [_Column.of(name, [row[name] for row in rows]) for name in rows[0]]
    width = terminal_width()
    if width is None:
        return _format_block(columns)
    first, *others = _narrowed(columns, width)
    blocks = [[first]]
    for column in others:
        if len(blocks[-1]) > 1 and _total_width([*blocks[-1], column]) > width:
            blocks.append([first])
        blocks[-1].append(column)
    return "\n\n".join(map(_format_block, blocks))


class _Column(NamedTuple):
    texts: list[str]  # the heading, and then the cells
    is_numeric: bool
    width: int

    @classmethod
    def of(cls, name: str, cells: list[object]) -> "_Column":
        texts = [format_cell(name, cell) for cell in (name, *cells)]
        return cls(texts, any(isinstance(cell, (int, float)) for cell in cells), max(map(_display_width, texts)))

    def lines_of(self, text: str) -> list[str]:
        """Return a cell's lines, each padded to the column's width."""
        lines = [text]
        if _display_width(text) > self.width:
            lines = textwrap.wrap(text, self.width if _display_width(text) == len(text) else self.width // 2)
        paddings = [" " * (self.width - _display_width(line)) for line in lines]
        return [pad + line if self.is_numeric else line + pad for line, pad in zip(lines, paddings, strict=True)]


def _narrowed(columns: list[_Column], width: int) -> list[_Column]:
    """Limit the columns' widths so that all fit in one block or, failing that, so that any two do."""
    for limit in range(width, _LEAST_WRAPPED - 1, -1):
        limited = [column._replace(width=min(column.width, limit)) for column in columns]
        if _total_width(limited) <= width:
            return limited
    return [column._replace(width=min(column.width, (width - len(_GAP)) // 2)) for column in columns]


def _total_width(columns: list[_Column]) -> int:
    return sum(column.width for column in columns) + len(_GAP) * (len(columns) - 1)


def _format_block(columns: list[_Column]) -> str:
    lines = []
    for row in range(len(columns[0].texts)):
        cells = [column.lines_of(column.texts[row]) for column in columns]
        for parts in zip_longest(*cells):
            padded = [part or " " * column.width for part, column in zip(parts, columns, strict=True)]
            lines.append(_GAP.join(padded).rstrip())
    return "\n".join(lines)


def _display_width(text: str) -> int:
    if text.isascii():
        return len(text)
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def format_cell(column: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return printable(str(value))
    if column in ("bsadf", "threshold"):
        return f"{value:.2f}"
    if column == "rise":
        return f"{value:,.0%}"
    return format_number(value)
