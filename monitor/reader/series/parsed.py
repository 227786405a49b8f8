"""One series from a file: put in order, cut to the span asked for, and with one observation to a period."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise, repeat
from operator import attrgetter

import numpy as np

from bubblewatch.core.errors import InputError, NeedsOption
from bubblewatch.core.periods import DATES_TO_INFER, DAYS, PERIOD_OF, first_day, infer_frequency, iso, periods_of
from bubblewatch.core.records import Observation, Observations
from bubblewatch.core.settings import Frequency
from bubblewatch.reader.cells.dates import parse_date_range
from bubblewatch.reader.options import ReadOptions
from bubblewatch.reader.series import value_codes
from bubblewatch.reader.series.rows import Row, field_of, tuples

_AS_ZERO = "which are compounded as if they were 0"
_SHORTEST_HISTORY = 12  # fewer rows that come twice are more likely a slip


@dataclass
class ParsedSeries:
    name: str
    column: str
    rows: Sequence[Row]
    dated: bool
    keyed: bool = False  # named by a column of the file, as in long format
    origin: int = 0  # without dates, a row is known as its time less this
    frequency: Frequency = "monthly"
    keys: tuple[str, ...] = ()  # what each column that names it says
    labels: tuple[str, ...] = ()  # what other columns say in all its rows
    fully_named: bool = False  # by the file, which has no other column that could tell two series apart
    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def arrange(self, options: ReadOptions, frequency: Frequency | None) -> None:
        if not self.dated:
            if options.start or options.end or options.resample:
                raise InputError("--start, --end and --resample need dates, and the file has none")
            self.frequency = frequency or "monthly"
            return
        if frequency and options.resample and frequency != options.resample:
            raise InputError(f"--frequency {frequency} contradicts --resample {options.resample}: drop --frequency")
        rows = self.in_order(options)
        days = self._days()
        first = days[np.diff(days, prepend=-1) != 0][:DATES_TO_INFER]
        self.frequency = options.resample or frequency or infer_frequency(first.tolist())
        if options.resample and len(rows) > 2 and rows[-1].time > rows[0].time:
            closest = min(b.time - a.time for a, b in pairwise(rows) if b.time > a.time)
            if closest > 2 * DAYS[options.resample] + 3:
                raise InputError(
                    f"--resample only lowers the frequency, and the dates lie {closest:.0f} days apart or more"
                )
        period = PERIOD_OF[self.frequency]
        steps = np.diff(periods_of(days, self.frequency))
        # No day is surely a trading day.
        absent = int((steps[steps > 1] - 1).sum()) if options.returns and self.frequency != "daily" else 0
        if absent and not self.skipped["without a value"]:
            self.warnings.append(f"{self.name!r} lacks {absent:,} returns, {_AS_ZERO}")
        if not options.resample and steps.all() and not any(field_of(rows, "moment")):
            return
        groups = [list(group) for _, group in groupby(rows, lambda row: period(int(row.time)))]
        self._check_spacing(groups, options)
        self.rows = [
            self._resampled(group, options) if options.resample else self._one(group, options) for group in groups
        ]
        if any(row.moment for row in self.rows):
            self.rows = [row._replace(moment=None) for row in self.rows]

    def in_order(self, options: ReadOptions) -> Sequence[Row]:
        """Keep the rows within the span, oldest first."""
        first = parse_date_range(options.start, "--start")[0] if options.start else 0
        last = parse_date_range(options.end, "--end")[1] if options.end else math.inf
        newest_first = len(self.rows) > 2 and self.rows[0].time > self.rows[-1].time and self.rows[0].moment
        rows = self.rows[::-1] if newest_first and all(a.time >= b.time for a, b in pairwise(self.rows)) else self.rows
        if (times := field_of(rows, "time")) != sorted(times):
            rows = sorted(rows, key=attrgetter("time"))
        if rows and not first <= rows[0].time <= rows[-1].time < last + 1:
            rows = [row for row in rows if first <= row.time // 1 <= last]
        self.skipped["outside the span"] += len(self.rows) - len(rows)
        self.rows = rows
        return rows

    def drop_restated(self) -> None:
        """A download appended to an older one gives the whole history again. As in the service, the later stands."""
        if not (self.fully_named and self.dated and self.rows):
            return
        times = field_of(self.rows, "time")
        starts = [i for i, time in enumerate(times) if time == times[0]]
        if len(starts) < 2 or min(b - a for a, b in pairwise(starts)) < _SHORTEST_HISTORY:
            return
        earlier = self.rows[: starts[-1]]
        last = {row.time: row.value for row in self.rows[starts[-1] :]}
        if len(last) < len(self.rows) - len(earlier) or any(row.time not in last for row in earlier):
            return
        if changed := sum(row.value != last[row.time] for row in earlier):
            self.rows = self.rows[len(earlier) :]
            self.skipped["repeated"] += len(earlier)
            self.warnings.append(
                f"the history of {self.name!r} starts again on line {self.rows[0].line}, with {changed:,} values "
                f"changed. That version was read, and lines {earlier[0].line} to {earlier[-1].line} were left out: "
                "pass --duplicates first to read the oldest, or give them two names if they are two series"
            )

    def decode(self, returns: str | None) -> list[str]:
        """Undo what `codes` knows of. Returns any notes."""
        values = self.values()
        notes = []
        if missing := value_codes.missing_codes(self.column, values, bool(returns)):
            listed = ", ".join(f"{x:g}" for x in sorted(missing))
            notes.append(f"in column {self.column!r}, {listed} is read as missing")
            self._drop(missing)
        if not returns and value_codes.marks_midpoints(self.column, self.values() if missing else values):
            marked = "negative prices mark bid-ask midpoints, as in CRSP's files: their size was read, and 0 as missing"
            self.warnings.append(f"in column {self.column!r}, {marked}")
            self.rows = [row._replace(value=abs(row.value)) for row in self.rows]
            self._drop({0.0})
        if returns:
            self._compound(returns)
        return notes

    def _drop(self, missing: set[float]) -> None:
        kept = [row for row in self.rows if row.value not in missing]
        self.skipped["without a value"] += len(self.rows) - len(kept)
        self.rows = kept

    def _compound(self, unit: str) -> None:
        """From returns to what one unit grows to. A row that only repeats counts once."""
        rows = sorted({(row.time, row.value): row for row in self.rows}.values(), key=lambda row: row.time)
        level = 1.0
        levels = []
        for before, row in zip([None, *rows], rows, strict=False):
            if before and before.time == row.time:
                raise InputError(f"lines {before.line} and {row.line} give {self.name!r} two returns for one time")
            if not (factor := value_codes.growth(row.value, unit)) > 0:
                hint = ": if they are percentages, pass --returns percent" * (unit == "fraction")
                raise InputError(f"line {row.line}: a return of {row.value:g} as a {unit} loses all or more{hint}")
            levels.append(row._replace(value=(level := level * factor)))
        self.rows = levels
        if missing := self.skipped["without a value"]:
            self.warnings.append(f"{self.name!r} lacks {missing:,} returns, {_AS_ZERO}")

    def _check_spacing(self, groups: list[list[Row]], options: ReadOptions) -> None:
        """Rows that come more often than the frequency are no duplicates."""
        crowded = (
            [] if options.resample else [g for g in groups if g[0].time != g[-1].time and len({r.value for r in g}) > 1]
        )
        if len(crowded) < 3 and not any(len({row.time for row in group}) > 3 for group in crowded):
            return
        days = sorted({int(row.time) for group in crowded for row in group})
        if sum(int(g[0].time) == int(g[-1].time) for g in crowded) > len(crowded) / 2:
            problem = f"the rows of {self.name!r} are intraday: pass --resample daily to take the last of each day"
            fix = {"resample": "daily"}
        else:
            step = min(b - a for a, b in pairwise(days))
            finer = "daily" if step < 5 else "weekly" if step < 26 else "monthly" if step < 80 else "quarterly"
            problem = (
                f"{self.name!r} is taken as {self.frequency}, but from line {crowded[0][0].line} ({iso(days[0])}) "
                f"its rows are {finer}: pass --frequency {finer} to keep them all, "
                f"or --resample {self.frequency}, or --start"
            )
            fix = {"frequency": finer}
        if not options.duplicates:
            raise NeedsOption(problem, dict(fix))
        self.warnings.append(problem)

    def _one(self, rows: list[Row], options: ReadOptions) -> Row:
        if len(rows) == 1:
            return rows[0]
        other = next((row for row in rows if (row.value, row.inputs) != (rows[0].value, rows[0].inputs)), None)
        if other and not options.duplicates:
            finer = other.time != rows[0].time
            problem = (
                f"lines {rows[0].line} and {other.line} give {self.name!r} two values for one {self.frequency} period "
                f"({iso(int(other.time))}): pass "
                + (f"--resample {self.frequency}, or " * finer)
                + "--duplicates first or last"
                + ("" if finer else ", or --series-column if they are two series")
            )
            raise NeedsOption(problem, {"resample": self.frequency}) if finer else InputError(problem)
        self.skipped["repeated"] += len(rows) - 1
        return (max if options.duplicates == "last" else min)(rows, key=lambda row: row.line)

    def _resampled(self, rows: list[Row], options: ReadOptions) -> Row:
        rows = [self._one(list(same), options) for _, same in groupby(rows, lambda row: row.time)]
        last = rows[-1]._replace(time=first_day(PERIOD_OF[self.frequency](int(rows[-1].time)), self.frequency))
        if options.resample_by == "last":
            return last
        inputs = {
            name: _mean([r.inputs[name] for r in rows if r.inputs and name in r.inputs]) for name in last.inputs or ()
        }
        return last._replace(value=_mean([row.value for row in rows]), inputs=inputs or None)

    def _days(self) -> np.ndarray:
        return np.array(field_of(self.rows, "time"), float).astype(np.int64)

    def values(self) -> list[float]:
        return list(field_of(self.rows, "value"))

    def columns(self) -> Observations:
        """Once arranged, when no row has a time of day."""
        inputs = field_of(self.rows, "inputs")
        return Observations(self.name, self._days().tolist(), self.values(), inputs, [0] * len(inputs))

    def observations(self) -> list[Observation]:
        times, values, inputs, _, moments = (field_of(self.rows, name) for name in Row._fields)
        return list(tuples(Observation, repeat(self.name), map(int, times), values, inputs, repeat(0), moments))

    def describe(self) -> str:
        span = (
            f"{iso(int(self.rows[0].time))} to {iso(int(self.rows[-1].time))}, "
            if self.dated
            else "no dates, taken as "
        )
        source = f"column {self.column!r}" if not self.keyed else f"{self.name!r} in column {self.column!r}"
        skipped = ", ".join(f"{count:,} {why}" for why, count in self.skipped.items() if count)
        return f"{source}: {len(self.rows):,} observations, {span}{self.frequency}; rows skipped: {skipped or 'none'}"


def oldest_first(found: Iterable[ParsedSeries]) -> list[Observation]:
    return sorted((o for prices in found for o in prices.observations()), key=lambda o: o.day)


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
