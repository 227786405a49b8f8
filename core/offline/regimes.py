"""Least-squares dates of each bubble within its own stretch of the sample (Harvey, Leybourne and Whitehouse 2020).

In a stretch the changes are noise, except in two regimes, each with its own fit of Δy[t] = μ + δ·y[t−1]: an explosive
rise, and then perhaps a collapse. BIC chooses whether there is a collapse, and whether the stretch ends in a regime.
A regime from position a to position b holds the changes into a + 1, ..., b.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bubblewatch.core.compiled import Floats, Ints

_TRIM = 0.1  # the least share of a stretch that a regime takes
_LEAST_REGIME = 3  # changes, since two would be fitted exactly
_JOIN = 3  # episodes that are at most this many observations apart count as one


class Span(NamedTuple):
    """An episode that the BSADF found."""

    start: int
    end: int  # the first position after it


class BubbleDates(NamedTuple):
    onset: int | None  # the observation from which the explosive rise starts
    peak: int | None  # its last observation, or None if the rise lasts to the end of the sample
    recovery: int | None  # the last observation of the collapse, or None if there was none or it is not over


class _Fit(NamedTuple):
    bic: float
    before_rise: int
    peak: int
    collapse_end: int | None


def date_bubbles(values: Floats, episodes: Sequence[Span]) -> list[BubbleDates]:
    """Return the dates of each rise that can be fitted. A stretch ends halfway to the next episode."""
    spans = _joined(episodes)
    last = len(values) - 1
    found = []
    begin = 0
    for index, span in enumerate(spans):
        is_last = index == len(spans) - 1
        end = last if is_last else (span.end + spans[index + 1].start) // 2
        stretch = values[begin : end + 1]
        fits = _fits(stretch, span.start - begin, span.end - begin, may_be_unfinished=is_last)
        fit = min(fits, key=lambda fit: fit.bic, default=None)
        if fit is None:
            begin = end
            continue
        peak = begin + fit.peak
        recovery = None if fit.collapse_end is None else begin + fit.collapse_end
        found.append(
            BubbleDates(
                onset=begin + fit.before_rise,
                peak=None if peak == last else peak,
                recovery=None if recovery == last else recovery,
            )
        )
        begin = (recovery or peak) + 1  # so the next stretch starts outside any regime
    return found


def _joined(episodes: Sequence[Span]) -> list[Span]:
    spans: list[Span] = []
    for episode in episodes:
        if spans and episode.start - spans[-1].end <= _JOIN:
            spans[-1] = Span(spans[-1].start, episode.end)
        else:
            spans.append(episode)
    return spans


def _fits(y: Floats, episode_start: int, episode_end: int, *, may_be_unfinished: bool) -> Iterator[_Fit]:
    """Yield the best fit of each model for each peak. The rise must overlap the episode that it is to date."""
    last = len(y) - 1
    least = max(math.ceil(_TRIM * len(y)), _LEAST_REGIME)
    if last < 2 * least or not np.ptp(y) > 0:
        return
    sums = _RegimeSums(y)

    def bic(explained: float, parameters: int) -> float:
        left = max(sums.total - explained, sums.total * 1e-15)
        return len(y) * math.log(left / len(y)) + parameters * math.log(len(y))

    for peak in range(max(2 * least, episode_start), last + 1):
        starts = np.arange(least, min(peak - least, episode_end - 2) + 1)
        highest_since = np.maximum.accumulate(y[:peak][::-1])[::-1]
        starts = starts[highest_since[starts] < y[peak]]  # or a rise and its collapse could pass for one regime
        if not len(starts):
            continue
        by_start = sums.explained(starts, peak)
        start = int(starts[by_start.argmax()])
        rise = float(by_start.max())
        if peak == last and may_be_unfinished:
            yield _Fit(bic(rise, 3), start, peak, None)
        if peak <= last - least:
            yield _Fit(bic(rise, 4), start, peak, None)
        if peak <= last - _LEAST_REGIME and may_be_unfinished and y[last] < y[peak]:
            yield _Fit(bic(rise + float(sums.explained(peak, np.array([last]))[0]), 6), start, peak, last)
        ends = np.arange(peak + max(least // 2, _LEAST_REGIME), last - least + 1)
        ends = ends[y[ends] < y[peak]]
        if len(ends):
            by_end = sums.explained(peak, ends)
            yield _Fit(bic(rise + float(by_end.max()), 7), start, peak, int(ends[by_end.argmax()]))


class _RegimeSums:
    """Running sums, from which any regime's fit takes O(1)."""

    def __init__(self, y: Floats) -> None:
        scaled = (y - y.mean()) / np.ptp(y)  # which moves no date, and keeps the sums from cancelling
        levels = scaled[:-1]
        changes = np.diff(scaled)
        self.total = float(changes @ changes)
        self._levels = np.concatenate([[0], levels.cumsum()])
        self._changes = np.concatenate([[0], changes.cumsum()])
        self._squares = np.concatenate([[0], (levels * levels).cumsum()])
        self._products = np.concatenate([[0], (levels * changes).cumsum()])

    def explained(self, first: Ints | int, last: Ints | int) -> Floats:
        """Return by how much the regimes between these positions lower the sum of squared changes."""
        count = last - first
        levels = self._levels[last] - self._levels[first]
        changes = self._changes[last] - self._changes[first]
        variance = self._squares[last] - self._squares[first] - levels * levels / count
        covariance = self._products[last] - self._products[first] - levels * changes / count
        by_slope = np.divide(covariance**2, variance, out=np.zeros(len(variance)), where=variance > 1e-12)
        return np.asarray(changes * changes / count + by_slope)
