"""The reader's way in: from a path, bytes or a data frame to series."""

import logging
import math
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any
from zoneinfo import available_timezones

from bubblewatch.core.errors import InputError, NeedsOption, NoRows
from bubblewatch.core.option_names import flags_to_keywords
from bubblewatch.core.parallel import no_collection
from bubblewatch.core.periods import EPOCH_DAY
from bubblewatch.core.records import Timestamp, check_name
from bubblewatch.core.settings import Frequency
from bubblewatch.core.ticks import wall_time
from bubblewatch.reader.cells import numbers
from bubblewatch.reader.fetch.local import errors_prefixed_with, load_bytes
from bubblewatch.reader.formats import grid
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.columns import key_columns, value_columns
from bubblewatch.reader.series.keys import admit_longer
from bubblewatch.reader.series.parsed import ParsedSeries
from bubblewatch.reader.series.rows import Rows
from bubblewatch.reader.table.header import Column, Table, find_table, format_names, label
from bubblewatch.reader.table.select import pick
from bubblewatch.reader.table.stacked import unstacked
from bubblewatch.reader.times.detect import TimeColumn, dated_by, find_timeline, holds_year, is_forecast, looks_dated
from bubblewatch.reader.times.time_of_day import (
    are_midnights,
    as_universal,
    midnight_zone,
    moments_of,
    without_bare_dates,
)

log = logging.getLogger(__name__)
_DESCRIBED = 8  # series named one by one


@dataclass
class Reader:
    """Reads one file. `notes` then says what was assumed, and `warnings` what may be wrong."""

    options: ReadOptions
    inputs: Sequence[str] = ()  # columns that must go with each value
    frequency: Frequency | None = None
    all_inputs: bool = False  # let every other numeric column go along too
    faults: list[str] | None = None  # given a list, a bad row is noted there and reading goes on
    panel: bool = False  # if no column is plainly the price, take them all
    ticks: bool = False  # keep every row, with its time of day
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)  # this and the next two are for `inspect`
    sheet: Table | None = None
    wanted: NeedsOption | None = None  # an option without which the reading is probably wrong

    @no_collection()
    def read(self, source: Any) -> list[ParsedSeries]:
        """`source` is a path, a URL, `-` for standard input, a file's bytes, a pandas object, or some numbers."""
        if isinstance(source, (str, os.PathLike)):
            data = load_bytes(source)
            with errors_prefixed_with(source):
                return self.read(data)
        if not isinstance(source, bytes):
            return self._finish(self._series(find_table(grid.from_frame(_as_frame(source))), True))
        grids = grid.grids(source, self.options, self.notes)
        self.tables = [one.sheet or one.title for one in (grids if len(grids) > 1 else unstacked(grids[0]))]
        self.sheet = pick(grids, self.options, self.notes, self.warnings)
        found = self._series(self.sheet, self.panel)
        try:
            return self._finish(found)
        except NeedsOption as error:  # dates that are a day early can fall into one period
            raise self.wanted or error from None

    def _series(self, sheet: Table, whole_panel: bool) -> list[ParsedSeries]:
        options = self.options
        timeline = find_timeline(sheet, options)
        self.notes += filter(None, [timeline.note])
        self.warnings += admit_longer(sheet, timeline, options)
        moments = self._localise(timeline, options.zone or _known_zone(sheet.grid.zone))
        times = timeline.times
        rows = [i for i in range(len(sheet.lines)) if times is None or times[i] is not None]
        keys = key_columns(sheet, timeline, rows, options)
        inputs = {name: sheet.find(name, "an input") for name in self.inputs}
        taken = [*timeline.columns, *keys, *inputs.values()]
        columns = value_columns(sheet, taken, keys, options, whole_panel)
        blocks = {} if options.time_column else dated_by(sheet, timeline, columns)
        if blocks:
            found = []
            for dates, own in blocks.items():
                self.notes.append(f"{format_names([column.name for column in own])} dated by {dates.name!r}")
                picked = options.model_copy(update={"time_column": dates.name, "column": [c.name for c in own]})
                found += replace(self, options=picked)._series(sheet, whole_panel)
            return found
        if times is None:
            while rows and not any(numbers.is_number(column.cells[rows[-1]]) for column in columns):
                rows.pop()  # footnotes
        self._check_undated_rows(sheet, timeline, columns)
        extra = {name: self._floats(sheet, column, rows) for name, column in inputs.items()}
        if self.all_inputs and len(columns) == 1:
            extra |= self._optional_inputs(sheet, [*taken, *columns], rows)

        groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for i in rows:
            groups[tuple(label(key.cells[i]) for key in keys)].append(i)
        other = sheet.above + len(sheet.lines) - len(rows)
        rest = [c for c in sheet.columns if c not in (*taken, *columns) and c.kind != "empty"]
        named = bool(keys or rest) and all(c.kind == "text" and len({c.cells[i] for i in rows}) == 1 for c in rest)
        found = []
        for column in columns:
            values = self._floats(sheet, column, rows)
            if options.returns == "fraction" and any(str(cell).endswith("%") for cell in column.cells):
                raise InputError(f"column {column.name!r} is written in percent: pass --returns percent")
            for parts, members in groups.items():
                key = " ".join(parts)
                name = f"{key} {column.name}" if key and len(columns) > 1 else key or column.name
                name = name if key or column.named or len(columns) > 1 else "value"
                labelled = sheet.grid.labelled and not key
                when = _at(times or sheet.lines, members) if times or labelled else [*range(1, len(members) + 1)]
                nothing = [None] * len(members)
                own_inputs = [_inputs_at(extra, i) for i in members] if extra else nothing
                own_moments = _at(moments, members) if moments else nothing
                kept = Rows(when, _at(values, members), own_inputs, _at(sheet.lines, members), own_moments).valued()
                skipped = Counter({"without a value": len(members) - len(kept), "of titles, totals or notes": other})
                found.append(
                    ParsedSeries(
                        name=name,
                        column=column.name,
                        rows=kept,
                        dated=times is not None,
                        keyed=bool(key),
                        keys=parts,
                        labels=_constants(rest, members) if options.series else (),
                        fully_named=named,
                        origin=int(labelled),
                        skipped=skipped,
                    )
                )
        for column in (*columns, *inputs.values()):
            if column.title and column.title != column.name:
                self.notes.append(f"column {column.name!r} is headed {column.title[:80]!r}")
        return found

    def _localise(self, timeline: TimeColumn, zone: str | None) -> list[Timestamp | None]:
        """Count the days in that zone. Returns the moments of ticks."""
        moments = moments_of(timeline) if timeline.times and (self.ticks or zone) else []
        if timeline.times and zone:
            if not self.ticks and are_midnights(moments, zone):
                moments = as_universal(moments)
                self.notes.append(f"the times run from Sunday to Thursday, and are taken for {zone}'s midnights in UTC")
            elif not self.ticks and self.options.zone and any(moments) and all(m.naive for m in moments if m):
                self.notes.append(f"the times name no zone, so they are taken to be {zone}'s already")
            if not self.ticks:
                moments = without_bare_dates(moments)
            timeline.times = [
                EPOCH_DAY + wall_time(moment, zone) // 10**6 / 864e5 if moment else time
                for time, moment in zip(timeline.times, moments, strict=True)
            ]
        elif not self.ticks and (likely := midnight_zone(timeline)):
            warning = "the times look like local midnights saved in UTC, which makes every date a day early"
            warning += f": pass --zone {likely}, or the right zone"
            self.warnings.append(warning)
            self.wanted = NeedsOption(warning, {"zone": likely})
        return moments if self.ticks else []

    def _finish(self, found: list[ParsedSeries]) -> list[ParsedSeries]:
        if wanted := self.options.series:
            if len(found) > 1:
                names = [prices.name for prices in found]
                everything = found
                found = [p for p in found if p.name == wanted] or [p for p in found if p.name.lower() == wanted.lower()]
                found = found or [p for p in everything if _answers_to(wanted, p.keys)]
                found = found or [p for p in everything if _answers_to(wanted, p.keys + p.labels)]
                if not found:
                    raise InputError(f"no series {wanted!r}; the file has {format_names(names)}")
            elif found and (own := found[0].keys + found[0].labels) and not _answers_to(wanted, own):
                # A statistical office's file is more likely the wrong one than in need of a name.
                said = self.warnings if found[0].column.startswith("OBS_VALUE") else self.notes
                said.append(f"the file's only series, labelled {format_names(own)}, is given the name {wanted!r}")
            if len(found) == 1:
                found[0].name = wanted
        for prices in found:
            if not (self.ticks or self.options.duplicates):
                prices.drop_restated()
            self.notes += prices.decode(self.options.returns)
            if self.ticks and not prices.dated:
                raise InputError("ticks need times, and the file has none: pass --time-column")
            if self.ticks:
                prices.frequency = self.options.resample or self.frequency or "daily"
                prices.in_order(self.options)
            else:
                prices.arrange(self.options, self.frequency)
            self.warnings += prices.warnings
        if empty := [prices.name for prices in found if not prices.rows]:
            if len(empty) == len(found):
                span = " between --start and --end" if self.options.start or self.options.end else ""
                raise NoRows(f"{format_names(empty)} has no values{span}")
            self.notes.append(f"left out, having no values: {format_names(empty)}")
        if not found:
            raise NoRows("the file holds no data rows")
        return [prices for prices in found if prices.rows]

    def _fault(self, message: str) -> None:
        if self.faults is None:
            raise InputError(message)
        self.faults.append(message)

    def _check_undated_rows(self, sheet: Table, timeline: TimeColumn, columns: list[Column]) -> None:
        """A row without a date may be a note or a total. One among the data that holds a value is a fault."""
        times = timeline.times or []
        last = max((i for i, time in enumerate(times) if time is not None), default=0)
        for i, time in enumerate(times):
            if time is None and i not in timeline.totals and any(numbers.is_number(c.cells[i]) for c in columns):
                cell = timeline.columns[0].cells[i]
                if i < last or ((looks_dated(cell) or holds_year(cell)) and not is_forecast(cell)):
                    fix = "mend or remove the row, or pass --time-column"
                    self._fault(f"line {sheet.lines[i]}: {label(cell)[:60]!r} is not a date: {fix}")

    def _floats(self, sheet: Table, column: Column, rows: list[int]) -> list[float]:
        """One for each of the sheet's rows, with NaN outside `rows`."""
        cells = _at(column.cells, rows)
        values = [math.nan] * len(column.cells)
        if (plain := numbers.plain_floats(cells, self.options.decimal, sheet.grid.semicolons)) is not None:
            if len(plain) == len(values):
                return plain
            for i, number in zip(rows, plain, strict=True):
                values[i] = number
            return values
        elsewhere = chain.from_iterable(c.cells for c in sheet.columns if c.kind == "number" and c is not column)
        mark = self.options.decimal or numbers.decimal_mark(column.name, cells, elsewhere, sheet.grid.semicolons)
        for i, cell in zip(rows, cells, strict=True):
            value = numbers.to_float(cell, mark)
            if value is None and not (self.options.returns and cell in ("A", "B", "C", "D", "E")):  # CRSP's codes
                why = f"does not fit a decimal {mark}: mend it, or pass --decimal"
                why = why if numbers.is_number(cell) else "is not a number: mend it, or leave it empty"
                why = "repeats the header: keep one table to a file" if label(cell) == column.name else why
                self._fault(f"line {sheet.lines[i]}: {label(cell)[:60]!r} in column {column.name!r} {why}")
            values[i] = math.nan if value is None else value
        return values

    def _optional_inputs(self, sheet: Table, taken: list[Column], rows: list[int]) -> dict[str, list[float]]:
        found = {}
        for column in [c for c in sheet.columns if c.kind == "number" and c not in taken][:16]:
            try:
                values = Reader(self.options)._floats(sheet, column, rows)
                found[column.name] = [value if math.isfinite(value) else math.nan for value in values]
            except InputError as error:
                self.notes.append(f"left out of the inputs: {error}")
        return found


def _constants(columns: list[Column], rows: list[int]) -> tuple[str, ...]:
    found = ({label(column.cells[i]) for i in rows} for column in columns if column.kind == "text")
    return tuple(filter(None, (cells.pop() for cells in found if len(cells) == 1)))


def _answers_to(wanted: str, labels: Sequence[str]) -> bool:
    """A series of several dimensions answers to any of them, by its code or in full."""
    keys = {form.strip().casefold() for key in labels for form in (key, key.partition(":")[0])}
    return wanted.casefold() in keys or set(re.split(r"[ ,.]+", wanted.casefold())) <= keys


def _known_zone(zone: str | None) -> str | None:
    return zone if zone and zone in available_timezones() else None


def read_prices(reader: Reader, source: Any) -> list[ParsedSeries]:
    """Read, and say what was read."""
    found = reader.read(source)
    for prices in found:
        check_name(prices.name)
    for prices in found[:_DESCRIBED]:
        log.info("read %s", prices.describe())
    if rest := found[_DESCRIBED:]:
        log.info("read %d more series with %s observations", len(rest), f"{sum(len(p.rows) for p in rest):,}")
    for note in dict.fromkeys(reader.notes):
        log.info("note: %s", flags_to_keywords(note))
    for warning in list(dict.fromkeys(reader.warnings))[:_DESCRIBED]:
        log.warning("warning: %s", flags_to_keywords(warning))
    return found


def _at(cells: list[Any], rows: list[int]) -> list[Any]:
    """`rows` rise, so if there are as many as cells, they are all of them."""
    return cells if len(rows) == len(cells) else [cells[i] for i in rows]


def _inputs_at(columns: dict[str, list[float]], row: int) -> dict[str, float] | None:
    return {name: values[row] for name, values in columns.items() if not math.isnan(values[row])} or None


def _as_frame(source: Any) -> Any:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(f"cannot read a {type(source).__name__}: pass a path, a Series or a DataFrame") from None
    return frame.set_axis(["value"], axis=1) if list(map(str, frame.columns)) == ["0"] else frame
