"""From the rows that were published on each day to what each release changed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bubblewatch.core.errors import InputError
from bubblewatch.core.periods import PERIOD_OF, iso
from bubblewatch.core.records import Observation
from bubblewatch.core.records.releases import Release
from bubblewatch.reader.series.parsed import Row

_LEAST_REPEATED_SHARE = 0.1
_LEAST_WHOLE_HISTORY = 36  # values


class PublishedRow(NamedTuple):
    published: float  # in days, with any time of day
    row: Row
    valid_until: int | None = None  # if the file says that the value was replaced or withdrawn after that day


class ReleaseBuilder:
    """Follows one series through its releases. Nothing that it decides depends on a later release."""

    def __init__(self, name: str, frequency: str, duplicates: str | None) -> None:
        self._name = name
        self._period_of = PERIOD_OF[frequency]
        self._duplicates = duplicates
        self.current: dict[int, Row] = {}  # by period
        self._restated = 0  # values that a release gave again, changed or not
        self._repeated = 0  # those that were unchanged

    def releases(self, rows: Iterable[PublishedRow], last_day: float) -> list[Release]:
        """Return the releases up to `last_day` that changed anything."""
        by_day = defaultdict(list)
        expiring = defaultdict(set)
        for published in sorted(rows, key=lambda published: published.published):
            by_day[int(published.published)].append(published)
            if published.valid_until is not None:
                expiring[published.valid_until + 1].add(self._period(published.row))
        # A download ends every value that is still valid on its own last day.
        last_publication = max(by_day, default=0)
        days = sorted(day for day in by_day.keys() | expiring.keys() if day <= min(last_day, last_publication))
        releases = [self._release(day, self._by_period(by_day[day]), expiring[day]) for day in days]
        return [release for release in releases if release.observations or release.withdrawn]

    def _period(self, row: Row) -> int:
        return self._period_of(int(row.time))

    def _by_period(self, rows: list[PublishedRow]) -> dict[int, Row]:
        chosen: dict[int, PublishedRow] = {}
        for published in rows:
            period = self._period(published.row)
            earlier = chosen.get(period)
            if earlier and earlier.published == published.published and not _same(earlier.row, published.row):
                if not self._duplicates:
                    raise InputError(
                        f"lines {earlier.row.line} and {published.row.line} give {self._name!r} two values for "
                        f"{iso(int(published.row.time))} in one release: pass --duplicates first or last, "
                        "or --series-column if they are two series"
                    )
                if self._duplicates == "first":
                    continue
            chosen[period] = published
        return {period: published.row for period, published in sorted(chosen.items())}

    def _release(self, day: int, rows: dict[int, Row], expired: set[int]) -> Release:
        changed = {}
        for period, row in rows.items():
            known = self.current.get(period)
            self._restated += known is not None
            if known and _same(known, row):
                self._repeated += 1
            else:  # as in the service, a period keeps its first date
                changed[period] = row._replace(time=known.time) if known else row
        gone = (self.current.keys() if self._is_whole_history(rows) else expired & self.current.keys()) - rows.keys()
        withdrawn = [int(self.current.pop(period).time) for period in sorted(gone)]
        self.current |= changed
        observations = [Observation(self._name, int(row.time), row.value, row.inputs) for row in changed.values()]
        return Release(day, observations, withdrawn)

    def _is_whole_history(self, rows: dict[int, Row]) -> bool:
        """Some files hold only what has changed, or only the latest periods. What those leave out still stands."""
        repeats_values = self._repeated > _LEAST_REPEATED_SHARE * self._restated
        return repeats_values and len(rows) >= max(_LEAST_WHOLE_HISTORY, len(self.current) / 2)


def _same(one: Row, other: Row) -> bool:
    return one.value == other.value and one.inputs == other.inputs
