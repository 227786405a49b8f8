"""Reads vintages from one file, or from a folder with a file for each release."""

import math
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from bubblewatch.core.errors import InputError, NoRows
from bubblewatch.core.parallel import no_collection
from bubblewatch.core.periods import DATES_TO_INFER, infer_frequency, iso
from bubblewatch.core.records import check_name
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.fetch.local import errors_prefixed_with
from bubblewatch.reader.options import VintageOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series.finish import pick_or_rename
from bubblewatch.reader.series.parsed import ParsedSeries, Rows, log_series
from bubblewatch.reader.series.resample import sort_within_span
from bubblewatch.reader.series.value_codes import apply_value_codes
from bubblewatch.reader.table.base import Table
from bubblewatch.reader.vintages import layouts
from bubblewatch.reader.vintages.releases import PublishedRow, ReleaseBuilder

Found = list[tuple[ParsedSeries, list[PublishedRow]]]


def read_prices(reader: Reader, source: Any, options: VintageOptions) -> list[ParsedSeries]:
    """Return the series for a command, with their names checked, and log what was read."""
    all_series = read_as_published(reader, source, options)
    for series in all_series:
        check_name(series.name)
    log_series(all_series)
    reader.diagnostics.write_to_log()
    return all_series


@no_collection()
def read_as_published(reader: Reader, source: Any, options: VintageOptions) -> list[ParsedSeries]:
    """Return each series as it stood on the day `as_of`, or at the last. One with vintages has its `releases` too."""
    last_day = parse_date_range(options.as_of, "--as-of").last if options.as_of else math.inf
    if is_folder(source):
        with errors_prefixed_with(source):
            return _with_releases(reader, _read_folder(reader, Path(source).expanduser(), last_day), last_day)
    if not options.are_given:
        return reader.read(source)

    table = reader.table_of(source)
    with errors_prefixed_with(source):
        published = options.published or layouts.find_layout(table)
        if not published:
            return _read_up_to(reader, table, last_day - (options.publication_delay_days or 0))
        if options.publication_delay_days is not None:
            raise InputError("the file has its own dates of publication: leave --publication-delay-days out")
        if not options.published:
            reader.diagnostics.notes.append(f"the file holds vintages, and is read as with --published {published}")
        return _with_releases(reader, _read_table(reader, table, published), last_day)


def is_folder(source: object) -> bool:
    return isinstance(source, (str, os.PathLike)) and os.path.isdir(os.path.expanduser(source))


def _read_up_to(reader: Reader, table: Table, last_day: float) -> list[ParsedSeries]:
    """Read a table without vintages. Later rows are cut first, so that they cannot enter a resampled period."""
    end = reader.options.end
    if last_day < (parse_date_range(end, "--end").last if end else math.inf):
        reader.options = reader.options.model_copy(update={"end": iso(max(int(last_day), 1))})
    return reader.read_series(table)


def _read_table(reader: Reader, table: Table, published: str) -> Found:
    if reader.ticks or reader.options.resample or reader.options.returns:
        raise InputError(
            "vintages in one file cannot go with --ticks, --resample or --returns: give each release a file"
        )
    long_table = layouts.to_long_table(table, published, reader.options)
    day_columns = [
        column.name for column in long_table.columns if column.name in (layouts.PUBLISHED, layouts.VALID_UNTIL)
    ]
    all_series = replace(reader, inputs=[*reader.inputs, *day_columns]).extract(long_table)
    if reader.options.series:
        all_series = pick_or_rename(all_series, reader.options.series, reader.diagnostics)
    found = []
    for series in all_series:
        _require_dates(series)
        apply_value_codes(series, None, reader.diagnostics)
        sort_within_span(series, reader.options)
        found.append((series, _published_rows(series, reader.diagnostics)))
    return found


def _published_rows(series: ParsedSeries, diagnostics: Diagnostics) -> list[PublishedRow]:
    published_rows = []
    for row in series.rows:
        inputs = dict(row.inputs or {})
        published = inputs.pop(layouts.PUBLISHED, None)
        valid_until = inputs.pop(layouts.VALID_UNTIL, None)
        if published is None:
            diagnostics.report_row_error(f"line {row.line} has a value, but no date of publication: give it one")
        else:
            last_valid_day = None if valid_until is None else int(valid_until)
            published_rows.append(PublishedRow(published, row._replace(inputs=inputs or None), last_valid_day))
    return published_rows


def _read_folder(reader: Reader, folder: Path, last_day: float) -> Found:
    if reader.ticks:
        raise InputError("a folder of releases cannot go with --ticks")
    first_of_name: dict[str, ParsedSeries] = {}
    rows_by_name: dict[str, list[PublishedRow]] = defaultdict(list)
    for day, path in _release_files(folder):
        if day > last_day:
            break
        # As daily, every row is kept, however far apart the changed values of a release lie.
        file_reader = replace(reader, frequency=reader.options.resample or "daily")
        try:
            all_series = file_reader.read(path)
        except NoRows:
            continue
        for series in all_series:
            _require_dates(series)
            is_only_series = (
                len(all_series) == 1 == len(first_of_name) and not series.keyed and not reader.options.all_columns
            )
            name = next(iter(first_of_name)) if is_only_series else series.name  # its heading may name the release
            first_of_name.setdefault(name, series)
            rows_by_name[name] += [PublishedRow(day, row) for row in series.rows]
    return [(series, rows_by_name[name]) for name, series in first_of_name.items()]


def _release_files(folder: Path) -> list[tuple[int, Path]]:
    files = []
    for path in sorted(folder.iterdir()):
        if not path.is_file() or path.name.lower().startswith((".", "~$", "readme")):
            continue
        day = layouts.day_in_file_name(path.name)
        if day is None:
            raise InputError(
                f"a folder is read as one file for each release, but the name {path.name!r} holds no date of "
                "publication: name it like prices-2024-01-31.csv, or pass a file"
            )
        files.append((day, path))
    if not files:
        raise InputError("the folder holds no files")
    return sorted(files)


def _require_dates(series: ParsedSeries) -> None:
    if not series.dated:
        raise InputError("vintages need each value's own date as well as its date of publication: pass --time-column")


def _with_releases(reader: Reader, found: Found, last_day: float) -> list[ParsedSeries]:
    """Give each series its releases, and the rows of the last one."""
    published_series = []
    for series, all_rows in found:
        rows = sorted((row for row in all_rows if int(row.published) <= last_day), key=lambda row: row.published)
        first_days = list(dict.fromkeys(int(published.row.time) for published in rows))[:DATES_TO_INFER]
        series.frequency = reader.options.resample or reader.frequency or infer_frequency(first_days)
        builder = ReleaseBuilder(series.name, series.frequency, reader.options.duplicates)
        series.releases = builder.releases(all_rows, last_day)
        series.rows = Rows.of(sorted(builder.current.values(), key=lambda row: row.time))
        if series.rows:
            published_series.append(series)
            _describe_oddities(series, reader.diagnostics)
    if not published_series:
        raise NoRows("nothing had been published by the day of --as-of" if found else "it holds no values")
    return published_series


def _describe_oddities(series: ParsedSeries, diagnostics: Diagnostics) -> None:
    releases = series.releases or []
    diagnostics.warnings += series.warnings
    if shortened := [release for release in releases if release.withdrawn]:
        diagnostics.notes.append(
            f"{len(shortened):,} releases of {series.name!r}, the first on {iso(shortened[0].published)}, "
            "leave out values that the release before held. Each release is tested without those values"
        )
    for release in releases:
        if release.observations and release.observations[-1].day > release.published:
            diagnostics.warnings.append(
                f"the release of {iso(release.published)} has a value of {series.name!r} for the later date "
                f"{iso(release.observations[-1].day)}: check that it is not a forecast, and that the dates are right"
            )
            break
