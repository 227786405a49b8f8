"""`test`: is a finished sample explosive anywhere, when, and do its fundamentals explain it?"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from bubblewatch.backtest.samples import Sample, read_samples
from bubblewatch.core.compiled import Floats
from bubblewatch.core.detection.detector import BaseDetector
from bubblewatch.core.detection.episodes import Tracker
from bubblewatch.core.detection.roots import estimate_root
from bubblewatch.core.errors import InputError, TooShortError
from bubblewatch.core.offline import panel, suprema
from bubblewatch.core.offline.verdict import verdict
from bubblewatch.core.periods import PERIOD_OF
from bubblewatch.core.records import Episode, finite
from bubblewatch.core.settings import Settings, take
from bubblewatch.core.thresholds.table import Key
from bubblewatch.research.findings import Findings
from bubblewatch.research.summaries import of_test
from bubblewatch.sinks.progress import progress_bar
from bubblewatch.sinks.results import episode_row
from bubblewatch.tables import curve_for


class SampleOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    against: str | None = Field(None, description="The fundamental's column, to test beside the price; else divide_by.")
    delta: float = Field(0.7, ge=0, le=1000, description="An episode must last delta·log T observations.")
    ivx_ar: int = Field(0, ge=0, le=12, description="Order of the errors' autoregression, for IVX-AR.")
    panel: bool = Field(False, description="Add the panel GSADF over the dates that all series share.")
    paths: int | None = Field(None, ge=100, le=10**6, description="Simulated paths behind the critical values.")
    seed: int = Field(0, ge=0, description="Seeds those paths.")


def test(source: Any, **options: Any) -> Findings:
    """Full-sample ADF, SADF and GSADF tests (Phillips, Shi and Yu 2015), with dated episodes. It looks ahead.

    Takes what `replay` takes, and `against`, `delta`, `ivx_ar`, `panel`, `paths` and `seed`.

    >>> noise = np.random.default_rng(0).normal(size=80)
    >>> found = test(100 + 1.06 ** np.arange(80) + noise, transform="level")
    >>> found["series"][0]["gsadf"]["p_value"] < 0.01
    True
    """
    own = take(SampleOptions, options)
    if options.get("model"):
        raise InputError("test takes no model: attach it in replay")
    if own.ivx_ar and not options.get("fundamentals"):
        raise InputError("ivx_ar needs fundamentals")
    samples = read_samples(source, options, filter(None, [own.against]))
    samples = [sample for sample in samples if len(sample.observations) >= sample.config.settings.min_window]
    studies = [_Study(sample, own) for sample in samples]
    content: dict[str, Any] = {"series": [study.findings("release" in options) for study in studies]}
    if own.panel:
        content["panel"] = _panel(studies, own)
    return Findings(content, of_test(content))


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it from a user's imports


@lru_cache(maxsize=16)
def _null(key: Key, length: int, paths: int | None, seed: int) -> Floats:
    with progress_bar("Simulating critical values") as progress:
        return suprema.null_suprema(key, length, paths, seed, progress)


class _Study:
    def __init__(self, sample: Sample, options: SampleOptions) -> None:
        self.sample, self.options, self.settings = sample, options, sample.config.settings
        self.days, self.numbers = [o.day for o in sample.observations], sample.numbers()
        self._null = _null(Key.of(self.settings), len(self.days), options.paths, options.seed)
        self._ivx: dict[str, Any] = {}
        self._columns: dict[str, Floats] = {}
        if self.settings.fundamentals:
            self._remove_fundamentals()

    def findings(self, keep_release: bool) -> dict[str, Any]:
        sample, settings = self.sample, self.settings
        shortest = max(1, math.ceil(self.options.delta * math.log(len(self.days))))
        tracker = Tracker(max(shortest, settings.confirm), settings.release if keep_release else 1)
        readings = BaseDetector(curve_for(settings.model_copy(update={"fundamentals": ()}))).extend(self.numbers)
        events = [event for i, reading in enumerate(readings) for event in tracker.step(i, reading)]
        episodes = [episode for kind, episode in events if kind == "end"] + ([tracker.open] if tracker.open else [])
        tests = self._tests(self.numbers)
        return {
            "name": sample.name,
            "settings": settings.model_dump(mode="json"),
            "observations": len(self.days),
            "paths": len(self._null),
            **tests,
            "min_duration": tracker.confirm,
            "episodes": [self._described(episode) for episode in episodes],
            **self._ivx,
            **self._comparison(),
            "readings": [
                {
                    "time": sample.spell(o.day),
                    "value": o.value,
                    "bsadf": finite(r.bsadf),
                    "threshold": finite(r.threshold),
                    "adf": finite(r.adf),
                    **{name: float(column[i]) for name, column in self._columns.items()},
                }
                for i, (o, r) in enumerate(zip(sample.observations, readings, strict=True))
            ],
        }

    def _tests(self, values: Floats) -> dict[str, Any]:
        alpha, found = self.settings.series_alpha, suprema.suprema(Key.of(self.settings), values)
        tests = {
            name: suprema.outcome(found[i], self._null[:, i], alpha)._asdict() for i, name in enumerate(suprema.NAMES)
        }
        return tests | {"explosive": None if math.isnan(found[2]) else tests["gsadf"]["p_value"] <= alpha}

    def _described(self, episode: Episode) -> dict[str, Any]:
        root = estimate_root(self.numbers[episode.peak + 1 - episode.peak_window : episode.peak + 1])
        return episode_row(episode, root, lambda place: self.sample.spell(self.days[place]))

    def _remove_fundamentals(self) -> None:
        from bubblewatch.core.ivx.sample import fundamental_part

        names = self.settings.fundamentals
        regressors = np.column_stack([self.sample.input(name) for name in names])
        part, fitted = fundamental_part(self.numbers, regressors, self.options.ivx_ar)
        self.numbers = self.numbers - part
        self._columns = {"fundamental": part, "residual": self.numbers}
        coefficients = dict(zip(names, fitted.coefficients.tolist(), strict=True))
        self._ivx = {"ivx": {"intercept": fitted.intercept, "coefficients": coefficients, "ar": fitted.ar.tolist()}}

    def _comparison(self) -> dict[str, Any]:
        """The price itself, not its ratio, beside the fundamental."""
        name = self.options.against or self.settings.divide_by
        if not name:
            return {}
        from bubblewatch.core.offline.baseline import diba_grossman

        pair = np.array([self.sample.values(), self.sample.input(name)])
        try:
            if self.settings.transform == "log" and pair.min() <= 0:
                raise InputError(f"{name!r} has a value with no logarithm: set transform to 'level'")
            price, fundamental = np.log(pair) if self.settings.transform == "log" else pair
            baseline = diba_grossman(price, fundamental, self.settings.lags, self.settings.alpha)
        except InputError:
            if self.options.against:
                raise
            return {}  # nobody asked for it
        own, theirs = self._tests(price), self._tests(fundamental)
        both = {"price": own, "fundamental": {"name": name, **theirs}, "diba_grossman": baseline}
        return both | {"verdict": verdict(own["explosive"], theirs["explosive"])}


def _panel(studies: list[_Study], options: SampleOptions) -> dict[str, Any]:
    settings: Settings = studies[0].settings
    if len(studies) < 2 or any(study.settings.frequency != settings.frequency for study in studies):
        raise InputError("a panel needs two or more series of one frequency: pass --all-columns, or --resample")
    period = PERIOD_OF[settings.frequency] if studies[0].sample.dated else int
    by_period = [dict(zip(map(period, study.days), study.numbers, strict=True)) for study in studies]
    days = [day for day in studies[0].days if all(period(day) in one for one in by_period)]
    if len(days) < settings.min_window:
        raise TooShortError(
            f"the series share {len(days)} dates, but min_window is {settings.min_window}: drop the shortest"
        )
    key, values = Key.of(settings), np.array([[one[period(day)] for day in days] for one in by_period])
    with progress_bar("Bootstrapping the panel") as progress:
        null = panel.bootstrap(key, values, options.paths or 500, options.seed, progress)
    mean, thresholds = panel.mean_sequence(key, values), np.quantile(null, 1 - settings.alpha, axis=0)
    gsadf = suprema.outcome(float(np.fmax.reduce(mean)), np.fmax.reduce(null, axis=1), settings.alpha)
    rows = zip(map(studies[0].sample.spell, days), mean.tolist(), thresholds.tolist(), strict=True)
    readings = [{"time": time, "bsadf": finite(found), "threshold": finite(limit)} for time, found, limit in rows]
    return {"gsadf": gsadf._asdict(), "paths": len(null), "readings": readings}
