"""Delimited text: CSV, its relatives, and columns that are aligned with spaces."""

import csv
import io
import re

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_number
from bubblewatch.reader.cells.text import clean
from bubblewatch.reader.formats.base import Grid

_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?\s*[\r\n]', re.IGNORECASE)  # a first line for Excel
_SAMPLE_LINES = 120
_MAX_LINES_IN_ROW = 20


def read(text: str) -> list[Grid]:
    declared = _DECLARED_DELIMITER.match(text)
    delimiter = declared["delimiter"] if declared else _guess_delimiter(text)
    if delimiter == " ":
        text = _align_indented_headers(re.sub(r"[ \t]+", " ", text))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    lines = []
    last_line = 0  # on which the latest row ends
    try:
        for row in reader:
            if reader.line_num > last_line + _MAX_LINES_IN_ROW:
                raise csv.Error("a quotation mark is never closed")
            last_line = reader.line_num
            rows.append([clean(cell) for cell in row])
            lines.append(last_line)
    except csv.Error as error:
        raise InputError(f"line {last_line + 1}: {error}") from None
    return [Grid(rows, lines, semicolons=delimiter == ";")]


def _guess_delimiter(text: str) -> str:
    """Return the delimiter that yields the most dates and numbers."""
    sample = text[:200_000].splitlines()[:_SAMPLE_LINES]
    lines = [line for line in sample if line.strip()]
    if _is_single_column(lines):
        return "\t"  # which splits nothing, since a lone column holds no tab
    scores = {delimiter: _count_values(lines, delimiter) for delimiter in "\t;,|"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if scores[best] < len(lines) / 2 and _count_values(lines, " ") > scores[best]:
        return " "
    return best


def _is_single_column(lines: list[str]) -> bool:
    """Return whether the lines are one heading above numbers, in which a comma is no delimiter."""
    if len(lines) < 2 or is_number(lines[0].strip()) or re.search("[,;|\t]", lines[0]):
        return False
    body = lines[1:]
    number_count = sum(is_number(line.strip(' "')) for line in body)
    return number_count > 0.8 * len(body) and not any("," in line and line[0].isalpha() for line in lines)


def _count_values(lines: list[str], delimiter: str) -> int:
    """Return how many dates and numbers the lines hold when split at this delimiter."""
    cells: list[str] = []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            cells += map(clean, row[:30])
    except csv.Error:
        return 0
    return sum(is_number(cell) or parse_date(cell) is not None for cell in cells)


def _align_indented_headers(text: str) -> str:
    """Give a first, empty cell to each indented header that leaves the dates unnamed.

    If there is such a header, each line of prose is also quoted, so that it stays in one cell.
    """
    lines = text.splitlines()
    rows = [line.split() for line in lines]
    is_data = [bool(row and (is_number(row[0]) or parse_date(row[0]))) for row in rows]

    def is_indented_header(i: int) -> bool:
        if is_data[i] or not is_data[i + 1] or (i > 0 and is_data[i - 1]):
            return False
        lacks_one_name = len(rows[i]) > 0 and len(rows[i]) == len(rows[i + 1]) - 1
        return lines[i].startswith(" ") and lacks_one_name and vocabulary.fold(rows[i][0]) not in vocabulary.TIME

    headers = set(filter(is_indented_header, range(len(rows) - 1)))
    if not headers:
        return text
    aligned = []
    for i, line in enumerate(lines):
        if is_data[i]:
            aligned.append(line)
        elif i in headers:
            aligned.append('""' + line)
        else:
            prose = " ".join(rows[i]).replace('"', '""')
            aligned.append(f'"{prose}"')
    return "\n".join(aligned)
