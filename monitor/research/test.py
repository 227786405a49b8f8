"""`test`: is a finished sample explosive anywhere, when, and do its fundamentals explain it?"""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import Sample, read_samples, warn_of
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.roots import cauchy_interval, episode_root, estimate_root
from bubblewatch.core.errors import InputError
from bubblewatch.core.offline.dating import least_squares_dates
from bubblewatch.core.offline.regimes import BubbleDates, Span, date_bubbles
from bubblewatch.core.options import pop_options
from bubblewatch.core.records import Episode, finite
from bubblewatch.core.records.readings import ReadingArrays
from bubblewatch.core.settings import Settings
from bubblewatch.keywords import TestKeywords, shows_keywords
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research import fundamentals
from bubblewatch.research.full_sample import FullSampleTest, panel_test
from bubblewatch.research.sample_tests import SampleTests, TestedSeries
from bubblewatch.sinks.export.rows import episode_row, nullable

# `test` takes these itself. Unlike a live series, it may fit its fundamentals to the whole sample.
ALSO_SETTINGS = ("against", "ivx_ar", "var_rate", "var_lags")
_DEFAULT_PANEL_PATHS = 500
_EARLIEST_ONSET = 0.08  # as a share of the sample
_CONFIDENCE_LEVELS = (0.9, 0.95, 0.99)


class SampleOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    against: str | None = Field(None, description="The fundamental's column, to test beside the price.")
    delta: float = Field(0.7, ge=0, le=1000, description="An episode must last delta·log T observations.")
    ivx_ar: int = Field(0, ge=0, le=12, description="Order of the errors' autoregression, for IVX-AR.")
    var_rate: str | None = Field(
        None, description="Remove Campbell and Shiller's fundamental, with this interest rate."
    )
    var_lags: int = Field(2, ge=1, le=24, description="Lags in that fundamental's VAR.")
    overvalued: float = Field(0.1, gt=0, le=100, description="The overvaluation to assume at the first onset.")
    panel: bool = Field(False, description="Add the panel GSADF over the dates that all series share.")
    paths: int | None = Field(None, ge=100, le=10**6, description="Simulated paths behind the critical values.")
    seed: int = Field(0, ge=0, description="Seeds those paths.")


@shows_keywords(SampleOptions, Settings, ReadOptions)
def test(source: Any, **keywords: Unpack[TestKeywords]) -> SampleTests:
    """Test a finished sample for explosiveness, by ADF, SADF and GSADF (Phillips, Shi and Yu 2015).

    Unlike `replay`, this looks at the whole sample at once.

    Parameters
    ----------
    source : path, URL, DataFrame, Series or sequence of numbers
        The prices. pandas, polars and Arrow objects all serve.

    Returns
    -------
    Findings
        Each series' statistics, p-values, episodes and least-squares dates. It can be plotted.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> findings = test(100 + 1.06 ** np.arange(80) + noise, transform="level")
    >>> findings["series"][0]["gsadf"]["p_value"] < 0.01
    True
    """
    options: dict[str, Any] = dict(keywords)
    sample_options = pop_options(SampleOptions, options)
    if options.get("model"):
        raise InputError("test takes no model: attach it in replay")
    if sample_options.ivx_ar and not options.get("fundamentals"):
        raise InputError("ivx_ar needs fundamentals")
    extra_inputs = [name for name in (sample_options.against, sample_options.var_rate) if name]
    samples = read_samples(source, options, extra_inputs)
    samples = [sample for sample in samples if len(sample.observations) >= sample.config.settings.min_window]
    warn_of(notice for sample in samples for notice in sample.data_notices())

    analyses = [_SeriesAnalysis(sample, sample_options) for sample in samples]
    release_given = "release" in options
    content: dict[str, Any] = {"series": [analysis.run(release_given=release_given) for analysis in analyses]}
    if sample_options.panel:
        tested_values = [analysis.tested_values for analysis in analyses]
        paths = sample_options.paths or _DEFAULT_PANEL_PATHS
        content["panel"] = panel_test(samples, tested_values, paths, sample_options.seed)
    return SampleTests(content, {analysis.tested.sample.name: analysis.tested for analysis in analyses})


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it from a user's imports


class _SeriesAnalysis:
    """All that `test` reports of one series. `tested_values` are what is left once any fundamentals are removed."""

    def __init__(self, sample: Sample, options: SampleOptions) -> None:
        self._sample = sample
        self._options = options
        self._settings = sample.config.settings
        self._all_settings = self._settings.model_copy(update=options.model_dump(include=set(ALSO_SETTINGS)))
        self._days = sample.days
        self.tested_values = sample.tested_values()
        self._fundamental = self._estimate_fundamental()
        if self._fundamental is not None:
            self.tested_values = self.tested_values - self._fundamental.values

    def run(self, *, release_given: bool) -> dict[str, Any]:
        """Run the tests, and return the series' entry in `--json`.

        As in the papers, an episode ends at its first reading below the threshold, unless the caller gave `release`.
        """
        sample = self._sample
        settings = self._settings
        full_sample = self._run_test(self.tested_values)
        min_duration = max(math.ceil(self._options.delta * math.log(len(self._days))), settings.confirm)
        episodes = full_sample.episodes(min_duration, settings.release if release_given else 1)
        self.tested = TestedSeries(sample, full_sample.readings, episodes)
        results = full_sample.results()
        bubbles = date_bubbles(self.tested_values, self._rises(episodes, full_sample.readings, results))
        return {
            "name": sample.name,
            "settings": self._all_settings.model_dump(mode="json"),
            "observations": len(self._days),
            "paths": full_sample.gaussian_path_count,
            **results,
            "min_duration": min_duration,
            "episodes": [self._episode_row(episode) for episode in episodes],
            "dating": self._format_dates(self._one_bubble(bubbles)),
            "bubbles": [self._format_dates(dates) for dates in bubbles],
            "root": self._sample_root(episodes),
            "notices": [notice.as_json(sample.axis.format) for notice in sample.data_notices()],
            **({} if self._fundamental is None else self._fundamental.estimates),
            **fundamentals.compare_with_price(sample, self._options.against, self._run_test),
            "readings": self._reading_rows(full_sample.readings),
        }

    def _estimate_fundamental(self) -> fundamentals.FundamentalPart | None:
        if not self._all_settings.has_fundamentals:
            return None
        return fundamentals.estimate(self._sample, self._all_settings, self.tested_values)

    def _run_test(self, tested_values: Floats) -> FullSampleTest:
        return FullSampleTest(tested_values, self._settings, self._options.paths, self._options.seed)

    def _format_time(self, position: int) -> object:
        return self._sample.axis.format(self._days[position])

    def _reading_rows(self, readings: ReadingArrays) -> list[dict[str, Any]]:
        columns: dict[str, Sequence[Any]] = {
            "time": list(map(self._sample.axis.format, self._days)),
            "value": self._sample.values().tolist(),
            "bsadf": nullable(readings.bsadf),
            "threshold": nullable(readings.threshold),
            "adf": nullable(readings.adf),
        }
        if self._fundamental is not None:
            columns["fundamental"] = self._fundamental.values.tolist()
            columns["residual"] = self.tested_values.tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _episode_row(self, episode: Episode) -> dict[str, Any]:
        up_to_peak = self.tested_values[: episode.peak + 1]
        root = episode_root(up_to_peak[-episode.peak_window :], up_to_peak[episode.start :])
        return episode_row(episode, root, self._format_time)

    def _rises(self, episodes: list[Episode], readings: ReadingArrays, results: dict[str, Any]) -> list[Span]:
        """Return the rises to date. A test can reject without any episode, and then its highest reading serves."""
        count = len(self._days)
        rises = [Span(episode.start, episode.end or count) for episode in episodes if episode.direction == "up"]
        p_values = [finite(results[name]["p_value"]) or 1 for name in ("sadf", "gsadf")]
        while_rising = np.where(readings.rising, readings.bsadf, np.nan)
        if rises or min(p_values) > self._settings.series_alpha or np.isnan(while_rising).all():
            return rises
        highest = int(np.nanargmax(while_rising))
        return [Span(highest, highest + 1)]

    def _one_bubble(self, bubbles: list[BubbleDates]) -> BubbleDates:
        """Return the sample-splitting dates. They fail on a long trend, and put its onset at the sample's start."""
        found = least_squares_dates(self.tested_values, logarithms=self._settings.transform == "log")
        onset = found["onset"]
        peak = found["peak"]
        is_at_start = onset is not None and onset < _EARLIEST_ONSET * len(self._days)
        same_peak = [bubble for bubble in bubbles if bubble.peak == peak]
        if is_at_start and same_peak:
            onset = same_peak[0].onset
        return BubbleDates(onset, peak, found["recovery"])

    def _format_dates(self, dates: BubbleDates) -> dict[str, object]:
        return {
            name: None if position is None else self._format_time(position)
            for name, position in dates._asdict().items()
        }

    def _sample_root(self, episodes: list[Episode]) -> dict[str, Any]:
        """Return the whole sample's root and, if it is explosive, its intervals (Phillips, Wu and Yu, Table 2)."""
        estimate = estimate_root(self.tested_values)
        root = estimate.root
        described = {"root_ls": estimate.root_ls, "root": root, "intervals": None, "overvaluation": None}
        if root is None or root <= 1:
            return described
        steps = len(self.tested_values) - 1
        intervals = {f"{level:g}": list(cauchy_interval(root, steps, level)) for level in _CONFIDENCE_LEVELS}
        return described | {"intervals": intervals, "overvaluation": self._overvaluation(root, episodes)}

    def _overvaluation(self, root: float, episodes: list[Episode]) -> dict[str, Any] | None:
        """Return how far an overvaluation at the first rise's onset grows by the end (Phillips, Wu and Yu, §5)."""
        onset = next((episode.start for episode in episodes if episode.direction == "up"), None)
        if onset is None or self._settings.transform != "log":
            return None
        initial = self._options.overvalued
        steps = len(self.tested_values) - 1 - onset
        with np.errstate(over="ignore"):
            final = np.expm1(math.log1p(initial) * np.power(root, steps))
        return {"since": self._format_time(onset), "initial": initial, "final": finite(float(final))}
