"""All that is known of one series, from a replay or from the database. Reports and exports are made from it."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bubblewatch.core.asset_hints import asset_hint
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.detection.rises import Rises
from bubblewatch.core.detection.untested import UntestedSpan, untested_spans
from bubblewatch.core.periods import DATED, TimeAxis, first_of_period, years_from
from bubblewatch.core.records import STATISTIC_NAMES, Alert, Episode, Notice, PastEpisode, Root, finite
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.records.releases import FirstReading, RealTime
from bubblewatch.core.records.write_batch import HistoryChunk, SeriesState
from bubblewatch.core.settings import Settings


class Aftermath(NamedTuple):
    """What the price did within `rise_years` of a rise's onset alert. This is hindsight."""

    further_rise: float  # from the price at the alert to the highest
    deepest_fall: float  # the largest drawdown
    complete: bool  # whether the observations reach the end of those years


@dataclass(kw_only=True)
class SeriesResult:
    name: str
    settings: Settings
    history: HistoryChunk  # every observation, with its reading
    alerts: list[Alert]
    past_episodes: list[PastEpisode]
    notices: list[Notice]
    open: Episode | None
    axis: TimeAxis = DATED
    note: str = ""  # what a reader should know of the data
    open_root: Root | None = None  # of the open episode
    state: SeriesState
    real_time: RealTime | None = None  # in a replay by dates of publication
    first_readings: Mapping[int, FirstReading] = field(default_factory=dict)  # by day, where a revision followed

    @property
    def measure(self) -> str | None:
        """The name of what the attached model estimates, if a model is attached."""
        return self.state.measure

    @property
    def days(self) -> Sequence[int]:
        return self.history.days

    @property
    def values(self) -> Floats:
        """The values as they were read, in a new array."""
        return np.array(self.history.values, dtype=float)

    @property
    def readings(self) -> ReadingArrays:
        return self.history.readings

    @property
    def latest_bsadf(self) -> float | None:
        return finite(self.readings.bsadf.item(-1))

    @property
    def latest_threshold(self) -> float | None:
        return finite(self.readings.threshold.item(-1))

    @property
    def statistic(self) -> str:
        """The statistic's name, as sentences and charts show it."""
        return STATISTIC_NAMES[self.settings.statistic]

    @cached_property
    def episodes(self) -> list[Episode]:
        """The past episodes in order, and then the open episode, if there is one."""
        bsadf_by_day = dict(zip(self.days, self.readings.bsadf.tolist(), strict=True))
        episodes = [
            Episode(
                direction=past.direction,
                start=past.started,
                peak=past.peak,
                peak_bsadf=bsadf_by_day.get(past.peak, np.nan),
                escalated=past.escalated,
                rise=past.rise,
                robust_p_value=past.robust_p_value,
                robust_p_time=past.robust_p_time,
                against_state=past.against_state,
                residual_state=past.residual_state,
                end=past.ended,
            )
            for past in self.past_episodes
        ]
        if self.open:
            episodes.append(self.open)
        return episodes

    @cached_property
    def untested(self) -> list[UntestedSpan]:
        return untested_spans(self.settings, self.axis, self.days, self.history.values, self.readings)

    @cached_property
    def adjusted_values(self) -> Floats:
        """The values after `splits`, `divide_by` and mending."""
        preparer = Preparer(self.settings.without_fundamentals(), self.axis)
        return preparer.extend(self.days, self.history.values, self.history.inputs).adjusted_values

    @property
    def display_name(self) -> str:
        return self.settings.label or self.name

    def period(self, day: int) -> str:
        """Return one of its days as people write it."""
        return self.axis.name(day, self.settings.frequency)

    @property
    def rises(self) -> Rises:
        return Rises(self.settings, self.axis, self.days, self.adjusted_values.tolist())

    @property
    def asset_hint(self) -> str | None:
        """A sentence, if the series looks unsuited to its definition of a warning."""
        return asset_hint(self.name, self.settings, self.adjusted_values)

    def roots(self) -> list[Root]:
        """Return the autoregressive root of each of `episodes`."""
        roots = [Root(**{name: getattr(past, name) for name in Root._fields}) for past in self.past_episodes]
        if self.open:
            roots.append(self.open_root or Root())
        return roots

    def aftermaths(self) -> list[Aftermath | None]:
        """Return what followed each of `episodes`: None for a fall, and where a price was not positive."""
        return [self._aftermath(episode, self.adjusted_values) for episode in self.episodes]

    def _aftermath(self, episode: Episode, adjusted_values: Floats) -> Aftermath | None:
        if episode.direction != "up":
            return None
        settings = self.settings
        start = bisect_left(self.days, episode.start)
        onset = min(start + settings.confirm, len(self.days)) - 1
        horizon = years_from(self.days[onset], settings.rise_years, settings.frequency, dated=self.axis.dated)
        prices = adjusted_values[onset : bisect_right(self.days, horizon)]
        if prices.min() <= 0:
            return None
        drawdowns = 1 - prices / np.maximum.accumulate(prices)
        last_period_start = first_of_period(horizon, settings.frequency) if self.axis.dated else horizon
        return Aftermath(
            further_rise=float(prices.max() / prices[0] - 1),
            deepest_fall=float(drawdowns.max()),
            complete=self.days[-1] >= last_period_start,
        )
