"""Finds the table in a grid: where its data start, and what its columns are called."""

from collections import Counter
from itertools import compress, pairwise
from typing import Any, NamedTuple

from bubblewatch.core.errors import InputError, NoRows
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.dates import parse_date
from bubblewatch.reader.cells.numbers import is_missing, is_number
from bubblewatch.reader.cells.text import cell_text, is_blank, placeholder_name
from bubblewatch.reader.formats.base import Grid
from bubblewatch.reader.table.base import Column, Kind, Table, column_kind
from bubblewatch.reader.table.reshape import reshape

_MAX_ROWS_ABOVE_HEADER = 5  # that can be part of a header of several rows


class _HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores are compared as tuples, so the weightiest field comes first."""

    names_most_numbers: bool
    names_the_time: bool
    distinct_names: int
    title_rank: int  # highest for the first row that starts with a word such as "Title"
    time_is_blank: bool
    position_rank: int  # highest for the last row with text above the times, or for the first row without


def find_table(grid: Grid) -> Table:
    """Return the grid's data as named columns, without blank rows, comments or the titles above."""
    rows = []
    lines = []
    for row, line in zip(grid.rows, grid.lines, strict=True):
        is_comment = len(row) == 1 and str(row[0]).startswith("# ")
        if not is_comment and not all(map(is_blank, row)):
            rows.append(row)
            lines.append(line)
    if not rows:
        raise NoRows("the file holds no data rows")
    cells_by_column = _to_columns(rows)

    if grid.header is not None:
        headings = [heading.strip() for heading in grid.header]
        names = _distinct_names(headings, [""] * len(cells_by_column))
        columns = [Column(name, column_kind(cells), cells) for name, cells in zip(names, cells_by_column, strict=True)]
        return Table(columns, lines, grid, title_row_count=0)
    if reshaped := reshape(rows, cells_by_column):
        return find_table(reshaped)
    return _table_below_header(grid, rows, lines, cells_by_column)


def _to_columns(rows: list[list[Any]]) -> list[list[Any]]:
    """Return the cells by column, with short rows padded."""
    width = max(map(len, rows))
    if width * len(rows) > 20 * sum(map(len, rows)) + 10**6:
        raise InputError("the rows differ too much in length to be one table")
    padded = (row + [""] * (width - len(row)) for row in rows)
    return [list(cells) for cells in zip(*padded, strict=True)]


def _table_below_header(grid: Grid, rows: list[list[Any]], lines: list[int], cells_by_column: list[list[Any]]) -> Table:
    """Return the table of a format that does not state its header. There may be none, or one of several rows."""
    width = len(cells_by_column)
    start = _first_data_row(cells_by_column)
    data_by_column = [cells[start:] for cells in cells_by_column]
    kinds = [column_kind(cells) for cells in data_by_column]
    titles = _column_titles(rows[:start], width)
    header_index = _find_header_row(rows[:start], kinds)

    full_headings = titles
    if header_index is None:
        headings = _headings_above_dates(rows[:start], kinds)
    elif _lacks_first_heading(rows[header_index], rows[start:], lines[start:], kinds):
        headings = ["", *map(cell_text, rows[header_index])]
    else:
        first = max(0, header_index - _MAX_ROWS_ABOVE_HEADER)
        header_rows = [_padded_texts(row, width) for row in rows[first:start]]
        headings = _fill_blank_headings(_padded_texts(rows[header_index], width), header_rows, kinds)
        if tickers := _tickers_above_tables(header_rows, header_index - first, kinds):
            titles = [f"{ticker} {heading}".strip() for ticker, heading in zip(tickers, headings, strict=True)]
            full_headings = titles
            headings = _named_by_tickers(headings, tickers, kinds)
        elif not _titles_identify_columns(titles, headings):
            full_headings = _spanning_headings(header_rows, width)

    columns = []
    for i, name in enumerate(_distinct_names(headings, full_headings)):
        if headings[i] or kinds[i] != "empty":
            title = titles[i] if width > 3 else ""
            column = Column(
                name, kinds[i], data_by_column[i], title=title, has_heading=bool(headings[i]), position=i + 1
            )
            columns.append(column)
    title_row_count = start if header_index is None else start - 1
    return Table(columns, lines[start:], grid, title_row_count)


def _headings_above_dates(rows: list[list[Any]], kinds: list[Kind]) -> list[str]:
    """Tables side by side may have no header but a ticker above each column of dates."""
    texts = _padded_texts(rows[-1] if rows else [], len(kinds))
    is_dates = [kind == "date" for kind in kinds]
    return texts if sum(is_dates) > 1 and list(map(bool, texts)) == is_dates else [""] * len(kinds)


def _padded_texts(row: list[Any], width: int) -> list[str]:
    return [cell_text(cell) for cell in row] + [""] * (width - len(row))


def _first_data_row(columns: list[list[Any]]) -> int:
    kinds = [column_kind(cells[len(cells) // 4 :]) for cells in columns]
    date_columns = [cells for cells, kind in zip(columns, kinds, strict=True) if kind == "date"]
    number_columns = [cells for cells, kind in zip(columns, kinds, strict=True) if kind == "number"]
    if not date_columns and not number_columns:
        if len(columns[0]) == 1:
            raise NoRows("the file holds a header and no data rows")
        raise InputError("found no column of numbers")
    # The column whose cells show where the data start.
    guide = max(date_columns, key=lambda cells: len(set(cells))) if date_columns else number_columns[0]

    def has_number_beside(i: int) -> bool:
        return any(is_number(cells[i]) for cells in number_columns if cells is not guide)

    def is_data(i: int) -> bool:
        if i >= len(guide):
            return True
        if date_columns:
            return parse_date(guide[i]) is not None or (is_number(guide[i]) and has_number_beside(i))
        return is_number(guide[i]) or (is_missing(guide[i]) and has_number_beside(i))

    # A date or number among the titles stands alone; a row of data has a value beside it, or more data below.
    for i in range(len(guide)):
        if is_data(i) and (is_data(i + 1) or has_number_beside(i)):
            return i
    raise NoRows("the file holds no data rows")


def _find_header_row(rows: list[list[Any]], kinds: list[Kind]) -> int | None:
    """Return the index of the row that best names the columns of numbers. Metadata may stand above or below it."""
    if not rows:
        return None
    scores = [_score_header(rows, index, kinds) for index in range(len(rows))]
    best = max(scores)
    return scores.index(best) if best.distinct_names else None


def _score_header(rows: list[list[Any]], index: int, kinds: list[Kind]) -> _HeaderScore:
    texts = _padded_texts(rows[index], len(kinds))
    if len(rows) == 1 and len(rows[index]) == len(kinds) - 1:  # R gives its row names no heading
        texts.insert(0, "")
    above_times = texts[kinds.index("date") if "date" in kinds else 0]
    above_numbers = [texts[i] for i, kind in enumerate(kinds) if kind == "number"]
    names = [text for text in above_numbers if text]
    distinct_names = set(names)
    if len(rows) > 1:
        distinct_names = {name for name in distinct_names if not parse_date(name)}  # a release date is no name
    return _HeaderScore(
        names_most_numbers=len(names) > len(above_numbers) / 2,
        names_the_time=vocabulary.fold(above_times) in vocabulary.TIME,
        distinct_names=len(distinct_names),
        title_rank=-index if vocabulary.fold(above_times) in vocabulary.TITLE else -len(rows),
        time_is_blank=not above_times,
        position_rank=index if above_times else -index,
    )


def _lacks_first_heading(header: list[Any], rows: list[list[Any]], lines: list[int], kinds: list[Kind]) -> bool:
    """Return whether the header leaves out the first column, as R does with row names.

    Raises `InputError` if rows are longer than the header for another reason: an unquoted 1,234.5 would be read as 1.
    """
    width = len(header)
    too_long = (i for i, row in enumerate(rows) if len(row) > width and any(map(is_number, row[width:])))
    first_too_long = next(too_long, None)
    if first_too_long is None:
        return False
    if "date" in kinds and len(kinds) == width + 1:
        time_position = kinds.index("date")
        names_time = [vocabulary.fold(cell_text(cell)) in vocabulary.TIME for cell in header]
        if time_position > 0:
            if names_time[time_position - 1]:
                return True
        elif not any(names_time) and all(len(row) == len(kinds) for row in rows):
            return True
    raise InputError(
        f"line {lines[first_too_long]} has {len(rows[first_too_long])} cells but the header has {width}: "
        "quote numbers that hold the delimiter"
    )


def _column_titles(rows: list[list[Any]], width: int) -> list[str]:
    """Return the text that stands above each column, from the rows that are too full to be the table's title."""
    full_rows = [row for row in rows if sum(not is_blank(cell) for cell in row) >= min(3, width)]
    titles = []
    for i in range(width):
        texts = [cell_text(row[i]) for row in full_rows if i < len(row)]
        titles.append(" ".join(filter(None, texts)))
    return titles


def _fill_blank_headings(headings: list[str], header_rows: list[list[str]], kinds: list[Kind]) -> list[str]:
    """Give each column of numbers or times that has no heading the lowest text in the other header rows."""
    filled = list(headings)
    for i, heading in enumerate(headings):
        if heading:
            continue
        lowest = next((row[i] for row in reversed(header_rows) if row[i]), "")
        if (kinds[i] == "number" and i > 0) or vocabulary.fold(lowest) in vocabulary.TIME:
            filled[i] = lowest
    return filled


def _tickers_above_tables(header_rows: list[list[str]], header_index: int, kinds: list[Kind]) -> list[str]:
    """Return each column's ticker, if tables stand side by side under a row with one ticker for each."""
    headings = header_rows[header_index]
    starts = [i for i, heading in enumerate(headings) if vocabulary.fold(heading) in vocabulary.TIME]
    spans = list(pairwise([*starts, len(kinds)]))
    if len(starts) < 2 or starts[0] > 0 or len({headings[start] for start in starts}) > 1:
        return []
    for row in header_rows[:header_index]:
        texts_by_table = [{text for text in row[left:right] if text} for left, right in spans]
        if all(len(texts) == 1 for texts in texts_by_table) and len(set().union(*texts_by_table)) == len(spans):
            return [
                min(texts)
                for texts, (left, right) in zip(texts_by_table, spans, strict=True)
                for _ in range(left, right)
            ]
    return []


def _named_by_tickers(headings: list[str], tickers: list[str], kinds: list[Kind]) -> list[str]:
    """A table's only column of values takes the ticker's name, if the other tables repeat its heading."""
    is_value = [
        kind == "number" and vocabulary.fold(heading) not in vocabulary.TIME
        for heading, kind in zip(headings, kinds, strict=True)
    ]
    value_counts = Counter(compress(tickers, is_value))
    return [
        ticker if holds_values and value_counts[ticker] == 1 and headings.count(heading) > 1 else heading
        for heading, ticker, holds_values in zip(headings, tickers, is_value, strict=True)
    ]


def _titles_identify_columns(titles: list[str], headings: list[str]) -> bool:
    """Return whether no title repeats, and each column with a heading has a title, the first column aside."""
    given = [title for title in titles if title]
    if len(set(given)) != len(given):
        return False
    return all(title for title, heading in zip(titles[1:], headings[1:], strict=True) if heading)


def _spanning_headings(header_rows: list[list[str]], width: int) -> list[str]:
    """Return each column's text from all the header rows. Text in an upper row spans the blank cells to its right."""
    headings = []
    to_the_left: list[str] = []
    for i in range(width):
        texts = [row[i] for row in header_rows]
        if i > 1:  # the first column holds the times, and its text spans nothing
            top = next((level for level, text in enumerate(texts) if text), 0)
            texts[:top] = to_the_left[:top]
        headings.append(" ".join(filter(None, texts)))
        to_the_left = texts
    return headings


def _distinct_names(headings: list[str], full_headings: list[str]) -> list[str]:
    """Return a name for each column. A heading that repeats gives way to the full heading, and then to the position."""
    heading_counts = Counter(headings)
    names = []
    for heading, full_heading in zip(headings, full_headings, strict=True):
        repeats = bool(heading) and heading_counts[heading] > 1
        names.append(full_heading if repeats and full_heading else heading)
    name_counts = Counter(names)
    return [
        name if name and name_counts[name] == 1 else placeholder_name(position, name)
        for position, name in enumerate(names, 1)
    ]
