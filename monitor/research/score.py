"""`score`: what followed each kind of signal, beside the base rate and a rule that needs no test.

A rule gives signals: a rise's onset, its escalation, or a plain run-up of the price. The base rate is the share of all
observations that a crash followed.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.replay import replay_each
from bubblewatch.backtest.samples import Sample, read_samples, warn_of
from bubblewatch.core.assets import PROFILES
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.rises import Rises
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.offline.outcomes import outcomes
from bubblewatch.core.options import pop_options
from bubblewatch.core.periods import PER_YEAR, first_of_period, years_from
from bubblewatch.core.records import finite
from bubblewatch.core.records.releases import RealTime
from bubblewatch.core.result import SeriesResult
from bubblewatch.core.settings import Settings
from bubblewatch.core.track_records import RISE_MULTIPLES
from bubblewatch.keywords import ScoreKeywords, shows_keywords
from bubblewatch.reader.fetch.local import title_of
from bubblewatch.reader.options import ReadOptions, VintageOptions
from bubblewatch.research.evaluate import settings_for_detectors
from bubblewatch.research.scorecard import MAX_PANEL_NAME, Scorecard

RULES = ("onset", "escalation", "run-up")
_RESAMPLES = 2000
_MIN_BLOCKS = 5  # of the calendar, for an interval
_PATH_POINTS = 49  # in the average path around a signal
_DAYS_PER_YEAR = 365.2425


class ScoreOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    fall: float = Field(0.4, gt=0, lt=1, description="A crash is a drop by this share from the highest value since.")
    years: float = Field(2, gt=0, le=100, description="The horizon within which it must come.")
    detectors: str = Field("none", description="Statistics to set side by side: names with commas, or 'all'.")
    seed: int = Field(0, ge=0, description="Seeds the resampling behind the intervals.")


@shows_keywords(ScoreOptions, Settings, ReadOptions, VintageOptions)
def score(source: Any, **keywords: Unpack[ScoreKeywords]) -> Scorecard:
    """Backtest prices, and count the crashes that followed onsets, escalations and plain run-ups.

    It counts the past, and forecasts nothing. `fall` and `years` define a crash. Left out, they follow `asset`.

    Parameters
    ----------
    source : path, URL, DataFrame, Series or sequence of numbers
        The prices. pandas, polars and Arrow objects all serve. A panel of many series gives the best counts.

    Returns
    -------
    Findings
        The counts for each kind of signal, beside the base rate. It has `plot`, `save` and `to_html`.

    Examples
    --------
    >>> import numpy as np
    >>> prices = np.r_[100 + 1.06 ** np.arange(90), [120] * 30] + np.random.default_rng(0).normal(size=120)
    >>> [rule["rule"] for rule in score(prices)["rules"]]
    ['onset', 'escalation', 'run-up']
    """
    options: dict[str, Any] = dict(keywords)
    if profile := PROFILES.get(str(options.get("asset"))):
        options = {"fall": profile.crash_fall, "years": profile.crash_years} | options
    score_options = pop_options(ScoreOptions, options)
    years = score_options.years
    samples = read_samples(source, options, panel=True)
    settings = samples[0].config.settings
    if not all(sample.prepared().adjusted_values.min() > 0 for sample in samples):
        raise InputError("score needs positive values, because it measures a fall as a share of the price")
    if years * PER_YEAR[settings.frequency] <= 0.5:
        raise InputError(f"{years:g} years hold no {settings.frequency} observation: raise years")

    detectors: list[dict[str, Any]] = []
    for variants in _samples_by_detector(samples, score_options.detectors):
        results = replay_each(variants)
        if not detectors:  # every detector meets the same jumps and gaps
            warn_of(notice for result in results for notice in result.notices)
        histories = [_History(sample, result, score_options) for sample, result in zip(variants, results, strict=True)]
        statistic = variants[0].config.settings.statistic
        detectors.append({"statistic": statistic} | _score_detector(histories, score_options))

    main_detector = detectors[0]
    if main_detector["base_rate"] is None:
        raise TooShortError(f"no reading is followed by {years:g} years of data: lower years, or use a longer sample")
    return Scorecard(
        {
            "fall": score_options.fall,
            "years": years,
            "panel": (title_of(source) or "your own series")[:MAX_PANEL_NAME],
            "series": len(samples),
            "as_first_seen": samples[0].releases is not None or samples[0].publication_days is not None,
            "settings": settings.model_dump(mode="json"),
            **main_detector,
            "detectors": detectors,
        }
    )


def _samples_by_detector(samples: Sequence[Sample], detectors: str) -> list[list[Sample]]:
    """Return all the samples under each detector's settings. Their own statistic comes first."""
    by_sample = []
    for sample in samples:
        variants = settings_for_detectors(sample.config.settings, detectors)
        by_sample.append([sample.with_settings(settings) for settings in variants])
    return [list(group) for group in zip(*by_sample, strict=True)]


class _Crash(NamedTuple):
    earliest_warning: int  # the first position that has this crash within its horizon
    position: int


class _History:
    """One series, with its signals and what followed each observation. A position is an observation's index."""

    def __init__(self, sample: Sample, result: SeriesResult, options: ScoreOptions) -> None:
        self._settings = sample.config.settings
        self.large_rise = self._settings.large_rise
        self._dated = sample.axis.dated
        self._days = sample.days
        self._levels = sample.prepared().adjusted_values
        self._horizon_days = [self._add_years(day, options.years) for day in self._days]
        self._horizon_positions = np.searchsorted(self._days, self._horizon_days, side="right") - 1
        self.outcomes = outcomes(self._levels, self._horizon_positions, options.fall)
        self.crashed = self.outcomes.crash >= 0

        has_whole_horizon = np.array([self._period_start(day) for day in self._horizon_days]) <= self._days[-1]
        has_reading = np.isfinite(result.readings.bsadf + result.readings.threshold)
        self.scorable = has_whole_horizon & has_reading

        steps_per_year = _DAYS_PER_YEAR if self._dated else PER_YEAR[self._settings.frequency]
        self.years = np.array(self._days) / steps_per_year
        onset_days = [alert.time for alert in result.alerts if alert.kind == "onset" and alert.direction == "up"]
        escalation_days = [notice.time for notice in result.notices if notice.kind == "escalation"]
        self._rises = Rises(self._settings, sample.axis, self._days, self._levels.tolist()).between(0, len(self._days))
        self._signals: dict[str, list[int]] = {
            "onset": np.searchsorted(self._days, onset_days).tolist(),
            "escalation": np.searchsorted(self._days, escalation_days).tolist(),
        }
        if result.real_time:
            self._use_signals_as_first_seen(result.real_time)
        self._signals["run-up"] = self._run_ups(1.0)

    def separate_signals(self, rule: str) -> list[int]:
        """Return the positions of the rule's scorable signals, less any within the horizon of the one before."""
        return self._separate(self._signals[rule])

    def separate_run_ups(self, multiple: float) -> list[int]:
        """Return the same for run-ups of that multiple of `large_rise`."""
        return self._separate(self._run_ups(multiple))

    def scored_years(self) -> list[int]:
        """Return the calendar years of the first and the last scorable date, or nothing without dates."""
        days = [self._days[position] for position in np.flatnonzero(self.scorable).tolist()]
        return [date.fromordinal(day).year for day in days[:1] + days[-1:]] if self._dated else []

    def _separate(self, signals: list[int]) -> list[int]:
        kept: list[int] = []
        for position in signals:
            if not self.scorable[position]:
                continue
            if not kept or self._days[position] >= self._period_start(self._horizon_days[kept[-1]]):
                kept.append(position)
        return kept

    def distinct_crashes(self) -> list[_Crash]:
        """Return the crashes in order. A further fall within a crash's own horizon is part of that crash."""
        crashes: list[_Crash] = []
        for position in np.flatnonzero(self.scorable & self.crashed).tolist():
            crash_position = int(self.outcomes.crash[position])
            if crashes:
                previous = crashes[-1].position
                if position < previous or crash_position <= self._horizon_positions[previous]:
                    continue
            crashes.append(_Crash(earliest_warning=position, position=crash_position))
        return crashes

    def was_warned(self, rule: str, crash: _Crash) -> bool:
        """Return whether the rule gave a signal before the crash, and near enough to it."""
        signals = self._signals[rule]
        return bisect_left(signals, crash.position) > bisect_left(signals, crash.earliest_warning)

    def log_path(self, position: int, offsets: Floats) -> Floats:
        """Return the log level at these distances in years from the position, less the log level there."""
        logs = np.log(self._levels)
        around = np.interp(self.years[position] + offsets, self.years, logs, left=math.nan)
        return np.asarray(around - logs[position])

    def _use_signals_as_first_seen(self, real_time: RealTime) -> None:
        """Place each signal at the final data's latest observation on the day that the signal was published."""

        def positions(publication_days: Iterable[int]) -> list[int]:
            return sorted({max(bisect_right(self._days, day) - 1, 0) for day in publication_days})

        onsets = [alert.id for alert in real_time.alerts if alert.kind == "onset" and alert.direction == "up"]
        escalations = [notice.id for notice in real_time.notices if notice.kind == "escalation"]
        for rule, ids in (("onset", onsets), ("escalation", escalations)):
            self._signals[rule] = positions(real_time.published[one] for one in ids if one not in real_time.history)
        self._rises = np.full(len(self._days), math.nan)
        for seen in real_time.readings:
            (position,) = positions([seen.published])
            self._rises[position] = np.fmax(self._rises[position], math.nan if seen.rise is None else seen.rise)
        # The base rate counts only the dates on which a signal could have come.
        could_signal = np.zeros(len(self._days), dtype=bool)
        could_signal[positions(seen.published for seen in real_time.readings)] = True
        self.scorable &= could_signal

    def _run_ups(self, multiple: float) -> list[int]:
        """Return the positions at which the level has risen by that multiple of `large_rise` within `rise_years`."""
        return list(np.flatnonzero(self._rises >= multiple * self._settings.large_rise).tolist())

    def _add_years(self, day: int, years: float) -> int:
        return years_from(day, years, self._settings.frequency, dated=self._dated)

    def _period_start(self, day: int) -> int:
        return first_of_period(day, self._settings.frequency) if self._dated else day


class _Selection(NamedTuple):
    """Some positions of one series."""

    history: _History
    positions: list[int]


class _Cases(NamedTuple):
    """The selected observations of all series: when each was made, and whether a crash followed."""

    years: Floats
    crashed: NDArray[np.bool_]

    @classmethod
    def pool(cls, selections: Sequence[_Selection]) -> "_Cases":
        return cls(
            years=np.concatenate([history.years[positions] for history, positions in selections]),
            crashed=np.concatenate([history.crashed[positions] for history, positions in selections]),
        )


class _CalendarBootstrap:
    """Resamples whole blocks of the calendar, because signals cluster in time across series, and horizons overlap.

    Every rate comes from the same resamples, so two rates can be subtracted draw by draw.
    """

    def __init__(self, all_cases: _Cases, options: ScoreOptions) -> None:
        self._block_years = max(options.years, 1)
        self._blocks = np.unique(all_cases.years // self._block_years)
        self._times_drawn = None  # a row for each resample, and a column for each block
        count = len(self._blocks)
        if count >= _MIN_BLOCKS:
            self._times_drawn = np.random.default_rng(options.seed).multinomial(count, [1 / count] * count, _RESAMPLES)

    def crash_rates(self, cases: _Cases) -> Floats:
        """Return the share of the cases that a crash followed, in each resample. NaN stands for too little data."""
        if self._times_drawn is None:
            return np.full(1, math.nan)
        count = len(self._blocks)
        block_of_case = np.searchsorted(self._blocks, cases.years // self._block_years)
        crashes = self._times_drawn @ np.bincount(block_of_case, weights=cases.crashed, minlength=count)
        totals = self._times_drawn @ np.bincount(block_of_case, minlength=count)
        return np.where(totals > 0, crashes / np.maximum(totals, 1), math.nan)


def _score_detector(histories: Sequence[_History], options: ScoreOptions) -> dict[str, Any]:
    """Return the base rate and each rule's figures, as `--json` prints them."""
    all_cases = _Cases.pool([_Selection(history, np.flatnonzero(history.scorable).tolist()) for history in histories])
    bootstrap = _CalendarBootstrap(all_cases, options)
    base_rates = bootstrap.crash_rates(all_cases)
    signals = {rule: [_Selection(history, history.separate_signals(rule)) for history in histories] for rule in RULES}
    cases = {rule: _Cases.pool(signals[rule]) for rule in RULES}
    rates = {rule: bootstrap.crash_rates(cases[rule]) for rule in RULES}
    crashes = [(history, crash) for history in histories for crash in history.distinct_crashes()]
    scored_years = [year for history in histories for year in history.scored_years()]

    rules = []
    for rule in RULES:
        crashed = cases[rule].crashed
        rules.append(
            {
                "rule": rule,
                "signals": len(crashed),
                "crashes": int(crashed.sum()),
                "rate": _mean(crashed),
                "interval": _interval(rates[rule]),
                "over_base_rate": _interval(rates[rule] - base_rates),
                "over_run_up": None if rule == "run-up" else _interval(rates[rule] - rates["run-up"]),
                "crashes_warned": _mean([history.was_warned(rule, crash) for history, crash in crashes]),
                **_aftermath(signals[rule]),
                "path": _average_path(signals[rule], options.years),
            }
        )
    return {
        "times": len(all_cases.crashed),
        "base_rate": _mean(all_cases.crashed),
        "base_interval": _interval(base_rates),
        "distinct_crashes": len(crashes),
        "rules": rules,
        "by_rise": [_score_run_ups(histories, multiple) for multiple in RISE_MULTIPLES],
        "first_year": min(scored_years, default=None),
        "last_year": max(scored_years, default=None),
    }


def _score_run_ups(histories: Sequence[_History], multiple: float) -> dict[str, Any]:
    crashed = _Cases.pool([_Selection(history, history.separate_run_ups(multiple)) for history in histories]).crashed
    return {
        "rise": round(multiple * histories[0].large_rise, 12),
        "signals": len(crashed),
        "crashes": int(crashed.sum()),
        "rate": _mean(crashed),
    }


def _aftermath(signals: Iterable[_Selection]) -> dict[str, float | None]:
    """Return the median further rise after a signal and, where a crash followed, the years to it and to the peak."""
    years_to_crash = []
    years_to_peak = []
    further_rises = []
    for history, positions in signals:
        years = history.years
        for position in positions:
            further_rises.append(history.outcomes.further_rise[position])
            if history.crashed[position]:
                years_to_crash.append(years[history.outcomes.crash[position]] - years[position])
                years_to_peak.append(years[history.outcomes.peak[position]] - years[position])
    return {
        "lead_years": _median(years_to_crash),
        "years_to_peak": _median(years_to_peak),
        "further_rise": _median(further_rises),
    }


def _average_path(signals: Iterable[_Selection], years: float) -> list[dict[str, float | None]]:
    """Return the geometric mean of the level relative to that at a signal, from `years` before it to `years` after."""
    offsets = np.linspace(-years, years, _PATH_POINTS)
    log_paths = [history.log_path(position, offsets) for history, positions in signals for position in positions]
    stacked = np.array(log_paths).reshape(-1, _PATH_POINTS)
    counts = np.isfinite(stacked).sum(axis=0)
    mean_logs = np.nansum(stacked, axis=0) / np.maximum(counts, 1)
    changes = np.where(counts, np.expm1(mean_logs), math.nan)
    return [
        {"years": round(offset, 6), "change": finite(change)}
        for offset, change in zip(offsets.tolist(), changes.tolist(), strict=True)
    ]


def _interval(draws: Floats) -> list[float] | None:
    """Return the central 95% of the draws, or None if too many are missing or all are equal.

    Draws cannot vary with one signal or no crash, and that is no evidence of certainty.
    """
    known = draws[np.isfinite(draws)]
    if len(known) <= 0.9 * _RESAMPLES or np.ptp(known) == 0:
        return None
    return list(np.quantile(known, [0.025, 0.975]).tolist())


def _mean(values: Sequence[bool] | NDArray[np.bool_]) -> float | None:
    return float(np.mean(values)) if len(values) else None


def _median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None
