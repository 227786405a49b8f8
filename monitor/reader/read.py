"""Calls the reader's five stages in order. Each stage has a folder of its own.

1. fetch    a path or URL         -> bytes
2. formats  bytes                 -> a `Grid` of cells for each sheet
3. table    the grids             -> one `Table` of named columns
4. times    the table             -> its `TimeColumn`
5. series   the table, its times  -> a `ParsedSeries` for each series
"""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from bubblewatch.core.errors import NeedsOption, RepeatedPeriod
from bubblewatch.core.parallel import no_collection
from bubblewatch.core.settings import Frequency
from bubblewatch.reader.diagnostics import Diagnostics
from bubblewatch.reader.fetch.local import errors_prefixed_with, load_bytes
from bubblewatch.reader.formats import frames
from bubblewatch.reader.formats.grid import read_grids
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series.columns import choose_columns, choose_in_side_tables
from bubblewatch.reader.series.extract import extract_series
from bubblewatch.reader.series.finish import finish_series
from bubblewatch.reader.series.keys import resolve_mixed_frequencies
from bubblewatch.reader.series.parsed import ParsedSeries, SkipReason
from bubblewatch.reader.table.base import Table
from bubblewatch.reader.table.header import find_table
from bubblewatch.reader.table.select import select_table, table_names
from bubblewatch.reader.table.side_by_side import side_tables
from bubblewatch.reader.times.detect import find_time_column
from bubblewatch.reader.times.time_of_day import apply_zone
from bubblewatch.reader.vintages import layouts


@dataclass
class Reader:
    """Reads one file. `diagnostics` then says what was assumed, and what may be wrong."""

    options: ReadOptions
    inputs: Sequence[str] = ()  # columns that must go with each value
    frequency: Frequency | None = None
    _: KW_ONLY
    all_inputs: bool = False  # let every other numeric column go along too
    panel: bool = False  # if no column is plainly the price, take them all
    ticks: bool = False  # keep every row, with its time of day
    split_input: str | None = None  # the input whose ratios multiply when rows are resampled
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    # How far reading came, which `inspect` shows even if a later stage fails.
    table_names: list[str] = field(default_factory=list, init=False)
    table: Table | None = field(default=None, init=False)

    @no_collection()
    def read(self, source: Any) -> list[ParsedSeries]:
        """Return the series in a path, a URL, `-` for standard input, a file's bytes, a data frame, or numbers."""
        table = self.table_of(source)
        with errors_prefixed_with(source):
            return self._read_unless_vintages(table)

    def table_of(self, source: Any) -> Table:
        """Run stages 1 to 3 on any source that `read` takes."""
        if isinstance(source, (str, os.PathLike)):
            data = load_bytes(source, self.options)
            with errors_prefixed_with(source):
                return self.read_table(data)
        if isinstance(source, bytes):
            return self.read_table(source)
        self.panel = True  # whoever passes a frame has already chosen its columns
        self.table = find_table(frames.read(source))
        return self.table

    def read_table(self, data: bytes) -> Table:
        """Run stages 2 and 3. The table does not depend on the zone, the inputs or ticks."""
        grids = read_grids(data, self.options, self.diagnostics)
        self.table_names = table_names(grids)
        self.table = select_table(grids, self.options, self.diagnostics)
        return self.table

    def read_series(self, table: Table) -> list[ParsedSeries]:
        """Run stages 4 and 5. They leave the table unchanged, so another reader can use it again."""
        series = self.extract(table)
        try:
            return self._finish(series)
        except NeedsOption as error:
            # A missing zone is the likelier cause: dates that are a day early can fall into one period.
            raise self.diagnostics.missing_option or error from None

    def _read_unless_vintages(self, table: Table) -> list[ParsedSeries]:
        """Read the series, and name `published` if the table seems to hold several releases of them."""
        published = layouts.find_layout(table)
        try:
            all_series = self.read_series(table)
        except (RepeatedPeriod, NeedsOption) as error:
            is_due_to_releases = isinstance(error, RepeatedPeriod) or published == layouts.HEADINGS
            if not (published and is_due_to_releases):
                raise
            raise NeedsOption(layouts.advice(published), {"published": published}) from None
        has_repeats = any(series.skipped[SkipReason.REPEATED] for series in all_series)
        if published and (has_repeats or published == layouts.HEADINGS):
            self.diagnostics.warnings.append(layouts.advice(published))
        return all_series

    def extract(self, table: Table) -> list[ParsedSeries]:
        """Run stage 4, and stage 5 up to series whose rows stand as they do in the file."""
        self.diagnostics.skips_bad_rows = self.options.skip_bad_rows
        sides = [] if self.options.time_column else side_tables(table)
        if not sides:
            return self._extract_one(table, self.options)
        series = []
        parts = choose_in_side_tables(table, sides, self.options, self.inputs, panel=self.panel)
        for part in parts:
            self.diagnostics.notes.append(part.note)
            series += self._extract_one(part.table, part.options)
        return series

    def _extract_one(self, table: Table, options: ReadOptions) -> list[ParsedSeries]:
        diagnostics = self.diagnostics
        time_column = find_time_column(table, options, diagnostics)
        resolve_mixed_frequencies(table, time_column, options, diagnostics)
        apply_zone(table, time_column, options, diagnostics, ticks=self.ticks)
        layout = choose_columns(table, time_column, options, self.inputs, panel=self.panel)
        return extract_series(table, time_column, layout, options, diagnostics, all_inputs=self.all_inputs)

    def _finish(self, series: list[ParsedSeries]) -> list[ParsedSeries]:
        """Run the rest of stage 5, which puts each series in order."""
        for one in series:
            one.split_input = self.split_input
        return finish_series(series, self.options, self.frequency, self.diagnostics, ticks=self.ticks)
