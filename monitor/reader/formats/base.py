"""What every format's module shares: the `Grid` that it returns, and the limits on size."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from io import BufferedIOBase
from typing import Any, BinaryIO

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells.text import clean

MAX_BYTES = 256 * 2**20  # after unpacking, too
MAX_CELLS = 50_000_000


@dataclass
class Grid:
    """Rows of cells as the file has them, with any titles and footnotes."""

    rows: list[list[Any]]
    lines: Sequence[int]  # each row's line in the file, for messages
    header: list[str] | None = None  # if the format states it
    _: KW_ONLY
    sheet: str | None = None  # its name in a workbook
    title: str = ""  # of one table among several
    zone: str | None = None  # the time zone, if the file states one
    semicolons: bool = False  # whether they are the delimiter, which suggests decimal commas
    from_stata: bool = False
    lines_are_labels: bool = False  # whether `lines` are a data frame's own integer labels, plus one


def check_size(size: int, limit: int = MAX_BYTES, unit: str = "bytes") -> None:
    if size > limit:
        raise InputError(f"the file holds more than the limit of {limit:,} {unit}: split it, or drop unused columns")


def read_limited(stream: BinaryIO | BufferedIOBase) -> bytes:
    """Return all of a stream, or raise `InputError` as soon as it passes the limit."""
    data = stream.read(MAX_BYTES + 1)
    check_size(len(data))
    return data


def to_cell(value: object) -> object:
    """Return a value as a cell, which must be hashable. A list or a dictionary is replaced by its type's name."""
    if isinstance(value, str):
        return clean(value)
    return str(type(value)) if value.__hash__ is None else value
