"""Picks the series that were asked for, and takes each through the steps that make it ready for use."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bubblewatch.core.errors import InputError, NoRows
from bubblewatch.core.settings import Frequency
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.parsed import ParsedSeries, SkipReason
from bubblewatch.reader.series.resample import sort_and_resample, sort_within_span
from bubblewatch.reader.series.value_codes import apply_value_codes
from bubblewatch.reader.table.base import format_names

_SHORTEST_HISTORY = 12  # fewer rows that come twice are more likely a slip


def finish_series(
    all_series: list[ParsedSeries],
    options: ReadOptions,
    frequency: Frequency | None,
    diagnostics: Diagnostics,
    *,
    ticks: bool,
) -> list[ParsedSeries]:
    """Return the wanted series that have values, oldest row first. Except with `ticks`, a period has one row."""
    if options.series:
        all_series = pick_or_rename(all_series, options.series, diagnostics)
    for series in all_series:
        if not ticks and not options.duplicates:
            _drop_restated_history(series)
        apply_value_codes(series, options.returns, diagnostics)
        if ticks:
            if not series.dated:
                raise InputError("ticks need times, and the file has none: pass --time-column")
            series.frequency = options.resample or frequency or "daily"
            sort_within_span(series, options)
        else:
            sort_and_resample(series, options, frequency)
        diagnostics.warnings += series.warnings
    return _without_empty(all_series, options, diagnostics)


def pick_or_rename(all_series: list[ParsedSeries], name: str, diagnostics: Diagnostics) -> list[ParsedSeries]:
    """Return the series that match `--series`. If that is one, or the file has only one, it takes the name."""
    if len(all_series) > 1:
        all_series = _matching_series(all_series, name)
    elif all_series:
        _report_renaming(all_series[0], name, diagnostics)
    if len(all_series) == 1:
        all_series[0].name = name
    return all_series


def _matching_series(all_series: list[ParsedSeries], name: str) -> list[ParsedSeries]:
    """Return the matches of the strictest comparison that has any."""
    matches = (
        [series for series in all_series if series.name == name]
        or [series for series in all_series if series.name.lower() == name.lower()]
        or [series for series in all_series if _matches_label(name, series.keys)]
        or [series for series in all_series if _matches_label(name, series.keys + series.labels)]
    )
    if not matches:
        raise InputError(f"no series {name!r}; the file has {format_names([series.name for series in all_series])}")
    return matches


def _report_renaming(series: ParsedSeries, name: str, diagnostics: Diagnostics) -> None:
    labels = series.keys + series.labels
    if not labels or _matches_label(name, labels):
        return
    message = f"the file's only series, labelled {format_names(labels)}, is given the name {name!r}"
    if series.column.startswith("OBS_VALUE"):
        # A statistical office's file is more likely the wrong one than in need of a name.
        diagnostics.warnings.append(message)
    else:
        diagnostics.notes.append(message)


def _matches_label(name: str, labels: Sequence[str]) -> bool:
    """Return whether the name, or each word of it, is one of the labels. The label "DE: Germany" also matches "DE"."""
    accepted = set()
    for label in labels:
        code, _, _ = label.partition(":")
        accepted.add(label.strip().casefold())
        accepted.add(code.strip().casefold())
    name = name.casefold()
    return name in accepted or accepted.issuperset(re.split(r"[ ,.]+", name))


def _drop_restated_history(series: ParsedSeries) -> None:
    """If a download was appended to an older one, keep only the later history, as the service would."""
    rows = series.rows
    if not (series.fully_named and series.dated and rows):
        return
    first_time = rows.times[0]
    starts = [i for i, time in enumerate(rows.times) if time == first_time]
    if len(starts) < 2 or min(later - start for start, later in pairwise(starts)) < _SHORTEST_HISTORY:
        return
    earlier = rows[: starts[-1]]
    latest = rows[starts[-1] :]
    latest_values = dict(zip(latest.times, latest.values, strict=True))
    repeats_a_time = len(latest_values) < len(latest)
    if repeats_a_time or any(time not in latest_values for time in earlier.times):
        return
    changed_count = sum(row.value != latest_values[row.time] for row in earlier)
    if changed_count:
        series.keep_rows(latest, SkipReason.REPEATED)
        series.warnings.append(
            f"the history of {series.name!r} starts again on line {latest[0].line}, with {changed_count:,} values "
            f"changed. That version was read, and lines {earlier[0].line} to {earlier[-1].line} were left out: "
            "pass --duplicates first to read the oldest, or give them two names if they are two series"
        )


def _without_empty(
    all_series: list[ParsedSeries], options: ReadOptions, diagnostics: Diagnostics
) -> list[ParsedSeries]:
    """Return the series that have rows, or raise `NoRows` if none has."""
    if not all_series:
        raise NoRows("the file holds no data rows")
    empty_names = [series.name for series in all_series if not series.rows]
    if len(empty_names) == len(all_series):
        span = " between --start and --end" if options.start or options.end else ""
        raise NoRows(f"{format_names(empty_names)} has no values{span}")
    if empty_names:
        diagnostics.notes.append(f"left out, having no values: {format_names(empty_names)}")
    return [series for series in all_series if series.rows]
