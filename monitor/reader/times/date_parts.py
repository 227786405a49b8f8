"""Dates spread over several columns: the year, the month or quarter, and perhaps the day."""

import re
from itertools import pairwise

from bubblewatch.core.errors import InputError
from bubblewatch.reader.cells import dates, vocabulary
from bubblewatch.reader.cells.numbers import is_number
from bubblewatch.reader.table.header import Column, label

_MARKS = {"M": "", "Q": "Q", "W": "W"}


def date_parts(columns: list[Column]) -> list[Column]:
    found = []
    for names in (vocabulary.YEAR, vocabulary.PART_OF_YEAR, vocabulary.DAY):
        column = next((column for column in columns if vocabulary.fold(column.name) in names), None)
        if column is None or column.kind == "date":
            break
        found.append(column)
    if len(found) < 2 and len(columns) > 2:  # without headings, the cells must tell
        for i, (first, second) in enumerate(pairwise(columns[:-1][:8])):
            years, parts = ({label(cell) for cell in column.cells[:400]} - {""} for column in (first, second))
            if years and parts and all(map(_is_year, years)):
                if all(not is_number(p) and dates.spell(f"2000 {p}") for p in parts):
                    return [first, second]
                if _counts_to(second, 4) or _counts_to(second, 12):
                    return columns[i : i + 2 + (len(columns) > i + 3 and _counts_to(columns[i + 2], 31))]
    return found if len(found) > 1 else []


def fiscal_quarters(years: Column, columns: list[Column]) -> Column | None:
    """The column that divides these years, if they are fiscal ones that repeat."""
    part = next((c for c in columns if vocabulary.fold(c.name) in vocabulary.PART_OF_YEAR and c.kind != "date"), None)
    if part is None or len(set(years.cells)) > len(years.cells) / 2:
        return None
    if not all(one.fiscal and one.grain == "annual" for one in dates.column_of(years.cells) if one):
        return None
    if not all(re.fullmatch(r"[Qq]?[1-4]?", label(cell)) for cell in part.cells):
        raise InputError(
            f"{part.name!r} cannot be dated within a fiscal year, whose start is unknown: add a column of dates"
        )
    return part


def _counts_to(column: Column, last: int) -> bool:
    """Whether it holds the whole numbers from 1 to `last`, as months or quarters do, or most of them."""
    cells = {label(cell).lstrip("0") for cell in column.cells} - {""}
    return cells <= set(map(str, range(1, last + 1))) and len(cells) > 0.8 * last


def joined_parts(parts: list[Column], columns: list[Column]) -> Column:
    """A bare period number is a month or a quarter, as its row's frequency says where one of `columns` gives that."""
    name = vocabulary.fold(parts[1].name)
    numbered = {label(cell).lstrip("0") for cell in parts[1].cells if is_number(cell)}
    quarters = name.startswith(("q", "trim")) or (name not in vocabulary.MONTH and numbered == set("1234"))
    usual = "W" if name in ("week", "wk", "woche") else "Q" if quarters else ""
    stated = next(
        ([label(x)[:1].upper() for x in c.cells] for c in columns if vocabulary.fold(c.name) in vocabulary.FREQUENCY),
        [],
    )
    # Quarters may also be numbered by their first months.
    if any(
        mark == "Q" and label(part) in ("7", "07", "9", "09")
        for mark, part in zip(stated, parts[1].cells, strict=False)
    ):
        stated = []
    cells = []
    year = ""
    for i, (given, part, *day) in enumerate(zip(*(map(label, column.cells) for column in parts), strict=True)):
        mark = _MARKS.get(stated[i], usual) if stated and name == "period" else usual
        year = given or year  # statistical offices print it once a year
        part = f"{mark}{part}" if part.isdigit() else part
        cells.append(year if part in ("M13", "Q05") else "-".join([year, part, *day]) if part else given)
    return Column(" and ".join(column.name for column in parts), "date", cells)


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(1[6-9]|2[01])\d\d", text))
