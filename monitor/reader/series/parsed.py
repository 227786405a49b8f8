"""One series from a file, and its rows."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import chain, compress, repeat
from operator import attrgetter
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from bubblewatch.core.periods import iso
from bubblewatch.core.records import Observation, Observations, Timestamp, new_tuple
from bubblewatch.core.records.releases import Release
from bubblewatch.core.settings import Frequency

log = logging.getLogger(__name__)
_MAX_LOGGED_SERIES = 8


class SkipReason(Enum):
    """Why a row of the file is not in a series. The values are only shown, after a count."""

    NO_VALUE = "without a value"
    NOT_DATA = "of titles, totals or notes"
    OUTSIDE_SPAN = "outside the span"
    REPEATED = "repeated"


class Row(NamedTuple):
    time: float  # in days; without dates, the row's number from 1
    value: float
    inputs: dict[str, float] | None
    line: int
    moment: Timestamp | None = None  # only of a tick


@dataclass(frozen=True, slots=True, kw_only=True)
class Rows:
    """A series' rows, with a list for each field of `Row`. A panel has too many rows to make an object of each.

    Several series may share a list, so a list is never changed in place.
    """

    times: Sequence[float]
    values: Sequence[float]
    inputs: Sequence[dict[str, float] | None]
    lines: Sequence[int]
    moments: Sequence[Timestamp | None]

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        return cls(
            times=[row.time for row in rows],
            values=[row.value for row in rows],
            inputs=[row.inputs for row in rows],
            lines=[row.line for row in rows],
            moments=[row.moment for row in rows],
        )

    def take(self, indices: Sequence[int]) -> "Rows":
        """Return the rows at these indices, in that order."""
        return Rows(
            times=[self.times[i] for i in indices],
            values=[self.values[i] for i in indices],
            inputs=[self.inputs[i] for i in indices],
            lines=[self.lines[i] for i in indices],
            moments=[self.moments[i] for i in indices],
        )

    def where(self, keep: Sequence[bool]) -> "Rows":
        """Return the rows for which `keep` is true."""
        if all(keep):
            return self
        return Rows(
            times=list(compress(self.times, keep)),
            values=list(compress(self.values, keep)),
            inputs=list(compress(self.inputs, keep)),
            lines=list(compress(self.lines, keep)),
            moments=list(compress(self.moments, keep)),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Row]:
        # `new_tuple` makes each row without a call into Python. It takes the fields in the order of `Row`.
        fields = zip(self.times, self.values, self.inputs, self.lines, self.moments, strict=True)
        return map(new_tuple, repeat(Row), fields)

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "Rows": ...
    def __getitem__(self, index: int | slice) -> "Row | Rows":
        if isinstance(index, slice):
            return Rows(
                times=self.times[index],
                values=self.values[index],
                inputs=self.inputs[index],
                lines=self.lines[index],
                moments=self.moments[index],
            )
        return Row(
            time=self.times[index],
            value=self.values[index],
            inputs=self.inputs[index],
            line=self.lines[index],
            moment=self.moments[index],
        )


@dataclass(kw_only=True)
class ParsedSeries:
    name: str
    column: str  # the name of the column that holds its values
    rows: Rows
    dated: bool
    keyed: bool = False  # whether a key column names it, as in long format
    origin: int = 0  # without dates, a row is shown as its time minus this
    frequency: Frequency = "monthly"
    keys: tuple[str, ...] = ()  # its text in each key column
    labels: tuple[str, ...] = ()  # the text that other columns have in all its rows
    fully_named: bool = False  # whether the file names it, and has no other column that could tell two series apart
    split_input: str | None = None  # the input that holds share splits, whose ratios multiply in resampling
    warnings: list[str] = field(default_factory=list)  # about this series; `finish_series` adds them to the diagnostics
    skipped: Counter[SkipReason] = field(default_factory=Counter)
    releases: list[Release] | None = None  # if it was read from vintages; `rows` are then the last release's

    def keep_rows(self, rows: Rows, reason: SkipReason) -> None:
        """Replace the rows with some of them, and count the others as skipped for this reason."""
        self.skipped[reason] += len(self.rows) - len(rows)
        self.rows = rows

    def warn_of_missing_returns(self, count: int) -> None:
        self.warnings.append(f"{self.name!r} lacks {count:,} returns, which are compounded as if they were 0")

    def days(self) -> NDArray[np.int64]:
        return np.array(self.rows.times, float).astype(np.int64)

    def values(self) -> list[float]:
        return list(self.rows.values)

    def columns(self) -> Observations:
        """Return the observations in columns, which have no place for the moments of ticks."""
        return Observations(
            series=self.name,
            days=self.days().tolist(),
            values=self.values(),
            inputs=self.rows.inputs,
            sent=[0] * len(self.rows),
        )

    def observations(self) -> list[Observation]:
        # `new_tuple` makes each one without a call into Python. It takes the fields in the order of `Observation`.
        rows = self.rows
        days = map(int, rows.times)
        sent = repeat(0)
        fields = zip(repeat(self.name), days, rows.values, rows.inputs, sent, rows.moments, strict=False)
        return list(map(new_tuple, repeat(Observation), fields))

    def skipped_counts(self) -> dict[str, int]:
        """Return how many rows were skipped for each reason, in the words that a user sees."""
        return {reason.value: count for reason, count in self.skipped.items() if count}

    def describe(self) -> str:
        source = f"{self.name!r} in column {self.column!r}" if self.keyed else f"column {self.column!r}"
        if self.dated:
            span = f"{iso(int(self.rows[0].time))} to {iso(int(self.rows[-1].time))}, {self.frequency}"
        else:
            span = f"no dates, taken as {self.frequency}"
        if self.releases:
            span += f"; {len(self.releases):,} releases from {iso(self.releases[0].published)}"
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped_counts().items())
        return f"{source}: {len(self.rows):,} observations, {span}; rows skipped: {skipped or 'none'}"


def oldest_first(found: Iterable[ParsedSeries]) -> list[Observation]:
    """Return the observations of all the series, sorted by day."""
    observations = chain.from_iterable(series.observations() for series in found)
    return sorted(observations, key=attrgetter("day"))


def log_series(all_series: Sequence[ParsedSeries]) -> None:
    """Log a description of the first few series, and a count of the others."""
    for series in all_series[:_MAX_LOGGED_SERIES]:
        log.info("read %s", series.describe())
    if others := all_series[_MAX_LOGGED_SERIES:]:
        row_count = sum(len(series.rows) for series in others)
        log.info("read %d more series with %s observations", len(others), f"{row_count:,}")
