"""`test`: is a finished sample explosive anywhere, when, and do its fundamentals explain it?"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import Sample, read_samples, warn_of
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.roots import cauchy_interval, episode_root, estimate_root
from bubblewatch.core.errors import InputError
from bubblewatch.core.offline.dating import least_squares_dates
from bubblewatch.core.records import Episode, finite
from bubblewatch.core.settings import pop_options
from bubblewatch.research import fundamentals
from bubblewatch.research.findings import Findings
from bubblewatch.research.full_sample import Examination, panel_test
from bubblewatch.sinks.export.cells import nullable
from bubblewatch.sinks.results import episode_row
from bubblewatch.sinks.text.summaries import of_test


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


def test(source: Any, **options: Any) -> Findings:
    """Full-sample ADF, SADF and GSADF tests (Phillips, Shi and Yu 2015), with dated episodes. It looks ahead.

    Takes what `replay` takes, and `against`, `delta`, `ivx_ar`, `var_rate`, `var_lags`, `overvalued`, `panel`,
    `paths` and `seed`.

    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> found = test(100 + 1.06 ** np.arange(80) + noise, transform="level")
    >>> found["series"][0]["gsadf"]["p_value"] < 0.01
    True
    """
    own = pop_options(SampleOptions, options)
    if options.get("model"):
        raise InputError("test takes no model: attach it in replay")
    if own.ivx_ar and not options.get("fundamentals"):
        raise InputError("ivx_ar needs fundamentals")
    samples = read_samples(source, options, filter(None, [own.against, own.var_rate]))
    samples = [sample for sample in samples if len(sample.observations) >= sample.config.settings.min_window]
    warn_of(notice for sample in samples for notice in sample.data_notices())
    studies = [_Study(sample, own) for sample in samples]
    content: dict[str, Any] = {"series": [study.findings("release" in options) for study in studies]}
    if own.panel:
        content["panel"] = panel_test(samples, [study.numbers for study in studies], own.paths or 500, own.seed)
    return Findings(content, of_test(content))


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it from a user's imports


class _Study:
    def __init__(self, sample: Sample, options: SampleOptions) -> None:
        self.sample = sample
        self.options = options
        self.settings = sample.config.settings
        self.days = sample.days
        self.numbers = sample.numbers()
        self._removed: dict[str, Any] = {}
        self._columns: dict[str, Floats] = {}
        if options.var_rate or self.settings.fundamentals:
            if options.var_rate:
                part, self._removed = fundamentals.by_var(sample, options.var_rate, options.var_lags)
            else:
                part, self._removed = fundamentals.by_ivx(sample, self.numbers, options.ivx_ar)
            self.numbers = self.numbers - part
            self._columns = {"fundamental": part, "residual": self.numbers}

    def findings(self, keep_release: bool) -> dict[str, Any]:
        sample = self.sample
        settings = self.settings
        examined = self._examine(self.numbers)
        shortest = max(math.ceil(self.options.delta * math.log(len(self.days))), settings.confirm)
        episodes = examined.episodes(shortest, settings.release if keep_release else 1)
        dates = least_squares_dates(self.numbers, settings.transform == "log")
        columns: dict[str, Sequence[Any]] = {
            "time": list(map(sample.axis.format, self.days)),
            "value": sample.values().tolist(),
            **{name: nullable(getattr(examined.readings, name)) for name in ("bsadf", "threshold", "adf")},
            **{name: column.tolist() for name, column in self._columns.items()},
        }
        return {
            "name": sample.name,
            "settings": settings.model_dump(mode="json"),
            "observations": len(self.days),
            "paths": len(examined.null),
            **examined.tests(),
            "min_duration": shortest,
            "episodes": [self._described(episode) for episode in episodes],
            "dating": {name: at and self._spell(at) for name, at in dates.items()},
            "root": self._root(episodes),
            "notices": [notice.as_json(sample.axis.format) for notice in sample.data_notices()],
            **self._removed,
            **fundamentals.comparison(sample, self.options.against, self._examine),
            "readings": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        }

    def _examine(self, numbers: Floats) -> Examination:
        return Examination(numbers, self.settings, self.options.paths, self.options.seed)

    def _spell(self, place: int) -> object:
        return self.sample.axis.format(self.days[place])

    def _described(self, episode: Episode) -> dict[str, Any]:
        past = self.numbers[: episode.peak + 1]
        return episode_row(episode, episode_root(past[-episode.peak_window :], past[episode.start :]), self._spell)

    def _root(self, episodes: list[Episode]) -> dict[str, Any]:
        """Of the whole sample, and the overvaluation at its end (Phillips, Wu and Yu, Table 2 and §5)."""
        found = estimate_root(self.numbers)
        steps = len(self.numbers) - 1
        root = {"root_ls": found.root_ls, "root": found.root, "intervals": None, "overvaluation": None}
        if found.root is None or found.root <= 1:
            return root
        intervals = {f"{level:g}": list(cauchy_interval(found.root, steps, level)) for level in (0.9, 0.95, 0.99)}
        onset = next((e.start for e in episodes if e.direction == "up"), None)
        overvaluation = None
        if onset is not None and self.settings.transform == "log":
            with np.errstate(over="ignore"):
                size = np.expm1(math.log1p(self.options.overvalued) * np.power(found.root, steps - onset))
            overvaluation = {
                "since": self._spell(onset),
                "initial": self.options.overvalued,
                "final": finite(float(size)),
            }
        return root | {"intervals": intervals, "overvaluation": overvaluation}
