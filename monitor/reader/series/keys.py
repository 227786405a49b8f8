"""Key columns, whose text says which series a row belongs to in long format, and each series' own frequency."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bubblewatch.core.periods import DAYS, PERIOD_OF, iso
from bubblewatch.reader.cells import vocabulary
from bubblewatch.reader.cells.text import cell_text
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.table.base import Column, Table
from bubblewatch.reader.times.detect import Period, TimeColumn


def find_key_columns(table: Table, time_column: TimeColumn, rows: Sequence[int], options: ReadOptions) -> list[Column]:
    """Return the columns that tell a long file's series apart, judged by these rows. A wide file has none."""
    if options.series_column:
        keys = [table.find(options.series_column, "--series-column")]
    else:
        keys = _guess_key_columns(table, time_column, rows, options)
    for dimension in _dimension_columns(table, time_column, options):
        if _divides_series(dimension, keys, rows):
            keys.append(dimension)
    return keys


def is_code_column(column: Column) -> bool:
    """Return whether a column's name says that its numbers are codes, as "ZIP code" does."""
    return not vocabulary.CODES.isdisjoint(vocabulary.fold(column.name).split())


def _guess_key_columns(
    table: Table, time_column: TimeColumn, rows: Sequence[int], options: ReadOptions
) -> list[Column]:
    value_names = {name.casefold() for name in options.column}
    columns = [
        column
        for column in table.columns
        if column not in time_column.columns and column.name.casefold() not in value_names
    ]
    for column in columns:
        if vocabulary.fold(column.name) == "series":
            return [column]

    times = time_column.times
    is_one_firm = any(
        vocabulary.fold(column.name) in vocabulary.PERMANENT_IDS and _count_distinct(rows, column.cells) == 1
        for column in columns
    )
    if is_one_firm and _count_distinct(rows, times or [None] * len(table.lines)) == len(rows):
        return []  # though its name or ticker may change

    candidates = _label_columns(columns, rows)
    named = [column for column in candidates if vocabulary.fold(column.name) in vocabulary.SERIES]
    if times is None or not candidates:
        return named[:1]
    time_count = _count_distinct(rows, times)
    if time_count == len(rows):  # no time repeats
        return named[:1]
    observation_count = _count_distinct(rows, times, *(column.cells for column in candidates))
    if observation_count == time_count:  # times repeat, but no candidate explains why
        return named[:1]
    for column in named + candidates:
        if _count_distinct(rows, times, column.cells) == observation_count:
            return [column]
    return candidates


def _count_distinct(rows: Sequence[int], *columns: Sequence[object]) -> int:
    """Return how many different combinations of cells the columns have in these rows."""
    cells_by_column = [map(cells.__getitem__, rows) for cells in columns]
    return len(set(zip(*cells_by_column, strict=True)))


def _label_columns(columns: list[Column], rows: Sequence[int]) -> list[Column]:
    """Return the columns of names that vary, repeat and are never blank. Codes count only if no text varies."""
    text_varies = any(column.kind == "text" and _count_distinct(rows, column.cells) > 1 for column in columns)
    labels = []
    for column in columns:
        holds_names = column.kind == "text" or vocabulary.fold(column.name) in vocabulary.SERIES
        holds_codes = not text_varies and is_code_column(column)
        if not (holds_names or holds_codes):
            continue
        varies_and_repeats = 1 < _count_distinct(rows, column.cells) <= len(rows) / 2
        if varies_and_repeats and all(cell_text(column.cells[row]) for row in rows):
            labels.append(column)
    return labels


def _dimension_columns(table: Table, time_column: TimeColumn, options: ReadOptions) -> list[Column]:
    """Return the columns, such as the unit, that may split one name into several series.

    A price index and its growth rate are two series, even if their dates never meet.
    """
    # An SDMX heading may have a label after its code, as in "UNIT_MEASURE: Unit of measure".
    names = [vocabulary.fold(column.name.partition(":")[0]) for column in table.columns]
    # In SDMX, all that stands before the time is a dimension.
    is_sdmx = "time period" in names and "obs value" in names
    sdmx_dimension_count = names.index("time period") if is_sdmx else 0
    dimensions = []
    for i, (name, column) in enumerate(zip(names, table.columns, strict=True)):
        if column in time_column.columns or column.name in options.column:
            continue
        by_name = name in vocabulary.DIMENSIONS and column.kind == "text"
        by_position = i < sdmx_dimension_count and name != "obs value"
        if by_name or (by_position and not _holds_varied_dates(column)):
            dimensions.append(column)
    return dimensions


def _holds_varied_dates(column: Column) -> bool:
    return column.kind == "date" and len(set(column.cells)) >= 3


def _divides_series(dimension: Column, keys: list[Column], rows: Sequence[int]) -> bool:
    """Return whether a dimension is never blank, and splits the series of `keys` into more that still have rows."""
    groups = set()
    for row in rows:
        series = tuple(cell_text(key.cells[row]) for key in keys)
        groups.add((series, cell_text(dimension.cells[row])))
    series_count = len({series for series, _ in groups})
    return series_count < len(groups) <= len(rows) / 2 and all(text for _, text in groups)


def resolve_mixed_frequencies(
    table: Table, time_column: TimeColumn, options: ReadOptions, diagnostics: Diagnostics
) -> None:
    """Date the rows of each series' own shortest period, in a table that mixes, say, months and years.

    A series' rows for longer periods stay undated. They are totals, or else an earlier history, which earns a warning.
    """
    times = time_column.times
    if not times or not time_column.longer_periods:
        return
    periods = {row: Period(time, time_column.frequency) for row, time in enumerate(times) if time is not None}
    periods |= time_column.longer_periods
    keys = _keys_across_frequencies(table, time_column, periods, options)
    rows_by_series: dict[str, list[int]] = defaultdict(list)
    for row in periods:
        name = " ".join(cell_text(key.cells[row]) for key in keys)
        rows_by_series[name].append(row)

    for name, rows in rows_by_series.items():
        frequency = min((periods[row].frequency for row in rows), key=DAYS.__getitem__)
        shortest = [row for row in rows if periods[row].frequency == frequency]
        longer = [periods[row] for row in rows if periods[row].frequency != frequency]
        first_day = int(min(periods[row].time for row in shortest))
        if longer and all(_ends_before(period, first_day) for period in longer):
            subject = repr(name) if name else "the series"
            diagnostics.warnings.append(
                f"{subject} is {frequency} from {iso(first_day)}, and its {len(longer):,} "
                "earlier rows, for longer periods, are left out: write them as full dates to keep them"
            )
        if vocabulary.fold(name) not in vocabulary.TOTAL:
            for row in shortest:
                times[row] = periods[row].time


def _keys_across_frequencies(
    table: Table, time_column: TimeColumn, periods: dict[int, Period], options: ReadOptions
) -> list[Column]:
    # Each frequency is shifted by a fraction of a day, so that a year is no duplicate of its January.
    shifted: list[float | None] = [None] * len(table.lines)
    for row, period in periods.items():
        shifted[row] = period.time + DAYS[period.frequency] / 1000
    keys = find_key_columns(table, replace(time_column, times=shifted), sorted(periods), options)
    # A series' annual averages are no series of their own, unless they are asked for.
    return [key for key in keys if vocabulary.fold(key.name) not in vocabulary.FREQUENCY or options.series in key.cells]


def _ends_before(period: Period, day: int) -> bool:
    period_of = PERIOD_OF[period.frequency]
    return period_of(int(period.time)) < period_of(day)
