"""All that is known of one series, from a replay or from the database. Reports and exports are drawn from it."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.preparation import Preparer
from bubblewatch.core.periods import DATED, EPOCH_DAY, TimeAxis, first_of_period, iso, years_from
from bubblewatch.core.records import (
    DIRECTION_WORDS,
    STATISTIC_NAMES,
    Alert,
    Episode,
    Notice,
    PastEpisode,
    Root,
    finite,
    format_change,
    robust_p_sentence,
    state_word,
)
from bubblewatch.core.settings import Settings
from bubblewatch.core.write_batch import HistoryChunk, SeriesState
from bubblewatch.sinks.export.cells import nullable

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True)
class SeriesResult:
    name: str
    settings: Settings
    block: HistoryChunk
    alerts: list[Alert]
    past: list[PastEpisode]
    notices: list[Notice]
    open: Episode | None
    axis: TimeAxis = DATED
    note: str = ""  # what a reader should know of the data
    open_root: Root | None = None
    summary: SeriesState

    @property
    def measure(self) -> str | None:
        return self.summary.measure

    @property
    def days(self) -> Sequence[int]:
        return self.block.days

    def column(self, name: str) -> Floats:
        return np.array(self.block.values if name == "value" else getattr(self.block.readings, name), dtype=float)

    @property
    def latest(self) -> tuple[float | None, float | None]:
        """The last statistic and threshold."""
        reading = self.block.readings.reading(-1)
        return finite(reading.bsadf), finite(reading.threshold)

    @property
    def statistic(self) -> str:
        return STATISTIC_NAMES[self.settings.statistic]

    @cached_property
    def episodes(self) -> list[Episode]:
        statistics = dict(zip(self.days, self.column("bsadf").tolist(), strict=True))
        closed = [
            Episode(
                direction=a.direction,
                start=a.started,
                peak=a.peak,
                peak_bsadf=statistics.get(a.peak, np.nan),
                escalated=a.escalated,
                rise=a.rise,
                robust_p_value=a.robust_p_value,
                end=a.ended,
            )
            for a in self.past
        ]
        return closed + ([self.open] if self.open else [])

    def state(self) -> str:
        """Today's state in one plain sentence."""
        (bsadf, threshold), when = self.latest, self._phrase(self.days[-1])
        if len(self.days) < self.settings.min_window:
            return f"{self.name} is warming up: it has {len(self.days)} of {self.settings.min_window} observations."
        if not self.settings.alerts:
            return f"{self.name} is not watched: its setting `alerts` is off."
        if bsadf is None or threshold is None:
            return f"As of {when}, {self.name} has moved too little to be tested."
        side = "above" if bsadf > threshold else "below"
        figures = f"{self.statistic} is {bsadf:.2f}, {side} its threshold of {threshold:.2f}"
        if self.open:
            since = self._phrase(self.open.start)
            fading = "" if bsadf > threshold else ", which may be ending"
            move = DIRECTION_WORDS[self.open.direction]
            state = f"{self.name} is in an explosive {move} that began on {since}{fading}"
            return f"As of {when}, {state}: {figures}.{self._worth()}"
        if bsadf > threshold:
            return f"As of {when}, {self.name} may be turning explosive, but that is not yet confirmed: {figures}."
        return f"As of {when}, {self.name} is not explosive: {figures}."

    def _worth(self) -> str:
        episode = self.open
        risen = ""
        assert episode
        if episode.rise is not None:
            grade = str(episode.severity).capitalize()
            years = f"{self.settings.rise_years:g}"
            risen = f" {grade}: at most it was {format_change(episode.rise)} in {years} years."
        return risen + robust_p_sentence(episode.robust_p_value)

    def _phrase(self, day: int) -> str:
        return iso(day) if self.axis.dated else f"row {self.axis.format(day)}"

    def overview_row(self) -> dict[str, Any]:
        (bsadf, threshold), episode = self.latest, self.open
        return {
            "series": self.name,
            "time": self.axis.format(self.days[-1]),
            "state": state_word(episode.direction if episode else None, bsadf, threshold),
            "grade": episode.severity if episode else None,
            "since": self.axis.format(episode.start) if episode else None,
            "bsadf": bsadf,
            "threshold": threshold,
            "episodes": len(self.episodes),
        }

    def reading_rows(self) -> list[dict[str, Any]]:
        times = [self.axis.format(day) for day in self.days]
        cells = {name: nullable(self.column(name)) for name in ("bsadf", "threshold", "p_value", "adf")}
        lengths = enumerate(self.column("window").astype(int).tolist())
        columns: dict[str, Sequence[Any]] = {
            "time": times,
            "value": self.block.values,
            **cells,
            "window_start": [times[i + 1 - length] if length else None for i, length in lengths],
            "direction": self.block.readings.directions(),
            **({self.measure: nullable(self.column("estimate"))} if self.measure else {}),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def reading_frame(self) -> "pd.DataFrame":
        """As `reading_rows`, with the series' name, but made in columns."""
        import pandas as pd

        days = np.array(self.days, dtype=np.int64)
        lengths = self.column("window").astype(int)
        times: Any = (
            (days - EPOCH_DAY).astype("datetime64[D]").astype("datetime64[s]")
            if self.axis.dated
            else pd.array(days - self.axis.origin, dtype="Int64")
        )
        starts = pd.Series(times[np.arange(len(days)) + 1 - np.maximum(lengths, 1)]).where(lengths > 0)
        numbers = {name: self.column(name) for name in ("value", "bsadf", "threshold", "p_value", "adf")}
        words = pd.Series(self.block.readings.directions(), dtype=object)
        model = {self.measure: self.column("estimate")} if self.measure else {}
        return pd.DataFrame(
            {"series": self.name, "time": times, **numbers, "window_start": starts, "direction": words, **model}
        )

    def notice_rows(self) -> list[dict[str, Any]]:
        return [notice.as_json(self.axis.format) for notice in self.notices]

    def alert_rows(self) -> list[dict[str, Any]]:
        return [alert.as_json(self.axis.format) for alert in self.alerts]

    def episode_rows(self) -> list[dict[str, Any]]:
        ends = [Root._make(getattr(episode, name) for name in Root._fields) for episode in self.past]
        roots = [*ends, self.open_root or Root()]
        return [
            episode_row(episode, root, self.axis.format) | self._grades(episode)
            for episode, root in zip(self.episodes, roots, strict=False)
        ]

    def aftermaths(self) -> list[dict[str, Any] | None]:
        """Hindsight: for each rise, what the price did within `rise_years` of its onset alert."""
        settings = self.settings
        levels = Preparer(settings).extend(self.block.values, self.block.inputs).adjusted_values
        found: list[dict[str, Any] | None] = []
        for episode in self.episodes:
            onset = min(bisect_left(self.days, episode.start) + settings.confirm, len(self.days)) - 1
            horizon = years_from(self.days[onset], settings.rise_years, settings.frequency, self.axis.dated)
            after = levels[onset : bisect_right(self.days, horizon)]
            if episode.direction != "up" or after.min() <= 0:
                found.append(None)
                continue
            whole = self.days[-1] >= (first_of_period(horizon, settings.frequency) if self.axis.dated else horizon)
            fall = float(np.max(1 - after / np.maximum.accumulate(after)))
            found.append({"further_rise": float(after.max() / after[0] - 1), "deepest_fall": fall, "whole": whole})
        return found

    def _grades(self, episode: Episode) -> dict[str, Any]:
        escalated = None if episode.escalated is None else self.axis.format(episode.escalated)
        return {
            "severity": episode.severity,
            "escalated": escalated,
            "rise": episode.rise,
            "robust_p_value": episode.robust_p_value,
        }


def episode_row(episode: Episode, root: Root, spell: Callable[[int], object]) -> dict[str, Any]:
    times = {"start": spell(episode.start), "peak": spell(episode.peak), "end": episode.end and spell(episode.end)}
    return {"direction": episode.direction, **times, "peak_bsadf": finite(episode.peak_bsadf), **root._asdict()}
