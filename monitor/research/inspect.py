"""`inspect`: what a file holds, how it would be read, and the command that reads it."""

import shlex
from collections.abc import Iterator
from typing import Any

from bubblewatch.backtest.samples import Sample, drop_invalid
from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.core.periods import PER_YEAR, TimeAxis
from bubblewatch.core.settings import pop_options
from bubblewatch.engine.series_config import SeriesConfig
from bubblewatch.reader.fetch.local import is_url, load_bytes, title_of
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.read import Reader
from bubblewatch.reader.series import value_codes
from bubblewatch.reader.series.parsed import ParsedSeries
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.text.tables import format_table, printable

_ROWS = 3
_IN_FULL = 3
_LISTED = 60


def inspect(file: str, **options: Any) -> Findings:
    """Where an option is needed, the likeliest value is tried, and `assumed` says why."""
    data = load_bytes(file)
    assumed = []
    problem = None
    while True:
        reader = Reader(pop_options(ReadOptions, dict(options)), frequency=options.get("frequency"))
        found: list[ParsedSeries] = []
        try:
            found = reader.read(data)
            wanted = reader.wanted or _for_returns(found, reader, options)
            if wanted:
                raise wanted
            break
        except InputError as error:
            if not isinstance(error, NeedsOption) or error.options.keys() <= options.keys():
                problem = None if found else str(error)
                break
            assumed.append(str(error))
            options |= error.options
    series = [_described(prices) for prices in found]
    if series and all(one["not_positive"] > one["observations"] / 20 for one in series):
        options["transform"] = "level"
    longest = max(series, key=lambda one: one["observations"], default=None)
    if longest and 6 <= longest["observations"] < longest["min_window"]:
        options["min_window"] = max(6, longest["observations"] // 3)
    columns = [{"name": column.name, "holds": column.kind} for column in (reader.sheet.columns if reader.sheet else ())]
    content = {
        "file": title_of(file),
        "tables": reader.tables,
        "columns": columns,
        "series": series,
        "notes": list(dict.fromkeys(reader.notes)),
        "warnings": list(dict.fromkeys(reader.warnings)),
        "assumed": assumed,
        "problem": problem,
        "command": None if problem else _command("URL" if is_url(file) and "?" in file else file, options),
    }
    return Findings(content, "\n".join(_lines(content)))


def _for_returns(found: list[ParsedSeries], reader: Reader, options: dict[str, Any]) -> NeedsOption | None:
    if "returns" in options or not value_codes.mostly_returns(prices.values() for prices in found):
        return None
    first = next(prices for prices in found if value_codes.look_like_returns(prices.values()))
    cells = next((c.cells for c in (reader.sheet.columns if reader.sheet else ()) if c.name == first.column), [])
    heading = first.column + "%" * any(str(cell).endswith("%") for cell in cells)
    unit = value_codes.likely_unit(heading, first.values(), PER_YEAR[first.frequency])
    return NeedsOption(f"the values look like returns, whose unit is guessed to be {unit}", {"returns": unit})


def _described(prices: ParsedSeries) -> dict[str, Any]:
    not_positive = sum(row.value <= 0 for row in prices.rows)
    transform = "level" if not_positive > len(prices.rows) / 20 else "log"
    config = SeriesConfig.of({"frequency": prices.frequency, "transform": transform})
    sample = drop_invalid(Sample(prices.name, config, TimeAxis(prices.dated, prices.origin)), prices.columns())
    notices = sample.data_notices() if sample.observations else []
    rows = [
        {"line": row.line, "time": sample.axis.format(int(row.time)), "value": row.value}
        for row in (*prices.rows[:_ROWS], *prices.rows[-_ROWS:])
    ]
    return {
        "name": prices.name,
        "frequency": prices.frequency if prices.dated else None,
        "observations": len(prices.rows),
        "start": rows[0]["time"],
        "end": rows[-1]["time"],
        "not_positive": not_positive,
        "min_window": config.settings.min_window,
        **{f"{kind}s": [n.message for n in notices if n.kind == kind] for kind in ("gap", "jump")},
        "skipped": {why: count for why, count in prices.skipped.items() if count},
        "first": rows[: len(rows) // 2],
        "last": rows[len(rows) // 2 :],
    }


def _command(file: str, options: dict[str, Any]) -> str:
    words = ["bubblewatch", "replay", f"./{file}" if file.startswith("-") and file != "-" else file]
    for name, given in options.items():
        for value in given if isinstance(given, tuple) else [given]:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _lines(content: dict[str, Any]) -> Iterator[str]:
    if len(content["tables"]) > 1:
        yield printable("Tables: " + ", ".join(map(repr, content["tables"][:_LISTED])))
    if columns := content["columns"]:
        more = f" and {len(columns) - _LISTED} more" * (len(columns) > _LISTED)
        yield printable("Columns: " + ", ".join(f"{c['name']!r} ({c['holds']})" for c in columns[:_LISTED]) + more)
    if series := content["series"]:
        shown = ("name", "frequency", "observations", "start", "end", "gaps", "jumps")
        rows = [{k: len(one[k]) if k in shown[-2:] else one[k] for k in shown} for one in series[:_LISTED]]
        yield "\n" + format_table(rows) + f"\nand {len(series) - _LISTED:,} more" * (len(series) > _LISTED)
    for one in series[:_IN_FULL]:
        yield f"\nThe first and last rows of {one['name']!r}, as read:"
        ends = {row["line"]: row | {"value": repr(row["value"])} for row in one["first"] + one["last"]}
        yield format_table(list(ends.values()))
        yield from (printable(message) for message in (one["gaps"] + one["jumps"])[:5])
    yield ""
    for word, key in (("Note", "notes"), ("Warning", "warnings"), ("Assumed below", "assumed")):
        yield from (printable(f"{word}: {text}") for text in content[key])
    if content["command"]:
        yield printable(f"Next: {content['command']}")
