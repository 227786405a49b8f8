"""`fit`: a model's second opinion on a finished sample."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from bubblewatch.backtest.samples import Sample, read_samples
from bubblewatch.core.errors import InputError, SettingsError
from bubblewatch.core.models.interface import Estimate, Fit, catalogue, model_named
from bubblewatch.core.options import pop_options
from bubblewatch.core.records import finite
from bubblewatch.core.records.flags import JUMP
from bubblewatch.keywords import FitKeywords, shows_keywords
from bubblewatch.progress import progress_bar
from bubblewatch.reader.options import ReadOptions
from bubblewatch.research.findings import Findings
from bubblewatch.sinks.export import files
from bubblewatch.sinks.text.summaries import summarise_fit, table_of_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bubblewatch.sinks.report.figures import Plots

_MAX_DATA_WARNINGS = 5
_MIN_OBSERVATIONS = 30
# A model reads levels and has no window, so the detector's settings must reject no value and no short sample.
_READING_SETTINGS = {"transform": "level", "min_window": 6}


class _FittedSeries(NamedTuple):
    sample: Sample
    estimate: Estimate


class Fitted(Findings):
    """A fitted model, as `fit` returns it. Pass it to `replay` as `model`, or `save` it for the service.

    Attributes
    ----------
    parameters : dict
        The estimates, by name.
    readings : DataFrame
        The model's estimate at each date.

    Examples
    --------
    >>> from bubblewatch import replay, simulate
    >>> prices = simulate("deflating", length=60)[["price", "dividend"]]
    >>> "bubble_share" in replay(prices, model=fit(prices, "deflating")).readings
    True
    """

    def __init__(self, fitted_series: list[_FittedSeries]) -> None:
        self._fitted_series = fitted_series
        described = [_as_json(fitted.sample, fitted.estimate) for fitted in fitted_series]
        rows = [{"series": series["name"]} | row for series in described for row in table_of_fit(series)]
        super().__init__({"series": described}, "\n\n".join(map(summarise_fit, described)), rows)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates, by name."""
        return self._select(None).estimate.parameters

    def save(self, path: str | os.PathLike[str], series: str | None = None) -> None:
        """Write the fit as JSON. If several series were fitted, `series` names one."""
        text = self._select(series).estimate.fit.model_dump_json(indent=2)
        files.write_atomically(Path(path), text.encode() + b"\n")

    def plot(self, series: str | None = None, *, ax: "Plots" = None) -> "Figure":
        """Draw the price and the model's estimates. If several series were fitted, `series` names one."""
        from bubblewatch.sinks.report.figures import estimate_figure

        sample, estimate = self._select(series)
        return estimate_figure(
            sample.name, sample.days, sample.axis, sample.values(), estimate.columns, estimate.transforms, ax
        )

    def _of_series(self, series: dict[str, Any]) -> "Fitted":
        return Fitted([self._select(series["name"])])

    def _fit(self) -> Fit:
        """Return the fit for `replay(model=...)`. This implements `HoldsFit`."""
        return self._select(None).estimate.fit

    def _select(self, name: str | None) -> _FittedSeries:
        """Return the series of that name or, for None, the only series."""
        matches = [fitted for fitted in self._fitted_series if name is None or fitted.sample.name == name]
        if len(matches) != 1:
            names = ", ".join(repr(fitted.sample.name) for fitted in self._fitted_series)
            raise InputError(
                f"name one of the series {names}; on the command line, put {{series}} in the output file's name"
            )
        return matches[0]


@shows_keywords(*(definition.options for definition in catalogue().values()), ReadOptions)
def fit(source: Any, model: str, **keywords: Unpack[FitKeywords]) -> Fitted:
    """Fit a model of the bubble to a whole sample, for a second opinion. Each model takes only its own options.

    Parameters
    ----------
    source : path, URL, DataFrame, Series or sequence of numbers
        The prices. pandas, polars and Arrow objects all serve.
    model : str
        "deflating", which needs a column of dividends; "markov"; or "markov-tvp".

    Returns
    -------
    Fitted
        The parameters, a verdict, and the model's estimate at each date.

    Examples
    --------
    >>> from bubblewatch import simulate
    >>> prices = simulate("deflating", length=60)[["price", "dividend"]]
    >>> "pi" in fit(prices, "deflating").parameters
    True
    """
    options: dict[str, Any] = dict(keywords)
    definition = model_named(model)
    model_options = pop_options(definition.options, options)
    for name in options:
        if name not in ReadOptions.model_fields and name != "frequency":
            known = ", ".join(definition.options.model_fields)
            raise SettingsError(f"the model {model!r} has no option {name!r}; it has {known}")
    fitted_series = []
    for sample in read_samples(source, options | _READING_SETTINGS, model_options.inputs, _MIN_OBSERVATIONS):
        inputs = {name: sample.input(name) for name in model_options.inputs}
        with progress_bar(f"Fitting {model}", "step") as progress:
            estimate = definition.estimate(sample.values(), inputs, model_options, progress)
        estimate.warnings += _data_warnings(sample)
        if sample.axis.dated:
            estimate.fit = estimate.fit.model_copy(update={"frequency": sample.config.settings.frequency})
        fitted_series.append(_FittedSeries(sample, estimate))
    return Fitted(fitted_series)


def _data_warnings(sample: Sample) -> list[str]:
    """Return a warning for each of the first jumps and gaps."""
    # The models read levels, but a price's jumps are best seen in its logarithm.
    transform = "log" if sample.values().min() > 0 else "level"
    settings = sample.config.settings.model_copy(update={"transform": transform})
    checked = sample.with_settings(settings)
    # A move that only looks like a split is left to the verdict, which tells whether a finding rests on it.
    jump_days = {day for day, flags in zip(checked.days, checked.prepared().flags, strict=True) if flags & JUMP}
    notices = [
        notice
        for notice in checked.data_notices()
        if notice.kind == "gap" or (notice.kind == "jump" and notice.time in jump_days)
    ]
    return [
        f"the price has a {notice.kind} on {sample.axis.format(notice.time)}: a fault in the data would mislead the fit"
        for notice in notices[:_MAX_DATA_WARNINGS]
    ]


def _as_json(sample: Sample, estimate: Estimate) -> dict[str, Any]:
    columns = {name: column.tolist() for name, column in estimate.columns.items()}
    readings = []
    for position, observation in enumerate(sample.observations):
        estimates = {name: finite(column[position]) for name, column in columns.items()}
        readings.append({"time": sample.axis.format(observation.day), "value": observation.value, **estimates})
    return {
        "name": sample.name,
        "model": estimate.fit.model,
        "verdict": estimate.verdict,
        "warnings": estimate.warnings,
        "parameters": estimate.parameters,
        "standard_errors": estimate.standard_errors,
        "diagnostics": estimate.diagnostics,
        "readings": readings,
    }
