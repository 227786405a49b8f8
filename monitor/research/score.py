"""`score`: what followed each kind of signal, beside the base rate and a rule that needs no test."""

import math
import os
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.replay import replay_samples
from bubblewatch.backtest.samples import Sample, read_samples, warn_of
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.grades import rise_at
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.offline.outcomes import outcomes
from bubblewatch.core.periods import PER_YEAR, first_of_period, years_from
from bubblewatch.core.records import finite
from bubblewatch.core.settings import pop_options
from bubblewatch.research.evaluate import variants
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import files
from bubblewatch.sinks.results import SeriesResult
from bubblewatch.sinks.text.scores import comparison, heading, reading_of, rule_rows
from bubblewatch.sinks.text.tables import format_table

RULES = ("onset", "escalation", "run-up")
_RESAMPLES = 2000
_LEAST_BLOCKS = 5
_PATH_POINTS = 49


class ScoreOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    fall: float = Field(0.4, gt=0, lt=1, description="A crash is a drop by this share from the highest value since.")
    years: float = Field(2, gt=0, le=100, description="The horizon within which it must come.")
    detectors: str = Field("none", description="Statistics to set side by side: names with commas, or 'all'.")
    seed: int = Field(0, ge=0, description="Seeds the resampling behind the intervals.")


class Scorecard(Findings):
    """Prints as a table, and is a mapping in the shape of `score --json`."""

    def __init__(self, content: dict[str, Any]) -> None:
        parts = [heading(content), format_table(rule_rows(content)), "\n".join(reading_of(content))]
        if len(content["detectors"]) > 1:
            parts.append(format_table(comparison(content)))
        super().__init__(content, "\n\n".join(parts))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a self-contained report, with the average path around each kind of signal."""
        from bubblewatch.sinks.report.pages import score_report  # matplotlib is slow to import

        files.write_atomically(Path(path), score_report(self.to_dict()).encode())


def score(source: Any, **options: Any) -> Scorecard:
    """Replay `source`, and count the crashes that followed onsets, escalations and plain run-ups.

    Takes what `replay` takes, and `fall`, `years`, `detectors` and `seed`. It counts the past, and forecasts nothing.

    >>> prices = np.r_[100 + 1.06 ** np.arange(90), [120] * 30] + np.random.default_rng(0).normal(size=120)
    >>> [rule["rule"] for rule in score(prices)["rules"]]
    ['onset', 'escalation', 'run-up']
    """
    own = pop_options(ScoreOptions, options)
    samples = read_samples(source, options, panel=True)
    if not all(sample.prepared().adjusted_values.min() > 0 for sample in samples):
        raise InputError("a fall is a share of a price, so score needs positive values")
    if own.years * PER_YEAR[frequency := samples[0].config.settings.frequency] <= 0.5:
        raise InputError(f"{own.years:g} years hold no {frequency} observation: raise years")
    by_statistic = zip(*(variants(sample.config.settings, own.detectors) for sample in samples), strict=True)
    detectors: list[dict[str, Any]] = []
    for group in by_statistic:
        varied = [sample.with_settings(settings) for sample, settings in zip(samples, group, strict=True)]
        results = replay_samples(varied)._results
        if not detectors:
            warn_of(notice for result in results for notice in result.notices)
        detectors.append(
            {"statistic": group[0].statistic} | _scored(list(map(_History, varied, results, [own] * len(varied))), own)
        )
    if detectors[0]["base_rate"] is None:
        raise TooShortError(
            f"no reading is followed by {own.years:g} years of data: lower years, or use a longer sample"
        )
    about = {
        "fall": own.fall,
        "years": own.years,
        "series": len(samples),
        "settings": samples[0].config.settings.model_dump(mode="json"),
    }
    return Scorecard(about | detectors[0] | {"detectors": detectors})


class _History:
    """One series, with what followed each of its times."""

    def __init__(self, sample: Sample, result: SeriesResult, own: ScoreOptions) -> None:
        self._settings = sample.config.settings
        self._dated = sample.axis.dated
        self._years = own.years
        self.days = sample.days
        self.levels = sample.prepared().adjusted_values
        self._horizons = [self._shifted(day, own.years) for day in self.days]
        self.ends = np.searchsorted(self.days, self._horizons, side="right") - 1
        self.after = outcomes(self.levels, self.ends, own.fall)
        whole = np.array([self._period(day) for day in self._horizons]) <= self.days[-1]
        self.counts = whole & np.isfinite(result.column("bsadf") + result.column("threshold"))
        self.years = np.array(self.days) / (365.2425 if self._dated else PER_YEAR[self._settings.frequency])
        times = {
            "onset": [a.time for a in result.alerts if a.kind == "onset" and a.direction == "up"],
            "escalation": [notice.time for notice in result.notices if notice.kind == "escalation"],
        }
        places = {rule: np.searchsorted(self.days, days).tolist() for rule, days in times.items()}
        self.signals = places | {"run-up": self._run_ups()}

    def thinned(self, places: Iterable[int]) -> list[int]:
        kept: list[int] = []
        for place in places:
            if self.counts[place] and (not kept or self.days[place] >= self._period(self._horizons[kept[-1]])):
                kept.append(place)
        return kept

    def crashes(self) -> list[tuple[int, int]]:
        """For each distinct crash, the first time that it followed, and its own place. One lasts a horizon."""
        found: list[tuple[int, int]] = []
        for place in np.flatnonzero(self.counts & (self.after.crash >= 0)).tolist():
            crash = int(self.after.crash[place])
            if not found or (place >= found[-1][1] and crash > self.ends[found[-1][1]]):
                found.append((place, crash))
        return found

    def path(self, place: int, offsets: Floats) -> Floats:
        """The log level at these distances in years, less that at the signal."""
        logs = np.log(self.levels)
        return np.asarray(np.interp(self.years[place] + offsets, self.years, logs, left=math.nan) - logs[place])

    def _run_ups(self) -> list[int]:
        settings = self._settings
        levels = self.levels.tolist()
        since = (self._shifted(day, -settings.rise_years) for day in self.days)
        return [i for i, day in enumerate(since) if rise_at(self.days, levels, i, day)[0] >= settings.large_rise]

    def _shifted(self, day: int, years: float) -> int:
        return years_from(day, years, self._settings.frequency, self._dated)

    def _period(self, day: int) -> int:
        return first_of_period(day, self._settings.frequency) if self._dated else day


def _scored(histories: Sequence[_History], own: ScoreOptions) -> dict[str, Any]:
    chosen = {"base": [np.flatnonzero(h.counts).tolist() for h in histories]}
    chosen |= {rule: [h.thinned(h.signals[rule]) for h in histories] for rule in RULES}
    marks = {
        name: (
            np.concatenate([h.years[own_places] for h, own_places in zip(histories, places, strict=True)]),
            np.concatenate([h.after.crash[own_places] >= 0 for h, own_places in zip(histories, places, strict=True)]),
        )
        for name, places in chosen.items()
    }
    draws = _resampled_rates(marks, own)
    crashes = [h.crashes() for h in histories]
    rules = []
    for rule in RULES:
        crashed = marks[rule][1]
        rules.append(
            {
                "rule": rule,
                "signals": len(crashed),
                "crashes": int(crashed.sum()),
                "rate": _mean(crashed),
                "interval": _interval(draws[rule]),
                "over_base_rate": _interval(draws[rule] - draws["base"]),
                "over_run_up": None if rule == "run-up" else _interval(draws[rule] - draws["run-up"]),
                "crashes_warned": _mean(
                    [_warned(h.signals[rule], *c) for h, cs in zip(histories, crashes, strict=True) for c in cs]
                ),
                **_aftermath(
                    [(h, place) for h, places in zip(histories, chosen[rule], strict=True) for place in places],
                    own.years,
                ),
            }
        )
    return {
        "times": len(marks["base"][1]),
        "base_rate": _mean(marks["base"][1]),
        "base_interval": _interval(draws["base"]),
        "distinct_crashes": sum(map(len, crashes)),
        "rules": rules,
    }


def _warned(signals: list[int], first: int, crash: int) -> bool:
    return bisect_right(signals, crash - 1) > bisect_right(signals, first - 1)


def _aftermath(signals: list[tuple[_History, int]], years: float) -> dict[str, Any]:
    crashed = [(h, place) for h, place in signals if h.after.crash[place] >= 0]
    offsets = np.linspace(-years, years, _PATH_POINTS)
    paths = np.array([h.path(place, offsets) for h, place in signals]).reshape(-1, _PATH_POINTS)
    known = np.isfinite(paths).sum(axis=0)
    mean = np.where(known, np.expm1(np.nansum(paths, axis=0) / np.maximum(known, 1)), math.nan)
    return {
        "lead_years": _median([h.years[h.after.crash[place]] - h.years[place] for h, place in crashed]),
        "years_to_peak": _median([h.years[h.after.peak[place]] - h.years[place] for h, place in crashed]),
        "further_rise": _median([h.after.further_rise[place] for h, place in signals]),
        "path": [
            {"years": round(at, 6), "change": finite(change)}
            for at, change in zip(offsets.tolist(), mean.tolist(), strict=True)
        ],
    }


def _resampled_rates(marks: dict[str, tuple[Floats, Any]], own: ScoreOptions) -> dict[str, Floats]:
    """Signals cluster in time across series, and horizons overlap. So whole stretches of the calendar are drawn."""
    stretch = max(own.years, 1)
    blocks = np.unique(marks["base"][0] // stretch)
    if len(blocks) < _LEAST_BLOCKS:
        return dict.fromkeys(marks, np.full(1, math.nan))
    times = np.random.default_rng(own.seed).multinomial(len(blocks), [1 / len(blocks)] * len(blocks), _RESAMPLES)
    rates = {}
    for name, (years, crashed) in marks.items():
        where = np.searchsorted(blocks, years // stretch)
        crashes, signals = (times @ np.bincount(where, weights, len(blocks)) for weights in (crashed, None))
        rates[name] = np.where(signals > 0, crashes / np.maximum(signals, 1), math.nan)
    return rates


def _interval(draws: Floats) -> list[float] | None:
    """None where the draws cannot vary, as with one signal or no crash: that is no evidence of certainty."""
    known = draws[np.isfinite(draws)]
    return np.quantile(known, [0.025, 0.975]).tolist() if len(known) > 0.9 * _RESAMPLES and np.ptp(known) else None


def _mean(values: Any) -> float | None:
    return float(np.mean(values)) if len(values) else None


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None
