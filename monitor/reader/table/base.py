"""A table of named columns, which the later stages read and never change."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from bubblewatch.core.errors import InputError
from bubblewatch.core.records import MAX_NAME
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_missing, is_number
from bubblewatch.reader.cells.text import position_in
from bubblewatch.reader.formats.base import Grid

Kind = Literal["date", "number", "text", "empty"]  # `inspect` publishes these words

_SAMPLE_SIZE = 60
_MAX_LISTED_NAMES = 30


@dataclass(eq=False)
class Column:
    name: str
    kind: Kind  # what most of its cells are
    cells: list[Any]
    _: KW_ONLY
    title: str = ""  # the text of all the header rows above it
    has_heading: bool = True  # whether its name comes from the file
    position: int = 0  # from 1, or 0 if the format states the header


@dataclass
class Table:
    columns: list[Column]
    lines: list[int]  # each row's line in the file
    grid: Grid
    title_row_count: int  # rows of titles and metadata above the data

    def find(self, name: str, flag: str) -> Column:
        """Return the column that a user means by a name, a title or a position. `flag` is named if there is none."""
        wanted = name.strip()
        for normalise in (str, str.casefold, vocabulary.fold):  # from the strictest comparison to the loosest
            matches = [
                column
                for column in self.columns
                if normalise(wanted) in (normalise(column.name), normalise(column.title or column.name))
            ]
            if len(matches) == 1:
                return matches[0]
        position = position_in(wanted)
        for column in self.columns:
            if str(column.position) == position:
                return column
        raise InputError(f"no column {name!r} for {flag}; the file has {format_column_names(self.columns)}")


def column_kind(cells: Sequence[object]) -> Kind:
    """Return what most of the cells are, judged by an evenly spread sample of those that are not missing."""
    step = len(cells) // (10 * _SAMPLE_SIZE) + 1
    present = [cell for cell in cells[::step] if not is_missing(cell)]
    if len(present) < _SAMPLE_SIZE:
        present = [cell for cell in cells if not is_missing(cell)]
    sample = present[:: len(present) // _SAMPLE_SIZE + 1]
    if not sample:
        return "empty"
    not_dates = [cell for cell in sample if not parse_date(cell)]
    date_count = len(sample) - len(not_dates)
    if date_count > len(sample) / 3:
        return "date"
    number_count = sum(map(is_number, not_dates))
    return "number" if number_count >= len(sample) / 2 else "text"


def format_names(names: Sequence[str]) -> str:
    """Return the names as a quoted list for a message, cut short if there are many."""
    listed = ", ".join(repr(name[:MAX_NAME]) for name in names[:_MAX_LISTED_NAMES])
    if len(names) > _MAX_LISTED_NAMES:
        return f"{listed} and {len(names) - _MAX_LISTED_NAMES} more"
    return listed


def format_column_names(columns: Sequence[Column]) -> str:
    return format_names([column.name for column in columns])
