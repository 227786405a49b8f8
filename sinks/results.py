"""All that is known of one series, from a replay or from the database. Reports and exports are drawn from it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from bubblewatch.core.changes import HistoryRow
from bubblewatch.core.compiled import Floats
from bubblewatch.core.periods import iso, spell_day
from bubblewatch.core.records import DIRECTION_WORDS, STATISTIC_NAMES, Alert, Episode, Root, finite, state_word
from bubblewatch.core.settings import Settings


@dataclass(kw_only=True)
class SeriesResult:
    name: str
    settings: Settings
    rows: list[HistoryRow]
    alerts: list[Alert]
    open: Episode | None
    dated: bool = True  # if not, day n stands for row n
    measure: str | None = None
    note: str = ""  # what a reader should know of the data
    open_root: Root | None = None
    origin: int = 0  # taken off such a row's number

    def spell(self, day: int) -> str | int:
        return spell_day(day, self.dated, self.origin)

    @cached_property
    def days(self) -> list[int]:
        return [date.fromisoformat(row.time).toordinal() for row in self.rows]

    def column(self, name: str) -> Floats:
        index = HistoryRow._fields.index(name)
        return np.array([row[index] for row in self.rows], dtype=float)

    @property
    def statistic(self) -> str:
        return STATISTIC_NAMES[self.settings.statistic]

    @cached_property
    def episodes(self) -> list[Episode]:
        """As they were announced."""
        statistics = dict(zip(self.days, self.column("bsadf").tolist(), strict=True))
        ends = [alert for alert in self.alerts if alert.kind == "end"]
        closed = [
            Episode(
                direction=a.direction,
                start=a.started,
                peak=a.peak,
                peak_bsadf=statistics.get(a.peak, np.nan),
                end=a.ended,
            )
            for a in ends
        ]
        return closed + ([self.open] if self.open else [])

    def state(self) -> str:
        """Today's state in one plain sentence."""
        last, when = self.rows[-1], self._phrase(self.days[-1])
        if len(self.rows) < self.settings.min_window:
            return f"{self.name} is warming up: it has {len(self.rows)} of {self.settings.min_window} observations."
        if last.bsadf is None or last.threshold is None:
            return f"As of {when}, {self.name} has moved too little to be tested."
        side = "above" if last.direction else "below"
        figures = f"{self.statistic} is {last.bsadf:.2f}, {side} its threshold of {last.threshold:.2f}"
        if self.open:
            since, fading = self._phrase(self.open.start), "" if last.direction else ", which may be ending"
            move = DIRECTION_WORDS[self.open.direction]
            return f"As of {when}, {self.name} is in an explosive {move} that began on {since}{fading}: {figures}."
        if last.direction:
            return f"As of {when}, {self.name} may be turning explosive, but that is not yet confirmed: {figures}."
        return f"As of {when}, {self.name} is not explosive: {figures}."

    def _phrase(self, day: int) -> str:
        return iso(day) if self.dated else f"row {self.spell(day)}"

    def overview_row(self) -> dict[str, Any]:
        last, episode = self.rows[-1], self.open
        return {
            "series": self.name,
            "time": self.spell(self.days[-1]),
            "state": state_word(episode.direction if episode else None, last.bsadf, last.threshold),
            "since": self.spell(episode.start) if episode else None,
            "bsadf": last.bsadf,
            "threshold": last.threshold,
            "episodes": len(self.episodes),
        }

    def reading_rows(self) -> list[dict[str, Any]]:
        times = [self.spell(day) for day in self.days]
        return [
            {
                "time": times[i],
                "value": e.value,
                "bsadf": e.bsadf,
                "threshold": e.threshold,
                "p_value": e.p_value,
                "adf": e.adf,
                "window_start": times[i + 1 - e.window_length] if e.window_length else None,
                "direction": e.direction,
                **({self.measure: e.estimate} if self.measure else {}),
            }
            for i, e in enumerate(self.rows)
        ]

    def alert_rows(self) -> list[dict[str, Any]]:
        return [alert.as_json(self.spell) for alert in self.alerts]

    def episode_rows(self) -> list[dict[str, Any]]:
        ends = [Root._make(alert[-len(Root._fields) :]) for alert in self.alerts if alert.kind == "end"]
        roots = [*ends, self.open_root or Root()]
        return [episode_row(episode, root, self.spell) for episode, root in zip(self.episodes, roots, strict=False)]


def episode_row(episode: Episode, root: Root, spell: Callable[[int], object]) -> dict[str, Any]:
    times = {"start": spell(episode.start), "peak": spell(episode.peak), "end": episode.end and spell(episode.end)}
    return {"direction": episode.direction, **times, "peak_bsadf": finite(episode.peak_bsadf), **root._asdict()}
