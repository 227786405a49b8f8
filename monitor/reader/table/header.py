"""Finds the table in a grid: where its data start, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bubblewatch.core.errors import InputError, NoRows
from bubblewatch.core.records import MAX_NAME
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import spell
from bubblewatch.reader.cells.numbers import is_missing, is_number
from bubblewatch.reader.formats.grid import Grid

_SAMPLE = 60


@dataclass(eq=False)
class Column:
    name: str
    kind: str  # date, number, text or empty: what most of its cells are
    cells: list[Any]
    title: str = ""  # every line of a stacked header
    named: bool = True
    place: int = 0  # from 1


@dataclass
class Table:
    columns: list[Column]
    lines: list[int]
    grid: Grid
    above: int  # title and metadata rows

    def find(self, name: str, flag: str) -> Column:
        for same in (str, str.casefold, vocabulary.fold):
            found = [c for c in self.columns if same(name.strip()) in (same(c.name), same(c.title or c.name))]
            if len(found) == 1:
                return found[0]
        place = re.search(r"(?:^|\()column (\d+)\)?$", name.strip())  # a name that the header gives no better
        if place and (found := [column for column in self.columns if str(column.place) == place[1]]):
            return found[0]
        raise InputError(f"no column {name!r} for {flag}; the file has {format_names([c.name for c in self.columns])}")


def format_names(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:MAX_NAME]) for name in names[:30]) + (
        f" and {len(names) - 30} more" * (len(names) > 30)
    )


def label(cell: object) -> str:
    """A cell as a name. Spreadsheets turn the ticker 7203 into 7203.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else " ".join(str(cell).split())


def _blank(cell: object) -> bool:
    return cell is None or cell == ""


def _kind(cells: Sequence[object]) -> str:
    present = [cell for cell in cells[:: len(cells) // (10 * _SAMPLE) + 1] if not is_missing(cell)]
    if len(present) < _SAMPLE:
        present = [cell for cell in cells if not is_missing(cell)]
    sample = present[:: len(present) // _SAMPLE + 1]
    counts = Counter("date" if spell(cell) else "number" if is_number(cell) else "text" for cell in sample)
    if counts["date"] > len(sample) / 3:
        return "date"
    return "empty" if not sample else "number" if counts["number"] >= len(sample) / 2 else "text"


def find_table(grid: Grid) -> Table:
    kept = [(row, line) for row, line in zip(grid.rows, grid.lines, strict=True) if not all(map(_blank, row))]
    rows = [row for row, _ in kept if not str(row[0]).startswith("# ") or len(row) > 1]
    lines = [line for row, line in kept if not str(row[0]).startswith("# ") or len(row) > 1]
    if not rows:
        raise NoRows("the file holds no data rows")
    width = max(map(len, rows))
    if width * len(rows) > 20 * sum(map(len, rows)) + 10**6:
        raise InputError("the rows differ too much in length to be one table")
    cells = [list(column) for column in zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)]
    if grid.header is not None:
        names = _distinct([name.strip() for name in grid.header], [""] * width)
        return Table([Column(n, _kind(c), c) for n, c in zip(names, cells, strict=True)], lines, grid, 0)
    if turned := _reshaped(rows, cells):
        return find_table(turned)

    start = _first_data_row(cells)
    kinds = [_kind(column[start:]) for column in cells]
    chosen = _header_row(rows[:start], kinds)
    header = [] if chosen is None else [label(cell) for cell in rows[chosen]]
    if header:
        header = _aligned(header, rows[start:], lines[start:], kinds)
    shifted = chosen is not None and len(header) > len(rows[chosen])
    header += [""] * (width - len(header))
    stacked = [row for row in rows[:start] if sum(not _blank(cell) for cell in row) >= min(3, width)]
    titles = [" ".join(filter(None, (label(row[i]) for row in stacked if i < len(row)))) for i in range(width)]
    fuller = titles
    if chosen is not None and not shifted:
        header, fuller = _stepped(header, rows[max(0, chosen - 5) : start], kinds, titles)
    columns = [
        Column(name, kind, column[start:], title if width > 3 else "", bool(given), place)
        for place, (name, kind, column, title, given) in enumerate(
            zip(_distinct(header, fuller), kinds, cells, titles, header, strict=True), 1
        )
        if given or kind != "empty"
    ]
    return Table(columns, lines[start:], grid, start - (chosen is not None))


def _stepped(
    header: list[str], rows: list[list[Any]], kinds: list[str], titles: list[str]
) -> tuple[list[str], list[str]]:
    """Names from a header of several rows, and fuller ones for those that repeat.

    A name may stand in any of the rows, and one in an upper row spans the blank cells to its right.
    """
    lines = [[label(cell) for cell in row] + [""] * (len(kinds) - len(row)) for row in rows]
    lowest = [next((line[i] for line in reversed(lines) if line[i]), "") for i in range(len(kinds))]
    names = [
        name or (low if (kind == "number" and i) or vocabulary.fold(low) in vocabulary.TIME else "")
        for i, (name, low, kind) in enumerate(zip(header, lowest, kinds, strict=True))
    ]
    if len(set(filter(None, titles))) == len(list(filter(None, titles))) and all(
        titles[i] for i, n in enumerate(names) if i and n
    ):
        return names, titles
    paths: list[list[str]] = []
    for i in range(len(kinds)):
        own = [line[i] for line in lines]
        first = next((level for level, cell in enumerate(own) if cell), 0)
        paths.append((paths[-1][:first] if i > 1 else own[:first]) + own[first:])
    return names, [" ".join(filter(None, path)) for path in paths]


def _first_data_row(cells: list[list[Any]]) -> int:
    kinds = [_kind(column[len(column) // 4 :]) for column in cells]
    dated = [column for column, kind in zip(cells, kinds, strict=True) if kind == "date"]
    numeric = [column for column, kind in zip(cells, kinds, strict=True) if kind == "number"]
    if not dated and not numeric:
        if len(cells[0]) == 1:
            raise NoRows("the file holds a header and no data rows")
        raise InputError("found no column of numbers")
    guide = max(dated, key=lambda column: len(set(column))) if dated else numeric[0]

    def is_data(i: int) -> bool:
        if i >= len(guide):
            return True
        if dated:
            return spell(guide[i]) is not None or (is_number(guide[i]) and any(is_number(c[i]) for c in numeric))
        return is_number(guide[i]) or (is_missing(guide[i]) and any(is_number(c[i]) for c in numeric[1:]))

    # A date or number among the titles stands alone; a row of data has a value beside it, or more data below.
    for i in range(len(guide)):
        if is_data(i) and (is_data(i + 1) or any(is_number(c[i]) for c in numeric if c is not guide)):
            return i
    raise NoRows("the file holds no data rows")


def _header_row(rows: list[list[Any]], kinds: list[str]) -> int | None:
    """The row that names the most columns of numbers. Metadata may stand above it or below."""
    time = kinds.index("date") if "date" in kinds else 0
    numeric = [i for i, kind in enumerate(kinds) if kind == "number"]

    def score(index: int) -> tuple[int, ...]:
        row = [label(cell) for cell in rows[index]] + [""] * len(kinds)
        if len(rows[index]) == len(kinds) - 1 and index == 0 == len(rows) - 1:
            row.insert(0, "")
        named = {row[i] for i in numeric} - {""}
        named = {name for name in named if not spell(name)} if len(rows) > 1 else named  # not a release date
        covers = sum(bool(row[i]) for i in numeric) > len(numeric) / 2
        times = vocabulary.fold(row[time]) in vocabulary.TIME
        titled = -index if vocabulary.fold(row[time]) in vocabulary.TITLE else -len(rows)
        return covers, times, len(named), titled, not row[time], index if row[time] else -index

    best = max(range(len(rows)), key=score, default=None)
    return best if best is not None and score(best)[2] else None


def _aligned(header: list[str], rows: list[list[Any]], lines: list[int], kinds: list[str]) -> list[str]:
    """Refuses rows that spill past the header: an unquoted 1,234.5 would otherwise be read as 1."""
    spills = [
        (row, line)
        for row, line in zip(rows, lines, strict=True)
        if len(row) > len(header) and any(is_number(cell) for cell in row[len(header) :])
    ]
    if not spills:
        return header
    # R leaves the column of row names out of the header.
    if "date" in kinds and len(kinds) == len(header) + 1:
        time = kinds.index("date")
        names = [vocabulary.fold(name) in vocabulary.TIME for name in header]
        if names[time - 1] if time else not any(names) and all(len(row) == len(kinds) for row in rows):
            return ["", *header]
    row, line = spills[0]
    raise InputError(
        f"line {line} has {len(row)} cells but the header has {len(header)}: quote numbers that hold the delimiter"
    )


def _distinct(names: list[str], titles: list[str]) -> list[str]:
    counts = Counter(names)
    fuller = [title if name and counts[name] > 1 and title else name for name, title in zip(names, titles, strict=True)]
    counts = Counter(fuller)
    return [
        f"column {i}" if not name else f"{name} (column {i})" if counts[name] > 1 else name
        for i, name in enumerate(fuller, 1)
    ]


def _reshaped(rows: list[list[Any]], cells: list[list[Any]]) -> Grid | None:
    # Above missing values, one date alone would make a column of dates.
    dated = (column for column in cells[:4] if _kind(column) == "date")
    if len(cells) < 12 or any(sum(spell(cell) is not None for cell in column[:200]) != 1 for column in dated):
        return None
    return _unfolded(rows) or _transposed(rows, cells)


def _unfolded(rows: list[list[Any]]) -> Grid | None:
    """One series from a row for each year and a column for each month."""
    for index, row in enumerate(rows[:20]):
        if [vocabulary.MONTHS.get(vocabulary.fold(cell)) for cell in row[1:13]] == list(range(1, 13)):
            years = [(line, year) for line, year in enumerate(rows, 1) if line > index + 1 and is_number(year[0])]
            months = [
                (line, f"{label(year[0])}-{m:02}", cell) for line, year in years for m, cell in enumerate(year[1:13], 1)
            ]
            return Grid([[month, cell] for _, month, cell in months], [line for line, *_ in months], ["date", "value"])
    return None


def _transposed(rows: list[list[Any]], cells: list[list[Any]]) -> Grid | None:
    """The grid turned round, if its dates run along a row, as the World Bank's do."""
    for index, row in enumerate(rows[:10]):
        row = [re.sub(r" \[\w+\]$", "", c) if isinstance(c, str) else c for c in row]  # as in "1960 [YR1960]"
        names = [label(cell) for cell in row]
        years = [i for i, name in enumerate(names) if len(name) == 4 and name.isdecimal() and "1700" < name < "2200"]
        if [int(names[i]) - int(names[years[0]]) for i in years] != list(range(len(years))):
            years = []
        times = years or [i for i, cell in enumerate(row) if spell(cell)]
        if len(times) >= max(10, len(row) / 2) and times[0] > 0:
            keys = [column[index + 1 :] for column in cells[: times[0]]]
            titles = next((key for key in keys if _kind(key) == "text" and len(set(key)) == len(key)), keys[0])
            header = ["date", *map(label, titles)]
            return Grid([[row[i], *cells[i][index + 1 :]] for i in times], [i + 1 for i in times], header)
    return None
