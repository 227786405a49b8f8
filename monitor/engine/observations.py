"""The observations of one series: oldest first, and at most one in each period."""

from array import array
from bisect import bisect_left
from collections import ChainMap
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bubblewatch.core.periods import PERIOD_OF, holiday_periods, is_gap, periods_of
from bubblewatch.core.records import Inputs, Observation, Observations
from bubblewatch.core.records.write_batch import History


class Edit(NamedTuple):
    """What a revised or late observation replaced."""

    position: int
    old_value: float | None  # None if the period had no observation
    old_inputs: dict[str, float] | None


class Gap(NamedTuple):
    position: int  # of the first observation after the gap
    missing: int  # periods


class ObservationLog:
    __slots__ = (
        "_calendar",
        "_gap_count",
        "_last_period",
        "days",
        "frequency",
        "inputs",
        "period_of",
        "sent",
        "values",
    )

    def __init__(self, frequency: str, history: History | None = None, calendar: str | None = None) -> None:
        history = history or History(days=(), values=(), inputs={}, sent=())
        self.frequency = frequency
        self._calendar = calendar
        self.period_of = PERIOD_OF[frequency]
        self.days = array("i", history.days)
        self.values = array("d", history.values)
        self.inputs = history.inputs
        self.sent = array("q", history.sent)
        self._last_period = self.period_of(self.days[-1]) if self.days else -1
        self._gap_count: int | None = None if self.days else 0  # None until it is counted

    def __len__(self) -> int:
        return len(self.days)

    def copy(self) -> "ObservationLog":
        inputs = ChainMap({}, self.inputs)
        return ObservationLog(self.frequency, History(self.days, self.values, inputs, self.sent), self._calendar)

    def is_new(self, day: int) -> bool:
        """Return whether the day lies in a period after the last observation's."""
        return self.period_of(day) > self._last_period

    def append(self, observation: Observation) -> None:
        period = self.period_of(observation.day)
        if period - self._last_period > 1 and self.days and self._gap_count is not None:
            self._gap_count += self.is_gap(self._last_period, period)
        self._last_period = period
        self.days.append(observation.day)
        self.values.append(observation.value)
        self.sent.append(observation.sent)
        if observation.inputs:
            self.inputs[observation.day] = observation.inputs

    def extend(self, observations: Observations) -> None:
        """Append many observations at once."""
        self.days += array("i", observations.days)
        self.values += array("d", observations.values)
        self.sent += array("q", observations.sent)
        if any(observations.inputs):
            pairs = zip(observations.days, observations.inputs, strict=True)
            self.inputs.update((day, inputs) for day, inputs in pairs if inputs)
        self._last_period = self.period_of(self.days[-1]) if self.days else -1
        self._gap_count = None

    def is_duplicate(self, observation: Observation, position: int) -> bool:
        """Return whether the value and inputs equal the stored ones. The day within the period may differ."""
        same_value = self.values[position] == observation.value
        return same_value and self.inputs.get(self.days[position]) == (observation.inputs or None)

    def edit(self, observation: Observation, revised_at: int) -> Edit:
        """Replace a period's value, or fill a period that was missing. A replaced value keeps its first day."""
        position, exists = self.find(observation.day)
        if exists:
            edit = Edit(position, self.values[position], self.inputs.pop(self.days[position], None))
            self.values[position] = observation.value
            self.sent[position] = revised_at
        else:
            edit = Edit(position, old_value=None, old_inputs=None)
            self.days.insert(position, observation.day)
            self.values.insert(position, observation.value)
            self.sent.insert(position, observation.sent)
            self._gap_count = None
        if observation.inputs:
            self.inputs[self.days[position]] = observation.inputs
        return edit

    def remove(self, position: int) -> None:
        self.inputs.pop(self.days[position], None)
        for column in (self.days, self.values, self.sent):
            del column[position]
        self._last_period = self.period_of(self.days[-1]) if self.days else -1
        self._gap_count = None

    def inputs_in(self, begin: int, end: int) -> list[Inputs]:
        return list(map(self.inputs.get, self.days[begin:end]))

    def is_gap(self, before: int, after: int) -> bool:
        """Return whether periods are missing between these two, other than for a weekend or a holiday."""
        if not is_gap(before, after, self.frequency):
            return False
        return bool(is_gap(before, after - self._holidays(before, after), self.frequency))

    def follows_gap(self, position: int) -> bool:
        """Return whether any period lies between that observation and the one before."""
        return position > 0 and self.period_of(self.days[position]) - self.period_of(self.days[position - 1]) > 1

    def gaps_in(self, begin: int, end: int, least_missing: int) -> list[Gap]:
        """Return the gaps of at least `least_missing` periods that end at a position from `begin` up to `end`."""
        first = max(begin, 1)
        periods = map(self.period_of, self.days[first - 1 : end])
        gaps = []
        for position, (before, after) in enumerate(pairwise(periods), first):
            missing = after - before - 1
            if missing >= least_missing:
                missing -= self._holidays(before, after)
            if missing >= least_missing:
                gaps.append(Gap(position, missing))
        return gaps

    def first_period_clash(self) -> int | None:
        """Return the first day that shares its period with the day before, as happens if the frequency is lowered."""
        for before, after in pairwise(self.days):
            if self.period_of(before) == self.period_of(after):
                return after
        return None

    def find(self, day: int) -> tuple[int, bool]:
        """Return the position for that day's period, and whether the period has an observation."""
        return self.find_period(self.period_of(day))

    def find_period(self, period: int) -> tuple[int, bool]:
        position = bisect_left(self.days, period, key=self.period_of)
        exists = position < len(self.days) and self.period_of(self.days[position]) == period
        return position, exists

    @property
    def gap_count(self) -> int:
        if self._gap_count is None:
            periods = periods_of(np.array(self.days), self.frequency)
            candidates = np.flatnonzero(is_gap(periods[:-1], periods[1:], self.frequency)).tolist()
            self._gap_count = sum(self.is_gap(periods.item(index), periods.item(index + 1)) for index in candidates)
        return self._gap_count

    def _holidays(self, before: int, after: int) -> int:
        return holiday_periods(before, after, self.frequency, self._calendar)
