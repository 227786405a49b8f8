"""Puts a series' rows in order, cuts them to the span asked for, and leaves one row in each period."""

import math
from dataclasses import replace
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np

from bubblewatch.core.errors import InputError, NeedsOption, RepeatedPeriod
from bubblewatch.core.periods import (
    DATES_TO_INFER,
    DAYS,
    PERIOD_OF,
    first_day,
    infer_frequency,
    iso,
    periods_of,
)
from bubblewatch.core.settings import Frequency
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.parsed import ParsedSeries, Row, Rows, SkipReason


def sort_and_resample(series: ParsedSeries, options: ReadOptions, frequency: Frequency | None) -> None:
    """Set the series' frequency, which is inferred unless it is given, and leave one row a period, oldest first."""
    if not series.dated:
        if options.start or options.end or options.resample:
            raise InputError("--start, --end and --resample need dates, and the file has none")
        series.frequency = frequency or "monthly"
        return
    if frequency and options.resample and frequency != options.resample:
        raise InputError(f"--frequency {frequency} contradicts --resample {options.resample}: drop --frequency")

    sort_within_span(series, options)
    days = series.days()
    distinct_days = days[np.diff(days, prepend=-1) != 0]
    series.frequency = options.resample or frequency or infer_frequency(distinct_days[:DATES_TO_INFER].tolist())
    if options.resample:
        _refuse_upsampling(series.rows, options.resample)

    period_steps = np.diff(periods_of(days, series.frequency))
    # An absent day may be a holiday. Rows without a value have had their warning already.
    if options.returns and series.frequency != "daily" and not series.skipped[SkipReason.NO_VALUE]:
        absent_count = int((period_steps[period_steps > 1] - 1).sum())
        if absent_count:
            series.warn_of_missing_returns(absent_count)

    one_row_a_period = period_steps.all()
    if options.resample or not one_row_a_period or any(series.rows.moments):
        _reduce_periods(series, options)


def sort_within_span(series: ParsedSeries, options: ReadOptions) -> None:
    """Keep the rows from `--start` to `--end`, oldest first."""
    first = parse_date_range(options.start, "--start").first if options.start else 0
    last = parse_date_range(options.end, "--end").last if options.end else math.inf
    rows = series.rows
    if _are_ticks_newest_first(rows):
        rows = rows[::-1]  # unlike sorting, this also reverses the trades that share a time
    if rows.times != sorted(rows.times):
        rows = rows.take(sorted(range(len(rows)), key=rows.times.__getitem__))
    if rows and not (first <= rows.times[0] and rows.times[-1] < last + 1):
        rows = rows.where([first <= time // 1 <= last for time in rows.times])
    series.keep_rows(rows, SkipReason.OUTSIDE_SPAN)


def _are_ticks_newest_first(rows: Rows) -> bool:
    if len(rows) <= 2 or not rows.moments[0] or rows.times[0] <= rows.times[-1]:
        return False
    return all(above >= below for above, below in pairwise(rows.times))


def _refuse_upsampling(rows: Rows, frequency: Frequency) -> None:
    if len(rows) <= 2 or rows.times[-1] <= rows.times[0]:
        return
    closest = min(later - earlier for earlier, later in pairwise(rows.times) if later > earlier)
    if closest > 2 * DAYS[frequency] + 3:
        raise InputError(f"--resample only lowers the frequency, and the dates lie {closest:.0f} days apart or more")


def _reduce_periods(series: ParsedSeries, options: ReadOptions) -> None:
    """Replace the sorted rows of each period with one row, which has no moment."""
    period_of = PERIOD_OF[series.frequency]
    periods = [list(rows) for _, rows in groupby(series.rows, lambda row: period_of(int(row.time)))]
    if options.resample:
        reduced = [_resample_period(series, rows, options) for rows in periods]
    else:
        _check_spacing(series, periods, options)
        reduced = [_resolve_duplicates(series, rows, options) for rows in periods]
    series.rows = replace(Rows.of(reduced), moments=[None] * len(reduced))


def _check_spacing(series: ParsedSeries, periods: list[list[Row]], options: ReadOptions) -> None:
    """Refuse rows that come more often than the frequency, which are no duplicates. With `--duplicates`, only warn."""
    crowded = [rows for rows in periods if rows[0].time != rows[-1].time and len({row.value for row in rows}) > 1]
    if len(crowded) < 3 and not any(len({row.time for row in rows}) > 3 for rows in crowded):
        return
    fix: dict[str, object]
    intraday_count = sum(int(rows[0].time) == int(rows[-1].time) for rows in crowded)
    if intraday_count > len(crowded) / 2:
        problem = f"the rows of {series.name!r} are intraday: pass --resample daily to take the last of each day"
        fix = {"resample": "daily"}
    else:
        days = sorted({int(row.time) for rows in crowded for row in rows})
        finer = _frequency_of_step(min(later - earlier for earlier, later in pairwise(days)))
        first_line = crowded[0][0].line
        problem = (
            f"{series.name!r} is taken as {series.frequency}, but from line {first_line} ({iso(days[0])}) "
            f"its rows are {finer}: pass --frequency {finer} to keep them all, "
            f"or --resample {series.frequency}, or --start"
        )
        fix = {"frequency": finer}
    if not options.duplicates:
        raise NeedsOption(problem, fix)
    series.warnings.append(problem)


def _frequency_of_step(days: int) -> Frequency:
    if days < 5:
        return "daily"
    if days < 26:
        return "weekly"
    return "monthly" if days < 80 else "quarterly"


def _resolve_duplicates(series: ParsedSeries, rows: list[Row], options: ReadOptions) -> Row:
    """Return the one of these rows that counts. Rows that disagree need `--duplicates`."""
    first = rows[0]
    if len(rows) == 1:
        return first
    if not options.duplicates:
        for row in rows:
            if (row.value, row.inputs) != (first.value, first.inputs):
                raise _conflict(series, first, row)
    series.skipped[SkipReason.REPEATED] += len(rows) - 1
    if options.duplicates == "last":
        return max(rows, key=attrgetter("line"))
    return min(rows, key=attrgetter("line"))


def _conflict(series: ParsedSeries, first: Row, other: Row) -> InputError:
    problem = (
        f"lines {first.line} and {other.line} give {series.name!r} two values for one {series.frequency} period "
        f"({iso(int(other.time))})"
    )
    if other.time == first.time:
        return RepeatedPeriod(f"{problem}: pass --duplicates first or last, or --series-column if they are two series")
    advice = f"pass --resample {series.frequency}, or --duplicates first or last"
    return NeedsOption(f"{problem}: {advice}", {"resample": series.frequency})


def _resample_period(series: ParsedSeries, rows: list[Row], options: ReadOptions) -> Row:
    """Return the last of a period's rows, or their mean, dated by the period's first day."""
    rows = [_resolve_duplicates(series, list(same), options) for _, same in groupby(rows, attrgetter("time"))]
    period = PERIOD_OF[series.frequency](int(rows[-1].time))
    last = rows[-1]._replace(time=first_day(period, series.frequency))
    if series.split_input:
        rows = _in_last_days_shares(rows, series.split_input)
        last = last._replace(inputs=rows[-1].inputs)
    if options.resample_by == "last":
        return last
    inputs = {}
    for name in last.inputs or ():
        inputs[name] = _mean([row.inputs[name] for row in rows if row.inputs and name in row.inputs])
    return last._replace(value=_mean([row.value for row in rows]), inputs=inputs or None)


def _in_last_days_shares(rows: list[Row], split_input: str) -> list[Row]:
    """Return the rows as if all their splits had come before the first, each with the product of the ratios."""
    later_splits = 1.0
    values = []
    for row in reversed(rows):
        values.append(row.value / later_splits)
        ratio = (row.inputs or {}).get(split_input, 0.0)
        later_splits *= ratio if ratio > 0 else 1.0
    return [
        row._replace(value=value, inputs=(row.inputs or {}) | {split_input: later_splits})
        for row, value in zip(rows, reversed(values), strict=True)
    ]


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
