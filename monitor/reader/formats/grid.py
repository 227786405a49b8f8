"""Tells a file's format from its bytes, since extensions lie, and hands the file to that format's module.

To add a format, write a module with `matches` and `read`, as `parquet.py` has, and call them in `read_grids`.
List a binary format in `is_binary` too, so that its bytes are never cut at a line break.
"""

from bubblewatch.core.errors import InputError
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.formats import archive, delimited, json_records, parquet, plain_text, stata, workbook
from bubblewatch.reader.formats.base import Grid
from bubblewatch.reader.options import ReadOptions


def read_grids(data: bytes, options: ReadOptions, diagnostics: Diagnostics) -> list[Grid]:
    """Return the file's grid, or one grid for each sheet of a workbook or each table in JSON."""
    data = archive.unpack(data)
    if parquet.matches(data):
        return parquet.read(data)
    if stata.matches(data):
        return stata.read(data)
    if workbook.matches(data) or archive.matches(data):  # an archive within an archive is refused there
        return workbook.read(data, options.sheet)

    text = plain_text.decode(data, options.encoding, diagnostics)
    if not text.strip():
        raise InputError("the file is empty")
    if _is_markup(text):
        raise InputError("the file is a web page or XML, not a table: download it again as CSV or xlsx")
    if json_records.matches(text):
        return json_records.read(text)
    return delimited.read(text)


def is_binary(data: bytes) -> bool:
    return archive.matches(data) or parquet.matches(data) or stata.matches(data) or workbook.matches(data)


def whole_lines(data: bytes) -> plain_text.WholeLines:
    """Drop a last line that may be half written, if the format is one of lines. Any other is whole or unreadable."""
    if is_binary(data) or json_records.is_one_value(data):
        return plain_text.WholeLines(data, had_partial_line=False)
    return plain_text.drop_partial_line(data)


def _is_markup(text: str) -> bool:
    """Return whether the text is HTML or XML. MetaStock's CSV starts with a bracket too."""
    text = text.lstrip()
    return text.startswith("<") and not text.upper().startswith(("<TICKER>", "<DATE>"))
