"""The observations of one series: in order, and one to a period."""

from array import array
from bisect import bisect_left
from collections import ChainMap
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bubblewatch.core.periods import PERIOD_OF, is_gap, periods_of
from bubblewatch.core.records import Inputs, Observation, Observations
from bubblewatch.core.write_batch import History


class Edit(NamedTuple):
    """What a revised or late observation did to the past."""

    place: int
    old_value: float | None
    old_inputs: dict[str, float] | None


class ObservationLog:
    __slots__ = ("_gaps", "_last", "_period", "days", "frequency", "inputs", "sent", "values")

    def __init__(self, frequency: str, history: History | None = None) -> None:
        self.frequency, self._period = frequency, PERIOD_OF[frequency]
        days, values, inputs, sent = history or History((), (), {}, ())
        self.sent = array("q", sent)
        self.days, self.values, self.inputs = array("i", days), array("d", values), inputs
        self._last = self._period(days[-1]) if days else -1
        self._gaps: int | None = None if days else 0

    def __len__(self) -> int:
        return len(self.days)

    def copy(self) -> "ObservationLog":
        return ObservationLog(self.frequency, History(self.days, self.values, ChainMap({}, self.inputs), self.sent))

    def is_new(self, day: int) -> bool:
        return self._period(day) > self._last

    def append(self, observation: Observation) -> None:
        day, value, inputs, sent = observation[1:5]
        period = self._period(day)
        if period - self._last > 1 and self.days and self._gaps is not None:
            self._gaps += is_gap(self._last, period, self.frequency)
        self._last = period
        self.days.append(day)
        self.values.append(value)
        self.sent.append(sent)
        if inputs:
            self.inputs[day] = inputs

    def extend(self, observations: Observations) -> None:
        """As `append` for each."""
        days, inputs = observations.days, observations.inputs
        self.days += array("i", days)
        self.values += array("d", observations.values)
        self.sent += array("q", observations.sent)
        if any(inputs):
            self.inputs.update((day, own) for day, own in zip(days, inputs, strict=True) if own)
        self._last, self._gaps = self._period(self.days[-1]) if self.days else -1, None

    def holds(self, observation: Observation, place: int) -> bool:
        """Whether this is an exact duplicate, however its time is spelled within the period."""
        return (self.values[place], self.inputs.get(self.days[place])) == (
            observation.value,
            observation.inputs or None,
        )

    def edit(self, observation: Observation, sent: int) -> Edit:
        """Replace a period's value, which keeps its first time, or fill a period that was missing."""
        place, taken = self.find(observation.day)
        if taken:
            edit = Edit(place, self.values[place], self.inputs.pop(self.days[place], None))
            self.values[place], self.sent[place] = observation.value, sent
        else:
            edit = Edit(place, None, None)
            self.days.insert(place, observation.day)
            self.values.insert(place, observation.value)
            self.sent.insert(place, observation.sent)
            self._gaps = None
        if observation.inputs:
            self.inputs[self.days[place]] = observation.inputs
        return edit

    def inputs_in(self, begin: int, end: int) -> list[Inputs]:
        return list(map(self.inputs.get, self.days[begin:end]))

    def gaps_in(self, begin: int, end: int, least: int) -> list[tuple[int, int]]:
        """The places that follow at least so many missing periods, and how many."""
        first = max(begin, 1)
        periods = list(map(self._period, self.days[first - 1 : end]))
        return [(place, b - a - 1) for place, (a, b) in enumerate(pairwise(periods), first) if b - a > least]

    def starts_with(self, other: "ObservationLog") -> bool:
        count = len(other)
        same_values = self.days[:count] == other.days and self.values[:count] == other.values
        return same_values and self.inputs_in(0, count) == other.inputs_in(0, count)

    def first_period_clash(self) -> int | None:
        """A day that shares its period with the one before, as happens if the frequency is lowered."""
        return next((b for a, b in pairwise(self.days) if self._period(a) == self._period(b)), None)

    def find(self, day: int) -> tuple[int, bool]:
        """The place for its period, and whether that is taken."""
        return self.find_period(self._period(day))

    def find_period(self, period: int) -> tuple[int, bool]:
        place = bisect_left(self.days, period, key=self._period)
        return place, place < len(self.days) and self._period(self.days[place]) == period

    @property
    def gaps(self) -> int:
        if self._gaps is None:
            periods = periods_of(np.array(self.days), self.frequency)
            self._gaps = int(np.count_nonzero(is_gap(periods[:-1], periods[1:], self.frequency)))
        return self._gaps
