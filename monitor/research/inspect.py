"""`inspect`: what a file holds, how it would be read, and the command that reads it."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bubblewatch.backtest.samples import Sample, drop_invalid
from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.core.options import pop_options
from bubblewatch.core.periods import PER_YEAR, TimeAxis
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.reader.fetch.local import is_url, load_bytes, title_of
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series import value_codes
from bubblewatch.reader.series.extract import has_percent_signs
from bubblewatch.reader.series.parsed import ParsedSeries, Rows
from bubblewatch.reader.table.base import Column
from bubblewatch.reader.vintages.read import is_folder, read_as_published
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.text.tables import format_table, printable

_ROWS_AT_EACH_END = 3
_MAX_SERIES_IN_FULL = 3
_MAX_NOTICES = 5
_MAX_LISTED = 60
_SHORTEST_WINDOW = 6


@dataclass
class _Attempt:
    """One attempt to read the file."""

    reader: Reader
    series: list[ParsedSeries]  # empty if the file was refused
    error: InputError | None  # why it was refused, or an option that it seems to need though it was read


def inspect(file: str, **options: Any) -> Findings:
    """Describe how a file would be read. Where an option is needed, the likeliest is tried, and `assumed` says why."""
    findings, _ = inspect_with_options(file, options)
    return findings


def inspect_with_options(file: str, given: dict[str, Any]) -> tuple[Findings, dict[str, Any]]:
    """Also return the reading options and settings of the suggested command."""
    options = dict(given)
    data = Path(file) if is_folder(file) else load_bytes(file, pop_options(ReadOptions, dict(options)))
    assumed = []
    attempt = _try_reading(data, options)
    while isinstance(attempt.error, NeedsOption) and attempt.error.options.keys() - options.keys():
        assumed.append(str(attempt.error))
        options |= attempt.error.options
        attempt = _try_reading(data, options)

    reader = attempt.reader
    problem = None if attempt.series else str(attempt.error)
    descriptions = [_describe(series) for series in attempt.series]
    options |= _suggested_settings(descriptions)
    shown_file = "URL" if is_url(file) and "?" in file else file  # a query may hold a key
    content = {
        "file": title_of(file),
        "tables": reader.table_names,
        "columns": [{"name": column.name, "holds": column.kind} for column in _columns_of(reader)],
        "series": descriptions,
        "notes": list(dict.fromkeys(reader.diagnostics.notes)),
        "warnings": list(dict.fromkeys(reader.diagnostics.warnings)),
        "assumed": assumed,
        "problem": problem,
        "command": None if problem else _replay_command(shown_file, options),
    }
    return Findings(content, "\n".join(_text_lines(content))), options


def _try_reading(data: bytes | Path, options: dict[str, Any]) -> _Attempt:
    reader = Reader(pop_options(ReadOptions, dict(options)), frequency=options.get("frequency"))
    try:
        all_series = read_as_published(reader, data, pop_options(VintageOptions, dict(options)))
    except InputError as error:
        return _Attempt(reader, [], error)
    missing_option = reader.diagnostics.missing_option
    if missing_option is None and "returns" not in options:
        missing_option = _suggest_returns(all_series, _columns_of(reader))
    return _Attempt(reader, all_series, missing_option)


def _columns_of(reader: Reader) -> list[Column]:
    return reader.table.columns if reader.table else []


def _suggest_returns(all_series: list[ParsedSeries], columns: list[Column]) -> NeedsOption | None:
    """Return the likeliest value of `--returns`, if most of the series look like returns."""
    if not value_codes.mostly_returns(series.values() for series in all_series):
        return None
    first = next(series for series in all_series if value_codes.look_like_returns(series.values()))
    column = next((column for column in columns if column.name == first.column), None)
    percent_signs = column is not None and has_percent_signs(column)
    per_year = PER_YEAR[first.frequency]
    unit = value_codes.guess_return_unit(first.column, first.values(), per_year, percent_signs=percent_signs)
    return NeedsOption(f"the values look like returns, whose unit is guessed to be {unit}", {"returns": unit})


def _needs_levels(not_positive: int, observations: int) -> bool:
    """Return whether too many values are zero or negative for logarithms to be taken."""
    return not_positive > observations / 20


def _suggested_settings(descriptions: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the settings without which `replay` would refuse these series."""
    settings: dict[str, Any] = {}
    if not descriptions:
        return settings
    if all(_needs_levels(series["not_positive"], series["observations"]) for series in descriptions):
        settings["transform"] = "level"
    longest = max(descriptions, key=lambda series: series["observations"])
    if _SHORTEST_WINDOW <= longest["observations"] < longest["min_window"]:
        settings["min_window"] = max(_SHORTEST_WINDOW, longest["observations"] // 3)
    return settings


def _describe(series: ParsedSeries) -> dict[str, Any]:
    not_positive = sum(value <= 0 for value in series.rows.values)
    transform = "level" if _needs_levels(not_positive, len(series.rows)) else "log"
    config = SeriesConfig.of({"frequency": series.frequency, "transform": transform})
    axis = TimeAxis(dated=series.dated, origin=series.origin)
    sample = drop_invalid(Sample(series.name, config, axis), series.columns())
    notices = sample.data_notices() if sample.observations else []
    first_rows = _describe_rows(series.rows[:_ROWS_AT_EACH_END], axis)
    last_rows = _describe_rows(series.rows[-_ROWS_AT_EACH_END:], axis)
    return {
        "name": series.name,
        "frequency": series.frequency if series.dated else None,
        "observations": len(series.rows),
        "start": first_rows[0]["time"],
        "end": last_rows[-1]["time"],
        "not_positive": not_positive,
        "min_window": config.settings.min_window,
        "gaps": [notice.message for notice in notices if notice.kind == "gap"],
        "jumps": [notice.message for notice in notices if notice.kind == "jump"],
        "other_notices": [notice.message for notice in notices if notice.kind not in ("gap", "jump")],
        "hint": sample.asset_hint() if sample.observations else None,
        "releases": len(series.releases) if series.releases else None,
        "skipped": series.skipped_counts(),
        "first": first_rows,
        "last": last_rows,
    }


def _describe_rows(rows: Rows, axis: TimeAxis) -> list[dict[str, Any]]:
    return [{"line": row.line, "time": axis.format(int(row.time)), "value": row.value} for row in rows]


def _replay_command(file: str, options: dict[str, Any]) -> str:
    if file.startswith("-") and file != "-":  # which would be taken for a flag
        file = f"./{file}"
    words = ["bubblewatch", "replay", file]
    for name, given in options.items():
        values = given if isinstance(given, tuple) else [given]
        for value in values:
            words.append("--" + name.replace("_", "-"))
            if value is not True:
                words.append(str(value))
    return shlex.join(words)


def _text_lines(content: dict[str, Any]) -> Iterator[str]:
    """Yield what the command prints without `--json`."""
    if len(content["tables"]) > 1:
        yield printable("Tables: " + ", ".join(map(repr, content["tables"][:_MAX_LISTED])))
    if content["columns"]:
        yield printable("Columns: " + _format_columns(content["columns"]))
    if content["series"]:
        yield "\n" + _format_overview(content["series"])
    for series in content["series"][:_MAX_SERIES_IN_FULL]:
        yield from _series_lines(series)
    yield ""
    for heading, key in (("Note", "notes"), ("Warning", "warnings"), ("The command below guesses at this", "assumed")):
        for message in content[key]:
            yield printable(f"{heading}: {message}")
    if content["command"]:
        yield printable(f"Next: {content['command']}")


def _format_columns(columns: list[dict[str, str]]) -> str:
    text = ", ".join(f"{column['name']!r} ({column['holds']})" for column in columns[:_MAX_LISTED])
    if len(columns) > _MAX_LISTED:
        text += f" and {len(columns) - _MAX_LISTED} more"
    return text


def _format_overview(descriptions: list[dict[str, Any]]) -> str:
    """Return a table with a row for each series."""
    rows = []
    for series in descriptions[:_MAX_LISTED]:
        row = {key: series[key] for key in ("name", "frequency", "observations", "start", "end")}
        if descriptions[0]["releases"]:
            row["releases"] = series["releases"]
        row["gaps"] = len(series["gaps"])
        row["jumps"] = len(series["jumps"])
        rows.append(row)
    text = format_table(rows)
    if len(descriptions) > _MAX_LISTED:
        text += f"\nand {len(descriptions) - _MAX_LISTED:,} more"
    return text


def _series_lines(series: dict[str, Any]) -> Iterator[str]:
    yield f"\nThe first and last rows of {series['name']!r}, as read:"
    rows_by_line = {}  # in a short series, the first rows and the last overlap
    for row in series["first"] + series["last"]:
        rows_by_line[row["line"]] = row | {"value": repr(row["value"])}
    yield format_table(list(rows_by_line.values()))
    notices = series["gaps"] + series["jumps"] + series["other_notices"]
    if series["hint"]:
        yield printable(series["hint"])
    for message in notices[:_MAX_NOTICES]:
        yield printable(message)
